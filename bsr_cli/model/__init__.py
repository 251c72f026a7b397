"""The body as small frozen values: its grid, its material and its kinds of side."""
