"""The Numba loops. Each has a plain NumPy twin in `tests/kernels`, which is the easier place to see what it does.

Most work on sixteen complex numbers at once, a vector of `lanes`; start with `simd`. Phases are in turns.
They are exact in float64 at every 64th range, and advanced by multiplication, so no sample needs trigonometry.

The work on each small piece of a map is one kernel, because many brief NumPy calls would queue for Python's lock.
Stages are not fused further. Detecting looks straight from the focused tiles, or walking the terrain once for both
the masks and the lit area, would each save under 3 %, and would obscure a stage.
"""
