"""The levels that run in the kernels. Importing them imports Numba, which is slow."""
