"""A multigrid method as data, and the choice of one for a body."""
