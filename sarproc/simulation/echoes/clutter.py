"""Echoes of distributed terrain: speckle on the zero-Doppler grid, unfocused through FFTs.

Phase, migration and both antenna patterns come from the platform's own geometry at the middle of each block.
How the beam moves with radio frequency, and with time in the block, is carried to first order. The result is
right in its statistics. It places the features of level ground to half a sample, and those of relief to a twentieth.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.interpolate import CubicSpline, RectBivariateSpline

from sarproc.base.progress import ProgressSpan
from sarproc.datatypes.context import Context
from sarproc.geometry.earth import LIGHT_SPEED
from sarproc.kernels.simulation import couple_rows, light_rows, migrate_rows
from sarproc.simulation.ground.reflectivity import Reflectivity, Slopes
from sarproc.simulation.platform import direction, rate, vertical
from sarproc.simulation.scene import Stream, generator
from sarproc.simulation.world import World

# The speckle is seeded by strip, so other sizes of the work give another scene.
BLOCK_LINES = 12_800
_STRIP_LINES = 256
_TASK_ROWS = 32
_MIGRATION_STEP = 512  # Samples of ground nearer than the window are added in such steps.
# The geometry is solved on these nodes. Splines through them are far finer than a sample.
_NODE_STRIDE = 64  # Samples.
_RANGE_NODES = 12
_DOPPLER_NODES = 15
_GROUND_NODES_ACROSS = 24
_LINES_PER_GROUND_NODE = 2000
_PATTERN_NODES = 4097
_NEWTON_STEPS = 4  # Doppler is so nearly linear in time that two would do.
_MAIN_LOBE = 2.04  # Derived: the pattern's first null is 2 V / L from the centroid, and 2 % is spare.
_LIT_ARGUMENT = 1.2  # The first null is at 1, and the next node lies within this.
_RINGING_SAMPLES = 8  # A band-limited echo rings this far beyond its pulse.
_CHIRP_OVERSAMPLING = 4  # Keeps the pulse's skirts from aliasing.
# This windowed sinc migrates relief. It passes 0.85 of the band within 0.2 dB.
_TAPS = 13
_KAISER_BETA = 2.5
_FRACTIONS = 64
_TIME_OF_STEPS = (3, 2)  # Fitted: the demo's speckle and its unfocusing take these shares.
_STRIP_NUMBER_OFFSET = 2**20  # Keeps the seed of a strip before line 0 positive.


@dataclass(frozen=True)
class _Histories:
    """Points across the swath, each at the moments when it has given Doppler frequencies: (frequencies, points)."""

    zero_doppler_range: np.ndarray  # m
    lit_range: np.ndarray  # The range at that moment, in m.
    eta: np.ndarray  # These seconds pass from zero Doppler until that pulse begins to be sent.
    turns: np.ndarray  # The phase of the azimuth spectrum.
    pattern_argument: np.ndarray  # The azimuth pattern is the sinc of this.
    gain: np.ndarray  # Holds the elevation pattern, and the amplitude of stationary phase.
    coupling: np.ndarray  # In turns per Hz² of range frequency.


def _windowed_sinc() -> np.ndarray:
    offsets = np.arange(_TAPS) - _TAPS // 2 - ((np.arange(_FRACTIONS) + 0.5) / _FRACTIONS - 0.5)[:, None]
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (2 * offsets / _TAPS) ** 2)) / np.i0(_KAISER_BETA)
    return (np.sinc(offsets) * window).astype(np.float32)


class Clutter:
    """The ground's echoes in one world, a block of lines at a time."""

    def __init__(self, world: World, reflectivity: Reflectivity, context: Context) -> None:
        self._world = world
        self._platform = world.platform
        self._sensor = sensor = world.platform.sensor
        self._reflectivity = reflectivity
        self._context = context
        self._height_m = world.height_range[1]
        self._samples = first, stop = world.scene.ground.samples or (0, world.window.samples)
        self._sample_m = LIGHT_SPEED / (2 * sensor.sampling_rate_hz)
        # Ground up to a pulse nearer than the window still reaches into its first samples.
        self._lead = int(sensor.pulse_length_s * sensor.sampling_rate_hz) + _RINGING_SAMPLES
        self._near_m = LIGHT_SPEED / 2 * world.true_delay_s + (first - self._lead) * self._sample_m
        self._width = fft.next_fast_len(stop - first + self._lead + 2 * _RINGING_SAMPLES)
        self._pattern = np.sinc(np.linspace(-1, 1, _PATTERN_NODES)) ** 2
        self._taps = _windowed_sinc()

    def block(self, first: int, count: int, done: ProgressSpan) -> np.ndarray:
        """Return the range spectra (count, width) of the lines from `first` on, for `add`."""
        platform = self._platform
        prf = self._sensor.prf_hz
        middle = np.array((first + count / 2) / prf)
        node_ranges = self._near_m + self._sample_m * np.linspace(0, self._width + _NODE_STRIDE, _RANGE_NODES)
        points = platform.ground(middle, node_ranges, self._height_m)
        speed = float(np.linalg.norm(rate(platform.position, middle)))
        centroid = platform.doppler(middle, points)
        about_centroid = np.linspace(-1, 1, _DOPPLER_NODES) * _MAIN_LOBE * speed / self._sensor.antenna_length_m
        hz = np.linspace(centroid.min(), centroid.max(), _DOPPLER_NODES) + about_centroid
        histories = self._histories(middle, points, hz)

        # Take the ground lines whose main lobe touches the block. The FFT wraps only into discarded lines.
        lit_eta = histories.eta[np.abs(histories.pattern_argument) < _LIT_ARGUMENT]
        origin = _STRIP_LINES * int((first - lit_eta.max() * prf) // _STRIP_LINES)
        rows = fft.next_fast_len(int(first + count - lit_eta.min() * prf) - origin + 1)
        migration = (histories.lit_range - histories.zero_doppler_range).max() / self._sample_m
        nearer = int(np.ceil(migration / _MIGRATION_STEP)) * _MIGRATION_STEP
        ranges = self._near_m + self._sample_m * np.arange(-nearer, self._width)

        centroid_by_range = CubicSpline(histories.zero_doppler_range[0], centroid)
        scattering, unfocusing = done.parts(*_TIME_OF_STEPS)
        ground, drifting = self._speckle(origin, rows, ranges, middle, centroid_by_range, scattering)
        spectra = self._unfocused(ground, drifting, ranges[0], hz, histories, unfocusing)
        spectra = fft.ifft(spectra, axis=0, overwrite_x=True, workers=self._context.threads)
        spectra = spectra[(first - origin + np.arange(count)) % rows]
        lobe_power = np.mean(self._pattern**2) * 4 * speed / self._sensor.antenna_length_m / prf
        amplitude = self._world.scene.ground.amplitude
        spectra *= (self._chirp_spectrum() * amplitude / np.sqrt(lobe_power)).astype(np.complex64)
        return spectra

    def add(self, spectra: np.ndarray, lines: np.ndarray) -> None:
        """Add rows of a `block` to float32 `lines`."""
        first, stop = self._samples
        if not self._world.window.offset_video:
            lines.view(np.complex64)[:, first:stop] += fft.ifft(spectra)[:, self._lead :][:, : stop - first]
            return
        padded = np.zeros((len(spectra), 2 * self._width), np.complex64)
        half = (self._width + 1) // 2
        padded[:, :half] = spectra[:, :half]
        padded[:, half - self._width :] = spectra[:, half:]
        baseband = fft.ifft(padded, overwrite_x=True)[:, 2 * self._lead :][:, : 2 * (stop - first)]
        video_carrier = (2 * 1j ** (np.arange(2 * first, 2 * stop) % 4)).astype(np.complex64)
        lines[:, 2 * first : 2 * stop] += (baseband * video_carrier).real

    def _chirp_spectrum(self) -> np.ndarray:
        """Return the pulse's spectrum (width,), of unit energy."""
        sensor = self._sensor
        time = np.arange(_CHIRP_OVERSAMPLING * self._width) / (_CHIRP_OVERSAMPLING * sensor.sampling_rate_hz)
        chirp = np.exp(1j * np.pi * sensor.chirp_rate_hz_per_s * (time - sensor.pulse_length_s / 2) ** 2)
        pulse = chirp * (time < sensor.pulse_length_s)
        bins = np.rint(fft.fftfreq(self._width) * self._width).astype(int)
        return fft.fft(pulse)[bins] / _CHIRP_OVERSAMPLING / np.sqrt(sensor.pulse_length_s * sensor.sampling_rate_hz)

    def _histories(self, middle: np.ndarray, points: np.ndarray, hz: np.ndarray) -> _Histories:
        platform = self._platform
        sensor = self._sensor
        abeam = platform.passing(points, middle, zero_doppler=True)
        time = np.broadcast_to(middle, (len(hz), len(points)))
        for _ in range(_NEWTON_STEPS):
            fm_rate = platform.doppler(time + 0.5, points) - platform.doppler(time - 0.5, points)
            time = time + (hz[:, None] - platform.doppler(time, points)) / fm_rate
        closest = platform.distance(abeam, points)
        lit_range = platform.distance(time, points)
        eta = time - abeam - lit_range / LIGHT_SPEED - sensor.pulse_length_s / 2
        pattern_argument, elevation_gain = platform.pattern(time, points)
        return _Histories(
            zero_doppler_range=np.broadcast_to(closest, lit_range.shape),
            lit_range=lit_range,
            eta=eta,
            turns=-2 * (lit_range - closest) * sensor.carrier_hz / LIGHT_SPEED - hz[:, None] * eta,
            pattern_argument=pattern_argument,
            gain=elevation_gain * np.sqrt(fm_rate.mean() / fm_rate),
            coupling=-(hz[:, None] ** 2) / (2 * fm_rate * sensor.carrier_hz**2),
        )

    def _unfocused(
        self,
        ground: np.ndarray,
        drifting: np.ndarray,
        ground_near_m: float,
        hz: np.ndarray,
        histories: _Histories,
        done: ProgressSpan,
    ) -> np.ndarray:
        """Turn `_speckle`'s two spectra into the echoes' two-dimensional spectrum (rows, width), without the pulse."""
        sensor = self._sensor
        prf = sensor.prf_hz
        rows = len(ground)
        bins = np.arange(int(hz[0] / prf * rows) + 1, int(hz[-1] / prf * rows))  # The bins span more than a PRF.
        doppler = bins * prf / rows
        columns = self._near_m + self._sample_m * _NODE_STRIDE * np.arange(self._width // _NODE_STRIDE + 2)
        mid_swath = len(columns) // 2

        def by_bin_and_column(values: np.ndarray) -> np.ndarray:
            by_column = [CubicSpline(lit, row)(columns) for lit, row in zip(histories.lit_range, values, strict=True)]
            return CubicSpline(hz, by_column)(doppler)

        # Whole samples of migration are taken by index, and the rest, as it is at mid swath, by a phase ramp.
        source = (by_bin_and_column(histories.zero_doppler_range) - ground_near_m) / self._sample_m
        fraction = source[:, mid_swath] - np.rint(source[:, mid_swath])
        argument = by_bin_and_column(histories.pattern_argument)
        fields = [
            source - fraction[:, None],
            by_bin_and_column(histories.turns),
            argument,
            np.gradient(argument, prf / rows, axis=0),
            by_bin_and_column(histories.gain),
        ]
        migration = np.ascontiguousarray(fields[0])
        nodes = np.stack(fields[1:], 1)
        bin_hz = sensor.sampling_rate_hz / self._width
        linear = fraction / self._width + doppler / sensor.chirp_rate_hz_per_s * bin_hz
        quadratic = by_bin_and_column(histories.coupling)[:, mid_swath] * bin_hz**2
        range_phase = np.stack([linear, quadratic], 1)
        spectra = np.zeros((rows, self._width), np.complex64)

        def unfocus(row: int) -> None:
            task = np.array([row, min(row + _TASK_ROWS, rows)])
            for alias in range(bins[0] // rows, bins[-1] // rows + 1):
                start, stop = np.clip(task + alias * rows - bins[0], 0, len(bins))
                if start >= stop:
                    continue
                own = slice(start, stop)
                folded = slice(bins[start] % rows, bins[start] % rows + stop - start)
                migrated, lit = np.empty((2, 2, stop - start, self._width), np.complex64)
                for source, out in zip((ground[folded], drifting[folded]), migrated, strict=True):
                    migrate_rows(
                        source.view(np.float32), migration[own], _NODE_STRIDE, self._taps, out.view(np.float32)
                    )
                light_rows(migrated[0], migrated[1], doppler[own], nodes[own], self._pattern, _NODE_STRIDE, lit)
                lit = fft.fft(lit, overwrite_x=True)
                couple_rows(lit, range_phase[own], bin_hz / sensor.carrier_hz, spectra[folded])

        self._context.map(unfocus, range(0, rows, _TASK_ROWS), done)
        return spectra

    def _speckle(
        self,
        origin: int,
        rows: int,
        ranges: np.ndarray,
        middle: np.ndarray,
        centroid_by_range: CubicSpline,
        done: ProgressSpan,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the ground's azimuth spectrum, both plain and weighted by the centroid's drift."""
        platform = self._platform
        prf = self._sensor.prf_hz
        times = (origin + np.linspace(0, rows + _STRIP_LINES, rows // _LINES_PER_GROUND_NODE + 5)) / prf
        across = np.linspace(ranges[0], ranges[-1], _GROUND_NODES_ACROSS)
        nodes = platform.ground(times[:, None], across, self._height_m, zero_doppler=True)
        lit = platform.passing(nodes, middle)
        drift = platform.doppler(lit, nodes) - centroid_by_range(across)
        brightness = self._brightness(lit, nodes)
        brightness /= np.interp(self._world.reference_m, across, brightness[len(times) // 2])
        has_relief = self._world.scene.ground.has_relief
        slopes = Slopes(self._world, self._reflectivity, times, ranges) if has_relief else None
        ground = np.empty((rows, len(ranges)), np.complex64)
        drifting = np.empty_like(ground)

        def fill(row: int) -> None:
            count = min(_STRIP_LINES, rows - row)
            strip = slice(row, row + count)
            ends = (origin + np.array([row, row + _STRIP_LINES])) / prf
            fraction = (np.arange(count, dtype=np.float32) / _STRIP_LINES)[:, None]

            def refined(field: np.ndarray) -> np.ndarray:
                early, late = RectBivariateSpline(times, across, field)(ends, ranges).astype(np.float32)
                return early + fraction * (late - early)

            # The speckle is seeded by place and drawn from the far end, so that blocks agree on shared ground.
            strip_number = (origin + row) // _STRIP_LINES + _STRIP_NUMBER_OFFSET
            random = generator(self._world.scene.seed, Stream.SPECKLE, strip_number)
            draws = random.standard_normal((len(ranges), _STRIP_LINES, 2), np.float32).view(np.complex64)
            speckle = draws[::-1, :count, 0].T
            contrast = slopes.brightness(ends[0], count) if slopes else self._reflectivity(nodes, refined)
            ground[strip] = speckle * np.sqrt(refined(brightness) * contrast)
            drifting[strip] = ground[strip] * refined(drift)

        self._context.map(fill, range(0, rows, _STRIP_LINES), done)
        ground = fft.fft(ground, axis=0, overwrite_x=True, workers=self._context.threads)
        drifting = fft.fft(drifting, axis=0, overwrite_x=True, workers=self._context.threads)
        return ground, drifting

    def _brightness(self, time: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return the power from a pixel of γ⁰ = 1, but for a constant: β⁰ = γ⁰ cot(incidence), over range⁴."""
        cosine = np.sum(direction(self._platform.position(time) - points) * vertical(points), -1)
        spreading = (self._world.reference_m / self._platform.distance(time, points)) ** 4
        return cosine / np.sqrt(1 - cosine**2) * spreading
