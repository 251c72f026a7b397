"""The Numba kernels work on bare arrays, with the same code for 2D and 3D.

A vector has the shape (fields, nx + 2, slab length). A slab is all that shares one x index,
flattened: a row in 2D and a plane in 3D. Along every axis, cell i is at index i + 1 and face i
at index i. The indices left over are ghosts. In an iterate they hold the reflection across the
wall, odd where that holds the field and else even, or the periodic image. In a load they are zero.

A ring is a vector that holds only its last few slabs. A pass pipes its stages through rings, so
that it reads and writes main memory once, and gives each thread a strip of slabs.
"""
