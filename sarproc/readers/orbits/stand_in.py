"""What stands in for the orbit, the antenna and the date of echoes that come with only an effective velocity.

The orbit is a circle over the equator, flown at the speed that gives this √Ω at mid swath. Ω then falls with range as a
real satellite's does, which hardly depends on the height that is assumed.
"""

import math
from dataclasses import replace

import numpy as np

from sarproc.base.messages import note
from sarproc.config.models import Config
from sarproc.datatypes.echoes import NO_DATE, RadarGrid
from sarproc.datatypes.sensor import SINC_WIDTH
from sarproc.geometry import rdr2geo
from sarproc.geometry.earth import SEMI_MAJOR_M
from sarproc.geometry.orbit import StandInOrbit
from sarproc.readers.raw_file import RawFile

_LOOK_ANGLE_DEG = 30.0  # About the middle of what satellites use.
_BAND_SHARE = 0.8  # A beam's Doppler band is usually about this share of the PRF.
_SPEED_RATIO = 1.06  # A low satellite flies this much faster than √Ω.
_MARGIN_S = 120  # The vectors reach this far beyond the lines.
_STEP_S = 5


def with_stand_ins(raw: RawFile, config: Config) -> RawFile:
    """Supply what the focus needs, and neither the file nor the config says."""
    velocity = config.orbit.effective_velocity_m_per_s
    prf = config.sensor.prf_hz or raw.sensor.get("prf_hz")
    assert velocity is not None
    antenna_m = round(2 * SINC_WIDTH * _SPEED_RATIO * velocity / (_BAND_SHARE * prf), 1) if prf else 10.0
    assumed = {
        "antenna_length_m": min(max(antenna_m, 0.5), 50),
        "look_angle_deg": _LOOK_ANGLE_DEG,
        "look_side": "right",
    }
    assumed = {key: value for key, value in assumed.items() if not (key in raw.sensor or getattr(config.sensor, key))}
    text = "with no orbit the image has no place on the Earth, so there is no map"
    if assumed:
        text += ". These were assumed: " + ", ".join(f"sensor.{key} {value}" for key, value in assumed.items())
    if raw.epoch is None or raw.start_time is None:
        raw = replace(raw, epoch=NO_DATE, start_time=0.0)
    return replace(raw, sensor=assumed | raw.sensor, messages=[*raw.messages, note("no_place", text)])


def stand_in_orbit(grid: RadarGrid, velocity: float, height: float) -> StandInOrbit:
    look = math.radians(grid.sensor.look_angle_deg)
    beside_m = min(grid.mid_range * math.sin(look), SEMI_MAJOR_M / 2)
    radius = math.sqrt(grid.mid_range**2 - beside_m**2) + math.sqrt(SEMI_MAJOR_M**2 - beside_m**2)
    times = np.arange(grid.start_time - _MARGIN_S, grid.time_span[1] + _MARGIN_S, _STEP_S)

    def circling(rate: float) -> StandInOrbit:
        turn = np.exp(1j * rate * (times - grid.mid_time))
        positions, velocities = (np.c_[z.real, z.imag, 0 * times] for z in (radius * turn, 1j * rate * radius * turn))
        return StandInOrbit(grid.epoch, times, positions, velocities)

    # Ω is the rate squared, times the distances of the satellite and of the target from the axis.
    target = rdr2geo(circling(velocity / radius), grid.mid_time, grid.mid_range, height, grid.sensor.look_side)
    return circling(velocity / math.sqrt(radius * math.hypot(target[0], target[1])))
