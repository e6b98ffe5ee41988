"""Image memory to power, with less speckle and smooth enough to be sampled on the map's grid."""

import math

import numpy as np

from sarproc.config.models import MultilookConfig
from sarproc.dsp import PHASES, interpolator
from sarproc.geometry import earth
from sarproc.image import Image, Pixels
from sarproc.kernels import detection, lanes

_LINE_TAPS = 16
_CHUNK = 72  # lines read at a time


def _resolutions(image: Image) -> tuple[float, float]:
    """1 / bandwidth on the ground in metres: along track for one look, and across at the boresight."""
    position = image.beam.orbit.state(image.middle[0])[0]
    sine = (
        math.sin(image.beam.look_angle) * earth.norm(position) / (earth.norm(position) - earth.to_geodetic(position)[2])
    )
    along = image.ground_steps()[0] * image.sensor.prf_hz / image.bandwidth
    return along, earth.LIGHT_SPEED / (2 * image.sensor.chirp_band) / min(float(sine), 1.0)


def resolve_looks(image: Image, config: MultilookConfig) -> tuple[int, float]:
    """The number of looks, and the side in metres of a square as large as their resolution cell."""
    along, across = _resolutions(image)
    looks = config.looks or min(max(1, math.ceil(across / along - 0.25)), 256)
    return looks, math.sqrt(looks * along * across)


def _antialias(spacing: float, resolution: float) -> float:
    """σ in metres of the Gaussian that keeps a target's summed power steady on a grid of this spacing."""
    return 0.46 * spacing * math.sqrt(np.clip(4 * (spacing / resolution - 1), 0, 1))


def _gaussian(sigma: float) -> np.ndarray:
    reach = int(3.2 * sigma + 0.5)
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / max(sigma, 1e-3)) ** 2)
    return (weights / weights.sum()).astype(np.float32)


class Multilook:
    """Rows of power on demand. Row r and column c lie at line r × `line_step` and sample c × `sample_step`.

    Looks are summed as a Gaussian over neighbouring lines with the equivalent number of independent samples.
    That keeps the mean, as sub-band looks do, and needs no further FFT.
    """

    def __init__(self, image: Image, pixels: Pixels, looks: int, spacing_m: float, flatten: bool) -> None:
        self.image, self._pixels, sensor = image, pixels, image.sensor
        band, (along, across) = image.bandwidth / sensor.prf_hz, image.ground_steps(sample=image.samples)
        sigma = math.sqrt(looks**2 - 1) / (2 * math.sqrt(math.pi) * band)
        sigma = max(sigma, _antialias(spacing_m, along / band) / along)
        # Power has twice the band. Lines are added halfway unless smoothing removes what would alias.
        cycles = np.linspace(0, 0.5, 20)
        aliased = np.maximum(1 - (1 - cycles) / band, 0) * np.exp(-2 * (np.pi * sigma * cycles) ** 2)
        self._dense = 2 if aliased.max() > 0.02 or (sigma < 0.7 and band > 0.35) else 1
        self._down, self._row_step = _gaussian(sigma * self._dense), max(1, int(1.35 * sigma * self._dense))
        range_band = sensor.chirp_band / sensor.sampling_rate_hz
        sigma = 2 * _antialias(spacing_m, across / range_band) / across
        self._across, self._column_step = _gaussian(sigma), max(1, int(1.35 * sigma))
        self.line_step, self.sample_step = self._row_step / self._dense, self._column_step / 2
        self._groups = -(-image.samples // 16)
        self.shape = int((image.lines - 1) / self.line_step) + 1, -(-32 * self._groups // self._column_step)
        taps = 16 if range_band < 0.88 else 32
        self._taps = interpolator(taps, min(range_band + 0.03, 0.95))[PHASES // 2, taps // 2 :]
        self._gains = self._flattening() if flatten else None

    def fill(self, first: int, out: np.ndarray) -> None:
        """Rows from `first` on into C-contiguous `out`; NaN where any pixel that they sum is invalid."""
        image, dense, reach = self.image, self._dense, len(self._down) // 2
        start = first * self._row_step - reach  # in lines × dense
        stop = start + (len(out) - 1) * self._row_step + 2 * reach + 1
        wide = out if len(self._across) == 1 else lanes.zeros(len(out), 32 * self._groups)
        wide[:] = 0
        doppler, carrier = image.carrier((start + stop) / 2 / dense, np.arange(16 * self._groups))
        centring = lanes.from_complex(np.exp(-2j * np.pi * np.cumsum(carrier)).reshape(-1, 16))
        scratch, detected = lanes.zeros(2, 16 * self._groups + 2 * detection.PAD), lanes.zeros(32 * self._groups)
        more = _LINE_TAPS // 2 * (dense - 1)
        if dense == 2:
            offsets = np.arange(_LINE_TAPS)[:, None] - (_LINE_TAPS - 1) / 2
            weights = interpolator(_LINE_TAPS, min(image.bandwidth / image.sensor.prf_hz + 0.03, 0.9))[PHASES // 2]
            taps = (weights[:, None] * np.exp(-2j * np.pi * offsets * doppler[: image.samples])).astype(np.complex64)
        for line in range(start // dense, (stop - 1) // dense + 1, _CHUNK):
            count = min(_CHUNK, (stop - 1) // dense + 1 - line)
            lines, valid = self._read(line - more, line + count + more)
            parts = [(lines[more : more + count], valid[more : more + count])]
            if dense == 2:
                halfway, later = np.empty_like(parts[0][0]), valid[more + 1 : more + 1 + count]
                detection.between_lines(lines[1:], taps, halfway)
                both = np.maximum(parts[0][1][:, 0], later[:, 0]), np.minimum(parts[0][1][:, 1], later[:, 1])
                parts.append((halfway, np.stack(both, 1)))
            for half, (values, spans) in enumerate(parts):
                place = line * dense + half - start
                detection.sum_looks(
                    values.view(np.float32),
                    spans,
                    place,
                    dense,
                    self._down,
                    self._row_step,
                    centring,
                    self._taps,
                    scratch,
                    detected,
                    wide,
                )
        if self._gains is not None:
            wide *= self._gains
        if wide is not out:
            from scipy.ndimage import correlate1d

            out[:] = correlate1d(wide, self._across, axis=1, mode="constant", cval=np.nan)[:, :: self._column_step]

    def _read(self, first: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Lines and their valid samples, padded with invalid ones beyond the image."""
        a, b = (min(max(line, 0), self.image.lines) for line in (first, stop))
        lines, valid = self._pixels(slice(a, b), slice(None)), self.image.valid[a:b]
        if b - a < stop - first:
            before = min(max(-first, 0), stop - first)
            padding = ((before, stop - first - before - (b - a)), (0, 0))
            lines, valid = np.pad(lines, padding), np.pad(valid, padding)
        return lines, valid

    def _flattening(self) -> np.ndarray:
        """Gains that level the typical power across the swath, and keep its mean."""
        image = self.image
        lines = np.unique(np.linspace(0, image.lines - 1, 512).astype(int))
        power = np.abs(np.concatenate([self._pixels(slice(line, line + 1), slice(None)) for line in lines])) ** 2
        centres, levels = [], []
        for columns in np.array_split(np.arange(image.samples), min(64, image.samples)):
            cell = power[:, columns]
            if np.count_nonzero(cell) > 16:
                centres.append(columns.mean())
                levels.append(np.median(cell[cell > 0]))  # bright targets do not move a median
        if len(levels) < 4:
            return np.ones(32 * self._groups, np.float32)
        profile = np.polynomial.Chebyshev.fit(
            centres, np.log(levels), min(len(levels) // 4, 1 + image.samples // 700, 8)
        )
        return (np.mean(levels) * np.exp(-profile(np.arange(32 * self._groups) / 2))).astype(np.float32)
