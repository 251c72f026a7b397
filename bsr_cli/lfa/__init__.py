"""Local Fourier analysis predicts a method's factors from its symbols, and tunes them."""
