"""Echoes with exact two-way delays: those of point targets, and of scatterers that a repeat pass sees again.

For speed, the scatterers are summed as impulses on a fine grid of delays, and the sum is convolved with the chirp.
"""

import numpy as np
from scipy import fft

from sarproc.kernels.simulation import add_chirps, add_impulses
from sarproc.simulation.ground.relief import DEGREE_M
from sarproc.simulation.platform import cartesian
from sarproc.simulation.scene import Scatterers, Stream, generator
from sarproc.simulation.world import World

_VIDEO_CARRIER = 0.25  # Offset video is centred on a quarter of its sampling rate.

_OVERSAMPLING = 8  # On a grid of delays this fine, sharing an impulse between two places errs by −50 dB.
_NODES = 5  # Delay and gain are exact at this many times in a run of lines, and quartics between them.
_SCATTERERS_PER_BATCH = 20_000  # The nodes of this many take a few megabytes.
_PHASORS = np.exp(2j * np.pi * (np.arange(4096) + 0.5) / 4096)  # This many steps of a turn leave −67 dB.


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
        leading_edge = (delay - world.true_delay_s) * sample_rate
        trailing_edge = leading_edge + pulse_s * (1 + stretch) * sample_rate
        spans = np.ceil([leading_edge, trailing_edge]).astype(np.int64).T
        first_sample = spans[:, 0]
        u_step = 1 / (sample_rate * (1 + stretch))
        u = (first_sample - leading_edge) * u_step
        from_mid_pulse = u - pulse_s / 2

        # The phase in turns is a polynomial in the samples since the first.
        carrier_turns = sensor.carrier_hz * (delay + stretch * u) % 1
        constant = chirp_rate / 2 * from_mid_pulse**2 - carrier_turns + video_carrier * first_sample % 1
        linear = (chirp_rate * from_mid_pulse - sensor.carrier_hz * stretch) * u_step + video_carrier
        quadratic = chirp_rate / 2 * u_step**2
        phase = np.stack([constant, linear, quadratic], 1)
        add_chirps(phase, gain, np.ascontiguousarray(spans), not window.offset_video, lines)


def _scatterers(patch: Scatterers, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return their metres east and north of the centre, (2, n), and their complex amplitudes."""
    places = random.uniform(-patch.side_m / 2, patch.side_m / 2, (2, patch.count))
    return places, random.normal(0, patch.amplitude / np.sqrt(patch.count), (patch.count, 2)) @ [1, 1j]


class ScatteringGround:
    def __init__(self, world: World, patch: Scatterers) -> None:
        self._world = world
        places, amplitudes = _scatterers(patch, generator(world.scene.seed, Stream.SCATTERERS))
        if repeat := world.scene.repeat_pass:
            rates = generator(world.scene.seed, Stream.DRIFT).standard_normal(patch.count)
            amplitudes *= np.exp(1j * repeat.drift_rad * rates)
        if repeat and (repeat.coherence < 1 or repeat.flooded_share):
            new_places, new = _scatterers(patch, generator(world.scene.seed, Stream.CHANGE, world.epoch.toordinal()))
            places = np.hstack([places, new_places])
            is_dry = places[0] / patch.side_m + 0.5 >= repeat.flooded_share
            of_old, of_new = np.split(repeat.coherence * is_dry, 2)
            amplitudes = np.r_[of_old * amplitudes, np.sqrt(1 - of_new**2) * new]
        east, north = places / DEGREE_M
        latitude = world.centre[1] + north
        longitude = world.centre[0] + east / np.cos(np.radians(world.centre[1]))
        self._points = world.uplifted(cartesian(longitude, latitude, world.height(longitude, latitude)))
        self._amplitudes = amplitudes

    def add(self, first: int, lines: np.ndarray) -> None:
        """Add the echoes to float32 `lines` from line `first` on: I/Q pairs, or offset video."""
        world = self._world
        sensor = world.platform.sensor
        fine_rate = _OVERSAMPLING * sensor.sampling_rate_hz
        since_middle = (np.arange(np.ceil(sensor.pulse_length_s * fine_rate))) / fine_rate - sensor.pulse_length_s / 2
        chirp = np.exp(1j * np.pi * sensor.chirp_rate_hz_per_s * since_middle**2)

        # The grid begins a pulse before the window, since echoes that begin there reach into it.
        lead = _OVERSAMPLING * sensor.pulse_samples
        impulses = np.zeros((len(lines), lead + _OVERSAMPLING * world.window.samples), np.complex64)
        self._add_impulses(world.sent(first + np.arange(len(lines))), lead, impulses)
        held = np.flatnonzero(impulses.any(0))
        if not len(held):
            return
        length = fft.next_fast_len(held[-1] - held[0] + len(chirp) + 1)
        response = fft.fft(chirp, length) / np.sinc(fft.fftfreq(length)) ** 2  # Undoes the sharing between places.
        echoes = fft.ifft(fft.fft(impulses[:, held[0] : held[-1] + 1], length) * response.astype(np.complex64))
        baseband = impulses[:, held[0] :][:, :length]
        baseband[:] = echoes[:, : baseband.shape[1]]

        if world.window.offset_video:
            video = impulses[:, lead :: _OVERSAMPLING // 2]
            lines += (video * 1j ** (np.arange(video.shape[1]) % 4)).real
        else:
            lines.view(np.complex64)[:] += impulses[:, lead::_OVERSAMPLING]

    def _add_impulses(self, sent: np.ndarray, lead: int, impulses: np.ndarray) -> None:
        world = self._world
        platform = world.platform
        sensor = platform.sensor
        span_s = sent[-1] - sent[0] + 1 / sensor.prf_hz
        nodes = np.linspace(0, 1, _NODES)
        to_series = np.linalg.inv(np.vander(nodes)).T
        mid_pulse = (sent[0] + span_s * nodes + sensor.pulse_length_s / 2)[None]
        for first in range(0, len(self._points), _SCATTERERS_PER_BATCH):
            batch = slice(first, first + _SCATTERERS_PER_BATCH)
            points = self._points[batch, None]
            delay = platform.delay(mid_pulse, points)
            meeting = mid_pulse + delay.mean(0) / 2
            azimuth_argument, elevation_gain = platform.pattern(meeting, points)
            spreading = (world.reference_m / platform.distance(meeting, points)) ** 2
            gain = np.sinc(azimuth_argument) ** 2 * elevation_gain * spreading

            # A chirp that is shifted in frequency is one that is shifted in time.
            early_s = platform.doppler(meeting, points) / sensor.chirp_rate_hz_per_s
            place = lead + (delay - early_s - world.true_delay_s) * _OVERSAMPLING * sensor.sampling_rate_hz
            turns = -sensor.carrier_hz * delay
            turns -= np.floor(turns[:, :1])
            series = np.einsum("qsn,nk->sqk", np.array([place, turns, gain]), to_series)
            add_impulses(
                np.ascontiguousarray(series), self._amplitudes[batch], (sent - sent[0]) / span_s, _PHASORS, impulses
            )
