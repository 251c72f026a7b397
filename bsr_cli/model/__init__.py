"""Small frozen values: the grid, the material, the method and the problem."""
