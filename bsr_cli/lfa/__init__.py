"""Local Fourier analysis: symbols, the factors that they predict, and tuning."""
