"""Orth's geometry of spaceborne SAR, corrected; docs/geometry.md has the conventions.

SI units and radians throughout. Points are (..., 3) WGS 84 Earth-fixed, times are seconds from the orbit's
epoch, and arguments broadcast against each other.
"""

from sarproc.geometry.beam import Attitude, Beam, antenna_frame, deviation_angle, satellite_frame
from sarproc.geometry.earth import to_ecef, to_geodetic
from sarproc.geometry.history import doppler, isodoppler, omega, range_history
from sarproc.geometry.locating import geo2rdr, rdr2geo
from sarproc.geometry.orbit import Orbit

__all__ = [
    "Attitude",
    "Beam",
    "Orbit",
    "antenna_frame",
    "deviation_angle",
    "doppler",
    "geo2rdr",
    "isodoppler",
    "omega",
    "range_history",
    "rdr2geo",
    "satellite_frame",
    "to_ecef",
    "to_geodetic",
]
