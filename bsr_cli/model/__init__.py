"""A body is made of small frozen values: its grid, its material and its kinds of side."""
