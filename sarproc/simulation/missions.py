"""What the simulator knows of each mission beyond the readers' presets."""

from dataclasses import dataclass
from typing import Any

from sarproc.geometry.earth import LIGHT_SPEED
from sarproc.readers import ers, palsar, seasat

ERS_PRI_CODE = 2820


@dataclass(frozen=True)
class Window:
    """The samples that are simulated: the union of all sampling windows."""

    delay_s: float  # from the start of the pulse to sample 0
    samples: int
    offset_video: bool


@dataclass(frozen=True)
class Mission:
    sensor: dict[str, Any]
    start_time: str
    semi_major_axis_m: float
    inclination_deg: float
    samples: int
    first_delay_s: float  # of window code 0
    step_samples: int  # of one window step


def _palsar(rate: float, samples: int) -> Mission:
    sensor = palsar.ANTENNA | {
        "name": "ALOS PALSAR",
        "carrier_hz": LIGHT_SPEED / 0.2360571,
        "sampling_rate_hz": rate,
        "prf_hz": 1e6 / 465,
    }
    sensor |= {"chirp_rate_hz_per_s": -palsar.CHIRP_BAND_HZ[rate] / 27e-6, "pulse_length_s": 27e-6}
    sensor |= {"look_angle_deg": 34.3, "look_side": "right", "yaw_steering": True}
    return Mission(sensor, "2008-05-11T06:21:40.2503Z", 7_069_800.0, 98.16, samples, 0.0, round(rate * 4e-6))


_SEASAT_DELAY_S = seasat.PULSES_IN_FLIGHT / seasat.PRF_HZ[4] + 2 * seasat.RANGE_BIAS_M / LIGHT_SPEED
_ERS_PRI_S = (ERS_PRI_CODE + 2) * ers.TICK_S
_ERS = ers.PRESET | {"name": "ERS-2", "prf_hz": 1 / _ERS_PRI_S}
MISSIONS = {
    "seasat": Mission(seasat.PRESET, "1978-08-19T10:12:30.4172Z", 7_168_000.0, 108.0, 6840, _SEASAT_DELAY_S, 216),
    "ers": Mission(
        _ERS, "1997-03-08T09:47:12.6318Z", 7_159_500.0, 98.54, 5616, ers.PULSES_IN_FLIGHT * _ERS_PRI_S - ers.DELAY_S, 88
    ),
    "palsar-fbs": _palsar(32e6, 10_304),
    "palsar-fbd": _palsar(16e6, 5152),
}
