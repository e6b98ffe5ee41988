"""The Numba loops. Each has a plain NumPy twin in `tests/kernels`."""
