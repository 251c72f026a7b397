"""The marker-and-cell discretisation, built from one factor an axis. Start at `strain.py`.

For one material, with q = (λ + μ) div u, lengths in units of the box and c = μ/(λ + μ), it is

    −Δu − ∇q = f,    div u − c q = 0,    that is    [A  Bᵀ; B  −C] (u, q) = b.

It is the paper's system with the pressure rescaled, and stays finite at ν = 0 and ν = 1/2.
Each row is weighted by its control volume over the mean cell volume. That makes the matrix
symmetric on any grid, and leaves the plain finite differences on a uniform one.
"""
