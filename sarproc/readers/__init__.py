"""Input files.

The module of each raw format describes a file as a `RawFile`: its rows, and what their headers say. `lines` repairs
those rows onto an even grid, and `opening` joins that with the orbit and the terrain into `Echoes`.
"""
