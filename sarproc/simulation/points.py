"""Echoes of point targets, from the exact two-way delay of each pulse's start and end."""

import numpy as np

from sarproc.kernels.simulation import add_chirps
from sarproc.simulation.world import World

_VIDEO_CARRIER = 0.25  # Derived: turns a sample; offset video is centred on a quarter of its sampling rate.


def add_targets(world: World, first: int, lines: np.ndarray) -> None:
    """Add the targets' echoes to float32 `lines` from line `first` on, sidelobes of the beam included."""
    platform = world.platform
    window = world.window
    sensor = platform.sensor
    pulse_s = sensor.pulse_length_s
    chirp_rate = sensor.chirp_rate_hz_per_s
    sent = world.sent(first + np.arange(len(lines)))
    sample_rate = sensor.sampling_rate_hz * (2 if window.offset_video else 1)
    video_carrier = _VIDEO_CARRIER if window.offset_video else 0.0
    for point, target in zip(world.points, world.scene.targets, strict=True):
        delay = platform.delay(sent, point)
        stretch = (platform.delay(sent + pulse_s, point) - delay) / pulse_s
        azimuth_argument, elevation_gain = platform.pattern(sent + (delay + pulse_s) / 2, point)
        spreading = (world.reference_m / platform.distance(sent, point)) ** 2
        gain = target.amplitude * np.sinc(azimuth_argument) ** 2 * elevation_gain * spreading

        # Sample n holds what was sent u seconds into the pulse: u (1 + stretch) = window + n / rate − delay.
        leading_edge = (delay - window.delay_s) * sample_rate
        trailing_edge = leading_edge + pulse_s * (1 + stretch) * sample_rate
        spans = np.ceil([leading_edge, trailing_edge]).astype(np.int64).T
        first_sample = spans[:, 0]
        u_step = 1 / (sample_rate * (1 + stretch))
        u = (first_sample - leading_edge) * u_step
        from_mid_pulse = u - pulse_s / 2

        # The phase in turns, as a polynomial in the samples since the first.
        carrier_turns = sensor.carrier_hz * (delay + stretch * u) % 1
        constant = chirp_rate / 2 * from_mid_pulse**2 - carrier_turns + video_carrier * first_sample % 1
        linear = (chirp_rate * from_mid_pulse - sensor.carrier_hz * stretch) * u_step + video_carrier
        quadratic = chirp_rate / 2 * u_step**2
        phase = np.stack([constant, linear, quadratic], 1)
        add_chirps(phase, gain, np.ascontiguousarray(spans), not window.offset_video, lines)
