"""Echoes of distributed terrain: speckle on the zero-Doppler grid, unfocused through FFTs.

Phase, migration and both antenna patterns come from the platform's own geometry at the middle of each block.
How the beam moves with radio frequency, and with time in the block, is carried to first order. The result is
right in its statistics and places features to about a sample; exact positions are for point targets.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft
from scipy.interpolate import CubicSpline, RectBivariateSpline

from sarproc.geometry.earth import LIGHT_SPEED
from sarproc.kernels.echoes import couple_rows, light_rows
from sarproc.parallel import each
from sarproc.simulation.missions import Window
from sarproc.simulation.platform import Platform, direction, geodetic, rate

# Earth-fixed points (rows, columns, 3), coarse, and a function that refines a field on them, to γ⁰.
Reflectivity = Callable[[np.ndarray, Callable[[np.ndarray], np.ndarray]], np.ndarray | float]

BLOCK_LINES = 12_800
_STRIP, _STRIDE, _ROWS = 256, 64, 32


class Clutter:
    def __init__(
        self,
        platform: Platform,
        window: Window,
        samples: tuple[int, int],
        height: float,
        reflectivity: Reflectivity,
        amplitude: float,
        seed: int,
        threads: int,
    ) -> None:
        self.platform, self.window, self.samples, self.height = platform, window, samples, height
        self.reflectivity, self.amplitude, self.seed, self.threads = reflectivity, amplitude, seed, threads
        sensor = self.sensor = platform.sensor
        self._step = LIGHT_SPEED / (2 * sensor.sampling_rate_hz)
        self._lead = (
            int(sensor.pulse_length_s * sensor.sampling_rate_hz) + 8
        )  # nearer ground rings into the first samples
        self._near = LIGHT_SPEED / 2 * window.delay_s + (samples[0] - self._lead) * self._step
        self._width = fft.next_fast_len(samples[1] - samples[0] + self._lead + 16)
        self._lit = self._near + self._step * np.linspace(0, self._width + _STRIDE, 12)

    def block(self, first: int, count: int, reference_m: float) -> np.ndarray:
        """Range spectra (count, width) of the lines from `first` on, for `add`."""
        platform, sensor, prf = self.platform, self.sensor, self.sensor.prf_hz
        middle = np.array((first + count / 2) / prf)
        points = platform.ground(middle, self._lit, self.height)
        speed = float(np.linalg.norm(rate(platform.position, middle)))
        centroid = platform.doppler(middle, points)
        hz = (
            np.linspace(centroid.min(), centroid.max(), 15)
            + np.linspace(-1, 1, 15) * 2.04 * speed / sensor.antenna_length_m
        )
        fields = self._fields(middle, points, hz)
        etas = fields["eta"][np.abs(fields["argument"]) < 1.2]
        # Ground lines whose main lobe touches the block; the FFT wraps only where lines are thrown away.
        origin = _STRIP * int((first - etas.max() * prf) // _STRIP)
        rows = fft.next_fast_len(int(first + count - etas.min() * prf) - origin + 1)
        back = int(np.ceil((fields["lit"] - fields["zero"]).max() / self._step / 512)) * 512
        ranges = self._near + self._step * np.arange(-back, self._width)
        ground, drifting = self._speckle(origin, rows, ranges, middle, points, fields["zero"], reference_m)

        bins = np.arange(int(hz[0] / prf * rows) + 1, int(hz[-1] / prf * rows))
        columns = self._near + self._step * _STRIDE * np.arange(self._width // _STRIDE + 2)

        def against_lit_range(values: np.ndarray) -> np.ndarray:
            level = [CubicSpline(lit, row)(columns) for lit, row in zip(fields["lit"], values, strict=True)]
            return CubicSpline(hz, level)(bins * prf / rows)

        source, turns, argument, gain, coupling = (
            against_lit_range(fields[k]) for k in ("zero", "turns", "argument", "gain", "coupling")
        )
        source = (source - ranges[0]) / self._step
        # Whole samples of migration are taken by index, and the rest, as it is at mid swath, by a phase ramp.
        rest = source[:, len(columns) // 2] - np.rint(source[:, len(columns) // 2])
        nodes = np.stack([source - rest[:, None], turns, argument, np.gradient(argument, prf / rows, axis=0), gain], 1)
        bin_hz, doppler = sensor.sampling_rate_hz / self._width, bins * prf / rows
        slide = rest / self._width + doppler / sensor.chirp_rate_hz_per_s * bin_hz
        terms = np.stack([slide, coupling[:, len(columns) // 2] * bin_hz**2], 1)
        pattern = np.sinc(np.linspace(-1, 1, 4097)) ** 2
        spectra = np.zeros((rows, self._width), np.complex64)

        def unfocus(row: int) -> None:
            for alias in range(bins[0] // rows, bins[-1] // rows + 1):
                a, b = np.clip(np.array([row, min(row + _ROWS, rows)]) + alias * rows - bins[0], 0, len(bins))
                if a < b:
                    part, lit = (
                        slice(bins[a] % rows, bins[a] % rows + b - a),
                        np.empty((2, b - a, self._width), np.complex64),
                    )
                    light_rows(ground[part], drifting[part], doppler[a:b], nodes[a:b], pattern, _STRIDE, lit)
                    couple_rows(fft.fft(lit, overwrite_x=True), terms[a:b], bin_hz / sensor.carrier_hz, spectra[part])

        each(unfocus, range(0, rows, _ROWS), self.threads)
        spectra = fft.ifft(spectra, axis=0, overwrite_x=True, workers=self.threads)[
            (first - origin + np.arange(count)) % rows
        ]
        lobe = np.mean(pattern**2) * 4 * speed / sensor.antenna_length_m / prf
        spectra *= (self._chirp() * self.amplitude / np.sqrt(lobe)).astype(np.complex64)
        return spectra

    def add(self, spectra: np.ndarray, lines: np.ndarray) -> None:
        """Add rows of a `block` to float32 `lines`."""
        first, stop = self.samples
        if self.window.offset_video:
            wide = np.zeros((len(spectra), 2 * self._width), np.complex64)
            half = (self._width + 1) // 2
            wide[:, :half], wide[:, half - self._width :] = spectra[:, :half], spectra[:, half:]
            baseband = fft.ifft(wide, overwrite_x=True)[:, 2 * self._lead :][:, : 2 * (stop - first)]
            lines[:, 2 * first : 2 * stop] += (
                baseband * (2 * 1j ** (np.arange(2 * first, 2 * stop) % 4)).astype(np.complex64)
            ).real
        else:
            lines.view(np.complex64)[:, first:stop] += fft.ifft(spectra)[:, self._lead :][:, : stop - first]

    def _chirp(self) -> np.ndarray:
        sensor = self.sensor
        u = np.arange(4 * self._width) / (4 * sensor.sampling_rate_hz)
        pulse = np.exp(1j * np.pi * sensor.chirp_rate_hz_per_s * (u - sensor.pulse_length_s / 2) ** 2) * (
            u < sensor.pulse_length_s
        )
        bins = np.rint(fft.fftfreq(self._width) * self._width).astype(int)
        return fft.fft(pulse)[bins] / 4 / np.sqrt(sensor.pulse_length_s * sensor.sampling_rate_hz)

    def _fields(self, middle: np.ndarray, points: np.ndarray, hz: np.ndarray) -> dict[str, np.ndarray]:
        """(Doppler, points): each point where it has each Doppler frequency."""
        platform, sensor = self.platform, self.sensor
        abeam = platform.passing(points, middle, zero_doppler=True)
        time = np.broadcast_to(middle, (len(hz), len(points)))
        for _ in range(4):
            sweep = platform.doppler(time + 0.5, points) - platform.doppler(time - 0.5, points)
            time = time + (hz[:, None] - platform.doppler(time, points)) / sweep
        zero, lit = platform.distance(abeam, points), platform.distance(time, points)
        eta = time - abeam - lit / LIGHT_SPEED - sensor.pulse_length_s / 2  # to when the pulse began to be sent
        argument, gain = platform.pattern(time, points)
        return {
            "zero": np.broadcast_to(zero, lit.shape),
            "lit": lit,
            "eta": eta,
            "turns": -2 * (lit - zero) * sensor.carrier_hz / LIGHT_SPEED - hz[:, None] * eta,
            "argument": argument,
            "gain": gain * np.sqrt(sweep.mean() / sweep),
            "coupling": -(hz[:, None] ** 2) / (2 * sweep * sensor.carrier_hz**2),
        }

    def _speckle(
        self,
        origin: int,
        rows: int,
        ranges: np.ndarray,
        middle: np.ndarray,
        points: np.ndarray,
        zero: np.ndarray,
        reference_m: float,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The ground's azimuth spectrum; and the same, weighted by the centroid's drift when each point is lit."""
        platform, prf = self.platform, self.sensor.prf_hz
        times = (origin + np.linspace(0, rows + _STRIP, rows // 2000 + 5)) / prf
        across = np.linspace(ranges[0], ranges[-1], 24)
        nodes = platform.ground(times[:, None], across, self.height, zero_doppler=True)
        lit = platform.passing(nodes, middle)
        drift = platform.doppler(lit, nodes) - CubicSpline(zero[0], platform.doppler(middle, points))(across)
        lon, lat = np.radians(np.moveaxis(geodetic(nodes), -1, 0)[:2])
        upright = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1)
        cosine = np.sum(direction(platform.position(lit) - nodes) * upright, -1)
        brightness = cosine / np.sqrt(1 - cosine**2) * (reference_m / platform.distance(lit, nodes)) ** 4
        brightness /= np.interp(reference_m, across, brightness[len(times) // 2])
        ground, drifting = np.empty((rows, len(ranges)), np.complex64), np.empty((rows, len(ranges)), np.complex64)

        def fill(row: int) -> None:
            strip = slice(row, min(row + _STRIP, rows))
            ends = (origin + np.array([row, row + _STRIP])) / prf
            fraction = (np.arange(strip.stop - row, dtype=np.float32) / _STRIP)[:, None]

            def refined(field: np.ndarray) -> np.ndarray:
                early, late = RectBivariateSpline(times, across, field)(ends, ranges).astype(np.float32)
                return early + fraction * (late - early)

            # Seeded by place and drawn from the far end, so that blocks agree on the ground that they share.
            random = np.random.default_rng([self.seed, 1, (origin + row) // _STRIP + 2**20])
            draws = random.standard_normal((len(ranges), _STRIP, 2), np.float32).view(np.complex64)[
                ::-1, : strip.stop - row, 0
            ]
            ground[strip] = draws.T * np.sqrt(refined(brightness) * self.reflectivity(nodes, refined))
            drifting[strip] = ground[strip] * refined(drift)

        each(fill, range(0, rows, _STRIP), self.threads)
        return fft.fft(ground, axis=0, overwrite_x=True, workers=self.threads), fft.fft(
            drifting, axis=0, overwrite_x=True, workers=self.threads
        )
