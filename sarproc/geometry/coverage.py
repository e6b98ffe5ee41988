"""Whether an orbit's state vectors cover a scene."""

from pathlib import Path

import numpy as np

from sarproc.base import times
from sarproc.base.errors import DataError
from sarproc.geometry.orbit import Orbit

WIDEST_GAP_S = 130.0  # Chosen: just over two minutes, so that an orbit with a vector a minute may lack one.
_SPARE_S = 0.1  # Chosen: an orbit is as good so far beyond its vectors, and a leader's may begin just after line 0.


def require_cover(orbit: Orbit, start: float, stop: float, source: Path | str) -> None:
    """Refuse an orbit that would have to be extrapolated, or bridged over a gap, between these times."""
    needed = times.interval(orbit.epoch, start, stop)
    if start < orbit.times[0] - _SPARE_S or stop > orbit.times[-1] + _SPARE_S:
        held = times.interval(orbit.epoch, orbit.times[0], orbit.times[-1])
        raise DataError(
            f"{source}: the orbit covers {held}, but the scene and its zero-Doppler times need {needed}; see orbit.path"
        )
    wide = (np.diff(orbit.times) > WIDEST_GAP_S) & (orbit.times[1:] > start) & (orbit.times[:-1] < stop)
    if wide.any():
        before = np.argmax(wide)
        gap = times.interval(orbit.epoch, orbit.times[before], orbit.times[before + 1])
        raise DataError(f"{source}: the orbit has no state vector from {gap}, and the scene needs {needed}")
