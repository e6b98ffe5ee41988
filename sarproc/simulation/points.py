"""Echoes of point targets, from the exact two-way delay of each pulse's start and end."""

import numpy as np

from sarproc.kernels.echoes import add_chirps
from sarproc.simulation.missions import Window
from sarproc.simulation.platform import Platform


def add_targets(
    platform: Platform,
    window: Window,
    points: np.ndarray,
    amplitudes: np.ndarray,
    reference_m: float,
    first: int,
    lines: np.ndarray,
) -> None:
    """Add the echoes of `points` (n, 3) to float32 `lines` from line `first` on, sidelobes of the beam included."""
    sensor = platform.sensor
    sent = (first + np.arange(len(lines))) / sensor.prf_hz
    rate = sensor.sampling_rate_hz * (2 if window.offset_video else 1)
    for point, amplitude in zip(points, amplitudes, strict=True):
        delay = platform.delay(sent, point)
        stretch = (platform.delay(sent + sensor.pulse_length_s, point) - delay) / sensor.pulse_length_s
        along, elevation = platform.pattern(sent + (delay + sensor.pulse_length_s) / 2, point)
        gain = amplitude * np.sinc(along) ** 2 * elevation * (reference_m / platform.distance(sent, point)) ** 2
        # Sample n holds what was sent u seconds into the pulse: u (1 + stretch) = window + n / rate − delay.
        begin = (delay - window.delay_s) * rate
        spans = np.ceil([begin, begin + sensor.pulse_length_s * (1 + stretch) * rate]).astype(np.int64).T
        du = 1 / (rate * (1 + stretch))
        u, chirp = (spans[:, 0] - begin) * du, sensor.chirp_rate_hz_per_s
        centred, video = u - sensor.pulse_length_s / 2, 0.25 * window.offset_video
        terms = [
            chirp / 2 * centred**2 - sensor.carrier_hz * (delay + stretch * u) % 1 + video * spans[:, 0] % 1,
            (chirp * centred - sensor.carrier_hz * stretch) * du + video,
            chirp / 2 * du**2,
        ]
        add_chirps(np.stack(terms, 1), gain, np.ascontiguousarray(spans), not window.offset_video, lines)
