"""The Numba loops. Each has a plain NumPy twin in `tests/kernels`, which is the easier place to see what it does.

Most work on sixteen complex numbers at once, a vector of `lanes`; start with `simd`. Phases are in turns.
"""
