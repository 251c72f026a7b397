"""The hierarchy of grids, the cycle over it, and the solver around the cycle."""
