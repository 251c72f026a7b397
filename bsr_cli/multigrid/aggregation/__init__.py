"""Aggregation multigrid, whose coarse unknowns are the rigid motions of connected sets of cells."""
