"""Input files.

Each of the `missions` describes its file as a `RawFile`: the rows, and what their headers say. `repair` puts those rows
on an even `RadarGrid`. `opening` joins that with one of the `orbits` and the `terrain` into `Echoes`.
"""
