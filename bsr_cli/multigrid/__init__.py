"""The hierarchy of grids, the cycle over it, and the iterations around the cycle."""
