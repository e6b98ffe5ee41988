"""What the simulator knows of each mission beyond the readers' presets."""

import math
from dataclasses import dataclass, replace
from typing import Any

from sarproc.geometry.earth import LIGHT_SPEED
from sarproc.readers.missions import ers, nisar, palsar, seasat

_ERS_PRI_CODE = 2820  # Source: the usual code of ERS headers, which gives 1679.9 Hz.
_ERS_PRI_S = (_ERS_PRI_CODE + 2) * ers.TICK_S  # The reader decodes it so.
# Each reader works out this delay for SWST code 0.
_ERS_DELAY_S = ers.PULSES_IN_FLIGHT * _ERS_PRI_S - ers.DELAY_S
_SEASAT_DELAY_S = seasat.PULSES_IN_FLIGHT / seasat.PRF_HZ[4] + 2 * seasat.RANGE_BIAS_M / LIGHT_SPEED
# Source: typical values of the leaders of PALSAR's fine beams.
_PALSAR_WAVELENGTH_M = 0.2360571
_PALSAR_WINDOW_STEP_S = 4e-6
_NISAR_PRF_HZ = 1e7 / 5883  # The radar is then sending when the echo from the boresight arrives.


@dataclass(frozen=True)
class Window:
    """The samples that are simulated: the union of all sampling windows."""

    delay_s: float  # From the start of the pulse to sample 0.
    samples: int
    offset_video: bool


@dataclass(frozen=True)
class Mission:
    """The defaults of a scene in one format."""

    sensor: dict[str, Any]
    start_time: str
    semi_major_axis_m: float
    inclination_deg: float
    samples: int
    first_delay_s: float  # SWST code 0 has this delay.
    step_samples: int  # One step of the SWST is this many samples.
    interval_step_s: float  # Every pulse interval is a multiple of it.
    pulses_in_flight: int = 0  # Set if the window counts from a later pulse, and so moves with the PRF.
    steps_per_interval: float = math.inf  # Finite if a step of the SWST is a share of the interval.
    polarizations: tuple[str, ...] = ("HH",)


def _palsar(
    sampling_rate_hz: float, samples: int, pulse_s: float = 27e-6, interval_us: int = 465, look_deg: float = 34.3
) -> Mission:
    sensor = palsar.antenna(look_deg) | {
        "name": "ALOS PALSAR",
        "carrier_hz": LIGHT_SPEED / _PALSAR_WAVELENGTH_M,
        "sampling_rate_hz": sampling_rate_hz,
        "prf_hz": 1e6 / interval_us,
        "chirp_rate_hz_per_s": -palsar.CHIRP_BAND_HZ[sampling_rate_hz] / pulse_s,
        "pulse_length_s": pulse_s,
        "look_angle_deg": look_deg,
        "look_side": "right",
        "yaw_steering": True,
    }
    return Mission(
        sensor=sensor,
        start_time="2008-05-11T06:21:40.2503Z",
        semi_major_axis_m=7_069_800.0,
        inclination_deg=98.16,
        samples=samples,
        first_delay_s=0.0,
        step_samples=round(sampling_rate_hz * _PALSAR_WINDOW_STEP_S),
        interval_step_s=1e-6,
    )


# Source: each mission's nominal orbit and line length. The start times are arbitrary moments of its life.
MISSIONS = {
    "seasat": Mission(
        sensor=seasat.PRESET,
        start_time="1978-08-19T10:12:30.4172Z",
        semi_major_axis_m=7_168_000.0,
        inclination_deg=108.0,
        samples=6840,
        first_delay_s=_SEASAT_DELAY_S,
        step_samples=216,
        interval_step_s=768 / seasat.OSCILLATOR_HZ,
        pulses_in_flight=seasat.PULSES_IN_FLIGHT,
        steps_per_interval=seasat.DELAY_STEPS_PER_PRI,
    ),
    "ers": Mission(
        sensor=ers.PRESET | {"name": "ERS-2", "elevation_pattern": "ERS-2", "prf_hz": 1 / _ERS_PRI_S},
        start_time="1997-03-08T09:47:12.6318Z",
        semi_major_axis_m=7_159_500.0,
        inclination_deg=98.54,
        samples=5616,
        first_delay_s=_ERS_DELAY_S,
        step_samples=88,
        interval_step_s=ers.TICK_S,
        pulses_in_flight=ers.PULSES_IN_FLIGHT,
        polarizations=("VV",),
    ),
    "palsar-fbs": _palsar(sampling_rate_hz=32e6, samples=10_304),
    "palsar-fbd": replace(_palsar(sampling_rate_hz=16e6, samples=5152), polarizations=("HH", "HV")),
    "palsar-plr": replace(
        _palsar(sampling_rate_hz=16e6, samples=1560, pulse_s=16e-6, interval_us=526, look_deg=21.5),
        interval_step_s=2e-6,
        polarizations=("HH", "HV", "VH", "VV"),
    ),
    "nisar": Mission(
        sensor=nisar.ANTENNA
        | {
            "name": "NISAR",
            "carrier_hz": 1.229e9,
            "sampling_rate_hz": 24e6,
            "prf_hz": _NISAR_PRF_HZ,
            "chirp_rate_hz_per_s": 1e12,
            "pulse_length_s": 20e-6,
            "look_angle_deg": 37.0,
            "look_side": "left",
            "yaw_steering": True,
        },
        start_time="2026-07-20T05:40:12.1837Z",
        semi_major_axis_m=7_125_500.0,
        inclination_deg=98.4,
        samples=6000,
        first_delay_s=0.0,
        step_samples=24,
        interval_step_s=1e-7,
    ),
}
MISSIONS["ers-envisat"] = MISSIONS["ers"]
