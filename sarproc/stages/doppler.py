"""The Doppler centroid from the echoes.

A bright patch that enters the beam drags the spectrum of those lines up by hundreds of hertz, and down as it
leaves. So each patch of ground in the spectrogram is followed through
the beam and compared with itself: its brightness cancels.
"""

from dataclasses import dataclass, replace

import numpy as np

from sarproc.centroids import BURST, CentroidGrid, Spectrogram, Witness
from sarproc.kernels.spectrogram import follow_targets

_GRID_COLUMNS = 12
_GRID_SECONDS = 1.0
_GOOD_HZ, _POOR_HZ = 2.0, 80.0  # errors of the whole scene's centroid


@dataclass(frozen=True, eq=False)
class Trend:
    """A centroid that is linear in range, and known only modulo the PRF until it is `moved`."""

    times: np.ndarray
    hz: np.ndarray  # at those times, at mid swath
    slope: float  # Hz/m
    mid_range: float
    slope_prior: tuple[float, float]  # what the geometry expects, and its error

    def at(self, time: np.ndarray | float, slant_range: np.ndarray | float) -> np.ndarray:
        return np.interp(time, self.times, self.hz) + self.slope * (np.asarray(slant_range) - self.mid_range)

    def moved(self, hz: float | np.ndarray, slope: float = 0.0) -> "Trend":
        return replace(self, hz=self.hz + hz, slope=self.slope + slope)


def _brightest_around(level: np.ndarray, rows: int = 1) -> np.ndarray:
    """A weight's denominator. Neighbours share it, and cells far below those that hold most of the energy, which
    may hold only their sidelobes, count for little."""
    level = np.nan_to_num(level).astype(float)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(level, ((rows, rows), (2, 2)), "edge"), (2 * rows + 1, 5))
    return windows.max(axis=(2, 3)) + 0.1 * np.sum(level**2) / (level.sum() + 1e-30) + 1e-30


def first_trend(spec: Spectrogram, expected_slope: float, slope_sigma: float) -> Trend | None:
    """From the lag-one correlation of whole lines; None where the echoes show no Doppler spectrum."""
    echoes, prf = spec.echoes, spec.echoes.sensor.prf_hz
    aperture_s, level = prf / spec.fm_rate.mean(), spec.power.sum(2)
    rows = np.array_split(np.arange(len(spec.times)), max(1, int(np.ptp(spec.times) / max(2 * aperture_s, 3))))
    levels = np.array([level[row].sum(0) for row in rows])
    scale = _brightest_around(levels, 0)
    lags = np.array([spec.lags[:, row].sum((0, 1)) for row in rows]) / scale
    offsets = np.linspace(-3, 3, 61)
    slopes = expected_slope + slope_sigma * offsets
    sums = np.einsum("rc,sc->sr", lags, np.exp(-2j * np.pi / prf * slopes[:, None] * (spec.ranges - echoes.mid_range)))
    best = int(np.argmax(np.abs(sums).sum(1) * np.exp(-(offsets**2) / 50)))
    # The scatter that white noise would give, with half of each cell's samples independent.
    squares = np.array([(level[row] ** 2).sum(0) for row in rows]) / scale**2
    seen = np.abs(sums[best]) > 5 * np.sqrt(squares.sum(1) / (BURST * spec.cell_samples / 2)) + 1e-9
    if not seen.any():
        return None
    times = np.array([spec.times[row].mean() for row in rows])
    hz = np.unwrap(np.angle(sums[best, seen])) * prf / (2 * np.pi)
    return Trend(times[seen], hz, slopes[best], echoes.mid_range, (expected_slope, slope_sigma))


def frequency_witness(spec: Spectrogram, trend: Trend) -> Witness:
    """Doppler is proportional to the radio frequency, so the two halves of the chirp see different centroids."""
    echoes, sensor = spec.echoes, spec.echoes.sensor
    rows, columns = (
        np.arange(0, n, max(1, n // parts)) for n, parts in zip(spec.lags.shape[1:], (16, 24), strict=True)
    )
    # Sums over short times only, in which even a lone target keeps its Doppler.
    short = np.arange(
        0,
        len(spec.times),
        max(1, int(0.1 * sensor.prf_hz / spec.fm_rate.mean() / np.diff(spec.times, append=np.inf)[0])),
    )
    predicted = trend.at(spec.times[:, None], spec.ranges)
    turned = spec.lags * np.exp(-2j * np.pi / sensor.prf_hz * predicted) / _brightest_around(spec.power.sum(2))
    lower, upper = np.add.reduceat(np.add.reduceat(turned, short, 1), columns, 2)
    local = np.add.reduceat(np.add.reduceat(predicted, short, 0), columns, 1)
    local /= np.outer(np.diff(short, append=len(spec.times)), np.diff(columns, append=len(spec.ranges)))
    middle = float(trend.at(echoes.mid_time, echoes.mid_range))
    ratio = spec.separation_hz / sensor.carrier_hz
    expected = ratio * (2 * np.pi * (local - middle) / sensor.prf_hz + np.angle(lower + upper))
    products = upper * lower.conj() * np.exp(-1j * expected)
    groups = np.add.reduceat(products, np.unique(np.searchsorted(short, rows, "right") - 1), 0).ravel()
    total = groups.sum() + 1e-30
    error = np.sqrt(np.sum((groups * abs(total) / total).imag ** 2)) / abs(total)
    effective = np.abs(groups).sum() ** 2 / (np.sum(np.abs(groups) ** 2) + 1e-60)
    to_hz = sensor.prf_hz / (2 * np.pi * ratio)
    return Witness(
        "range_frequency", float(np.angle(total) * to_hz), float(error * to_hz * (1 + 4 / max(effective, 1)))
    )


def measure(spec: Spectrogram, trend: Trend) -> tuple[CentroidGrid, Trend]:
    """The centroid in cells, and the trend through them. `trend` is absolute, and within 300 Hz or so."""
    prf, found = spec.echoes.sensor.prf_hz, []
    longest_hz = min(prf, 0.75 * np.ptp(spec.times) * spec.fm_rate.min())
    # A long path tells more, but a short one also reaches the targets near the scene's ends.
    for span_hz in sorted({min(share * spec.beam_band_hz, longest_hz) for share in (1.2, 0.8)}, reverse=True):
        width = int(span_hz / prf * BURST)
        if span_hz > 0.6 * min(spec.beam_band_hz, prf) and len(spec.times) > 3 and width > 3:
            grid, fitted = _measure(spec, trend, width, following=True)
            grid = replace(grid, sigma_hz=np.hypot(grid.sigma_hz, 0.2), tilt_gain=_tilt_gain(spec, width * prf / BURST))
            # A path that strays far from the first guess may be following a ghost.
            strayed = np.abs(fitted.hz - trend.hz).mean() / (0.25 * prf)
            found.append((np.sum(grid.sigma_hz**-2.0) / (1 + strayed**6), grid, fitted))
            if found[-1][0] > _GOOD_HZ**-2:
                break
    if found and (best := max(found, key=lambda one: one[0]))[0] > _POOR_HZ**-2:
        return best[1:]
    # No ground is seen to pass, so whole lines must do. They keep a bias from the scene's ends that no scatter shows.
    grid, fitted = _measure(spec, trend, BURST, following=False)
    return replace(grid, sigma_hz=np.hypot(grid.sigma_hz, 5.0)), fitted


def _measure(spec: Spectrogram, trend: Trend, width: int, following: bool) -> tuple[CentroidGrid, Trend]:
    sensor, bursts = spec.echoes.sensor, len(spec.times)
    bin_hz, step = sensor.prf_hz / BURST, float(spec.times[1] - spec.times[0]) if bursts > 1 else 1.0
    walk = np.zeros((len(spec.ranges), 2))
    # Whole lines give the centroid only when summed over several passes of the beam.
    seconds = _GRID_SECONDS if following else 3 * sensor.prf_hz / spec.fm_rate.mean()
    if following:
        walk[:, 0] = -bin_hz / spec.fm_rate / step
        walk[:, 1] = sensor.wavelength / 2 * bin_hz**2 / spec.fm_rate / (spec.ranges[1] - spec.ranges[0])
    margin = float(np.abs(walk[:, 0]).max()) * width / 2
    edges = np.linspace(margin, bursts - margin, max(1, round((bursts - 2 * margin) / max(margin / 6, 2))) + 1)
    spans = np.stack([edges[:-1], edges[1:]], 1)
    times = spec.times[0] + (spans.mean(1) - 0.5) * step
    cumulative = np.zeros((bursts + 1, *spec.power.shape[1:]))
    np.cumsum(spec.power, 0, out=cumulative[1:])
    # Bursts that stand in for missing ones spoil every path that crosses them.
    missing = np.r_[0, np.cumsum(~spec.usable)]
    lost = np.diff(np.interp(spans + np.array([-margin, margin]), np.arange(bursts + 1), missing))[:, 0]
    trust = 1 / (1 + (10 * lost / (2 * margin + np.diff(spans)[:, 0])) ** 2)
    sums = np.zeros((len(times), len(spec.ranges), 3))
    summed, mean_power = (edges[1] - edges[0]) * width, float(spec.power.mean())
    for _ in range(12):
        guess = trend.at(times[:, None], spec.ranges)
        follow_targets(cumulative, guess / bin_hz, spans, walk, width, sums)
        moments = _weighted(np.nan_to_num(sums), summed * spec.cell_samples / 3, summed * mean_power) * trust[:, None]
        grid = _in_cells(moments, times, spec.ranges, trend, width * bin_hz, seconds)
        trend, change = _refitted(trend, grid)
        if change < 0.3:
            break
    return grid, trend


def _around(values: np.ndarray) -> np.ndarray:
    """The sum over each cell and those that may share a target with it."""
    return np.lib.stride_tricks.sliding_window_view(np.pad(values, ((1, 1), (2, 2))), (3, 5)).sum((2, 3))


def _weighted(sums: np.ndarray, looks: float, usual_level: float) -> np.ndarray:
    """Each ground cell's complex moment, so that no bright cell outweighs the others.

    Noise has a flat spectrum, and the ghost of bright ground on dark water a hollow one: neither counts.
    Weights are shared among neighbours, because a target on a border gives them errors that cancel.
    A cell has about `looks` independent samples, and `usual_level` is its power in a uniform scene.
    """
    level = _around(sums[..., 0])
    chance = 4 / np.sqrt(2 * looks * _around(np.ones(level.shape)))
    peaked = np.maximum(_around(sums[..., 1]) / (level + 1e-30) - chance, 0) * (level > 0.3 * usual_level)
    return (sums[..., 1] + 1j * sums[..., 2]) * peaked / _brightest_around(sums[..., 0])


def _hats(count: int, parts: int) -> np.ndarray:
    """(parts, count) overlapping weights that sum to one."""
    centres = (np.arange(parts) + 0.5) * count / parts - 0.5
    return np.array([np.interp(np.arange(count), centres, unit) for unit in np.eye(parts)])


def _in_cells(
    moments: np.ndarray, times: np.ndarray, ranges: np.ndarray, trend: Trend, span_hz: float, seconds: float
) -> CentroidGrid:
    """Gather ground cells into larger ones, whose errors come from the scatter within them."""
    down = _hats(len(times), int(np.clip(np.ptp(times) / seconds, 1, max(len(times) // 4, 1))))
    across = _hats(len(ranges), int(np.clip(len(ranges) // 5, 1, _GRID_COLUMNS)))

    def gathered(values: np.ndarray) -> np.ndarray:
        return np.einsum("ar,rb->ab", down, np.einsum("rc,bc->rb", values, across)).ravel()

    sizes, total = np.abs(moments), gathered(moments)
    weight, size = gathered(sizes) + 1e-30, np.abs(total) + 1e-30
    count = weight**2 / (gathered(sizes**2) + 1e-30)

    def variance(partners: np.ndarray) -> np.ndarray:
        """Of each total's imaginary part. The weights are not squared, which allows for the cells' overlap."""
        return (
            gathered(moments * partners.conj()) - gathered(moments * partners) * (total.conj() / size) ** 2
        ).real / 2

    # A target on a border gives neighbours large errors that cancel in their sum. Where a cell holds few targets,
    # the whole scene's scatter sets its error, so that the cells count by their weight and those errors still cancel.
    own = np.maximum(variance(moments), 0)
    pooled = np.clip(variance(_around(moments)).sum(), 0.03 * own.sum(), own.sum()) / size.sum() * size
    share = count**2 / (count**2 + 10**2)
    angle = np.sqrt(share * own + (1 - share) * pooled + (0.01 * size.max() * size) / (1 + count.sum()) ** 2) / size
    kept = (angle < 1) & (size > 0.002 * size.max() + 1e-20)
    time, distance = (gathered(sizes * axis)[kept] / weight[kept] for axis in (times[:, None], ranges))
    to_hz = span_hz / (2 * np.pi)
    return CentroidGrid(
        time, distance, trend.at(time, distance) + np.angle(total[kept]) * to_hz, angle[kept] * to_hz, 0.0
    )


def _refitted(trend: Trend, grid: CentroidGrid) -> tuple[Trend, float]:
    """The trend moved towards the cells, and by how many Hz at most."""
    if not len(grid.hz):
        return trend, 0.0
    expected, sigma = trend.slope_prior
    hats = [np.interp(grid.times, trend.times, unit) for unit in np.eye(len(trend.times))]
    design, misfit = (
        np.stack([*hats, (grid.ranges - trend.mid_range) * sigma], 1),
        grid.hz - trend.at(grid.times, grid.ranges),
    )
    weights, prior = 1 / (grid.sigma_hz**2 + 10**2), np.r_[np.full(len(hats), 1000.0**-2), 1.0]
    pull = np.r_[np.zeros(len(hats)), (expected - trend.slope) / sigma]
    step = np.linalg.solve(design.T * weights @ design + np.diag(prior), design.T * weights @ misfit + pull)
    return trend.moved(step[:-1], step[-1] * sigma), float(np.abs(design @ step).max())


def _tilt_gain(spec: Spectrogram, span_hz: float) -> float:
    sensor = spec.echoes.sensor
    u = np.linspace(-span_hz / 2, span_hz / 2, 201)
    speed = spec.beam_band_hz / sensor.beam_band(1.0)
    power = sum(sensor.azimuth_pattern(u + alias * sensor.prf_hz, speed) ** 2 for alias in (-1, 0, 1))
    angle = 2 * np.pi * u / span_hz
    return float(span_hz / (2 * np.pi) * np.trapezoid(power * u * np.sin(angle)) / np.trapezoid(power * np.cos(angle)))
