"""The centroid from each patch of ground's own azimuth spectrum.

A bright patch that enters the beam drags the spectrum of those lines up by hundreds of hertz, and down as it leaves.
So each patch is followed through the spectrogram as the beam passes over it: down in Doppler at the FM rate, and
along its range migration. Its brightness is then the same in every Doppler bin, and cancels.

As in the ACCC, the phase of the spectrum's first harmonic, here called its *moment*, gives the spectrum's centre.
"""

from dataclasses import dataclass, replace

import numpy as np

from sarproc.base.numbers import TINY
from sarproc.datatypes.centroid import CentroidCells
from sarproc.datatypes.signal import DWELL_LINES, Spectrogram
from sarproc.dsp.filters import hat_weights
from sarproc.kernels.detection import follow_targets
from sarproc.stages.doppler.centroid_model import CentroidModel
from sarproc.stages.doppler.correlation import local_brightness, neighbourhood_sum

MOST_STEPS = 12  # Measuring about the model and fitting it again take turns this often at most.
_SETTLED_HZ = 0.3  # The model is final once it moves less than this.

_PATH_BANDS = (1.2, 0.8)  # A path spans this many beam bands. A long one tells more, and a short one reaches further.
_SHORTEST_PATH = 0.6  # Over fewer beam bands, the antenna pattern is too flat to show its centre.
_LONGEST_PATH = 0.75  # A path takes at most this share of the scene's duration.
_LEAST_COUNT = 4  # A path needs this many dwells, and as many Doppler bins.
_GOOD_HZ = 2.0  # If the whole scene's centroid is better than this, no other path is tried.
_POOR_HZ = 80.0  # If it is worse than this, whole lines do better.
_GHOST_PRFS = 0.25  # A path that strays this far from the ACCC's centroid may be following an azimuth ghost.
_GHOST_STEEPNESS = 6  # Such a path's weight falls with this power of the distance.
_TRACKED_FLOOR_HZ = 0.2  # No cell's error is less than this.
_WHOLE_LINE_FLOOR_HZ = 5.0  # Whole lines have this bias from the scene's ends, which no scatter shows.

_SPECTRUM_WIDTH = 0.34  # Derived: the two-way pattern sinc⁴ has this standard deviation, in beam bands.

_CELL_S = 1.0  # A cell lasts this long.
_WHOLE_LINE_APERTURES = 3  # Whole lines give the centroid only when summed over several passes of the beam.
_PATCHES_PER_HALF_PATH = 6  # Sets the length of a patch.
_LEAST_PATCH_DWELLS = 2
_TOLERATED_LOSS = 10  # A path that lacks one dwell in this many has half its weight.
_SAMPLES_PER_LOOK = 3  # The half bands and the tapers leave about one sample in this many independent.
_SIGNIFICANT_PEAK = 4  # A patch's spectrum must be peaked by this many standard errors of noise.
_DARK_PATCH = 0.3  # A neighbourhood with less than this share of a usual patch's power has only ghosts and noise.
_PATTERN_POINTS = 201  # An integral over the antenna pattern takes this many points.

_MOST_COLUMNS = 12  # The swath has at most this many cells across it.
_LEAST_PATCHES = (4, 5)  # A cell holds at least this many patches, along time and along range.
_ENOUGH_PATCHES = 10  # A cell that this many patches carry takes half its error from its own scatter.
_LEAST_POOLED = 0.03  # Neighbours' errors are not trusted to cancel to less than this share of their variance.
_LONE_TARGET = 0.01  # A scene whose one target shows no scatter is left this variance, in rad².
_WORST_PHASE = 1  # A cell whose error is more radians than this says nothing.
_FAINTEST_CELL = 0.002  # A cell needs this share of the strongest cell's moment.
_NO_MOMENT = 1e-20  # A smaller moment is only rounding.


@dataclass(frozen=True)
class _Paths:
    """The paths through the spectrogram of a grid of ground patches, (rows, range cells)."""

    doppler_bins: int  # Each path crosses this many.
    walk: np.ndarray  # (range cells, 2), as `follow_targets` takes it.
    spans: np.ndarray  # (rows, 2): the dwells between which each row is at its centroid.
    times: np.ndarray  # (rows,)
    trust: np.ndarray  # (rows,), and near 0 where a path crosses dwells that are only copies.
    cell_s: float


def measure_near(
    spectrogram: Spectrogram, baseband: CentroidModel, near_hz: float
) -> tuple[CentroidCells, CentroidModel]:
    """Return the cells of the absolute centroid within half a PRF of `near_hz`, and the model through them."""
    cells, model = _measure(spectrogram, baseband.aliased_to(near_hz))
    if model.prfs_to(near_hz):  # The measurement carried it past half a PRF.
        cells, model = _measure(spectrogram, model.aliased_to(near_hz))
    return cells, model


def _measure(spectrogram: Spectrogram, start: CentroidModel) -> tuple[CentroidCells, CentroidModel]:
    """Measure along the paths that give the smallest error. `start` is absolute, and within about 300 Hz."""
    best = None
    best_information = _POOR_HZ**-2
    for doppler_bins in _path_lengths(spectrogram):
        cells, model = _iterate(spectrogram, start, _paths(spectrogram, doppler_bins, follow=True))
        strayed = np.abs(model.hz - start.hz).mean() / (_GHOST_PRFS * spectrogram.prf)
        cells = replace(
            cells,
            sigma_hz=np.hypot(cells.sigma_hz, _TRACKED_FLOOR_HZ),
            bias_per_tilt=_bias_per_tilt(spectrogram, doppler_bins * spectrogram.bin_hz),
        )
        information = cells.information / (1 + strayed**_GHOST_STEEPNESS)
        if information > best_information:
            best = cells, model
            best_information = information
        if information > _GOOD_HZ**-2:
            break
    if best:
        return best
    # No ground is seen to pass, so whole lines must do.
    cells, model = _iterate(spectrogram, start, _paths(spectrogram, DWELL_LINES, follow=False))
    sigma_hz = np.hypot(cells.sigma_hz, _WHOLE_LINE_FLOOR_HZ)
    return replace(cells, sigma_hz=sigma_hz, shared_error_hz=_contrast_error_hz(spectrogram, model)), model


def _contrast_error_hz(spectrogram: Spectrogram, model: CentroidModel) -> float:
    """Return the bias of whole lines from ground that is brighter ahead of the beam than behind it, or the other way.

    Two things show its size. Such ground makes the power rise or fall in time: by the share b a second, it moves the
    centroid by b times the spectrum's variance over the FM rate. And it makes the centroid wander across the swath.
    """
    power = spectrogram.power.sum(2, dtype=float)
    seconds = spectrogram.times - spectrogram.times.mean()
    rises = seconds @ power / (seconds @ seconds + TINY) / (power.mean(0) + TINY)
    by_rise = rises * (_SPECTRUM_WIDTH * spectrogram.beam_band_hz) ** 2 / spectrogram.fm_rate
    expected = model.at(spectrogram.echoes.mid_time, spectrogram.ranges)
    accc = spectrogram.accc.sum((0, 1)) * np.exp(-2j * np.pi * expected / spectrogram.prf)
    by_wander = np.angle(accc) * spectrogram.prf / (2 * np.pi)
    # Over a longer file, the ground that enters the beam balances that which leaves.
    apertures = np.ptp(spectrogram.times) / spectrogram.prf_aperture_s
    squares = np.average(by_rise**2 + by_wander**2, weights=np.abs(accc) + TINY)
    return float(np.sqrt(squares)) / max(float(apertures), 1.0)


def _path_lengths(spectrogram: Spectrogram) -> list[int]:
    """Return the lengths in Doppler bins that the scene is long enough for, longest first."""
    prf = spectrogram.prf
    longest_hz = min(prf, _LONGEST_PATH * np.ptp(spectrogram.times) * spectrogram.fm_rate.min())
    shortest_hz = _SHORTEST_PATH * min(spectrogram.beam_band_hz, prf)
    lengths_hz = {min(bands * spectrogram.beam_band_hz, longest_hz) for bands in _PATH_BANDS}
    lengths = [int(hz / prf * DWELL_LINES) for hz in sorted(lengths_hz, reverse=True) if hz > shortest_hz]
    return [bins for bins in lengths if min(bins, len(spectrogram.times)) >= _LEAST_COUNT]


def _paths(spectrogram: Spectrogram, doppler_bins: int, follow: bool) -> _Paths:
    """Lay out paths that `follow` the ground, or else that stay in their dwell and cell, as whole lines do."""
    dwells = len(spectrogram.times)
    dwell_s = spectrogram.dwell_interval_s if dwells > 1 else 1.0
    walk = np.zeros((len(spectrogram.ranges), 2))
    cell_s = _WHOLE_LINE_APERTURES * spectrogram.prf_aperture_s
    if follow:
        cell_m = spectrogram.ranges[1] - spectrogram.ranges[0]
        walk[:, 0] = -spectrogram.bin_hz / spectrogram.fm_rate / dwell_s
        walk[:, 1] = spectrogram.echoes.sensor.wavelength / 2 * spectrogram.bin_hz**2 / spectrogram.fm_rate / cell_m
        cell_s = _CELL_S

    half_path = float(np.abs(walk[:, 0]).max()) * doppler_bins / 2  # In dwells.
    patch_dwells = max(half_path / _PATCHES_PER_HALF_PATH, _LEAST_PATCH_DWELLS)
    rows = max(1, round((dwells - 2 * half_path) / patch_dwells))
    edges = np.linspace(half_path, dwells - half_path, rows + 1)
    spans = np.stack([edges[:-1], edges[1:]], 1)
    times = spectrogram.times[0] + (spans.mean(1) - 0.5) * dwell_s

    copies_before = np.r_[0, np.cumsum(~spectrogram.usable)]
    crossed = spans + np.array([-half_path, half_path])
    copies = np.diff(np.interp(crossed, np.arange(dwells + 1), copies_before))[:, 0]
    trust = 1 / (1 + (_TOLERATED_LOSS * copies / (2 * half_path + np.diff(spans)[:, 0])) ** 2)
    return _Paths(doppler_bins, walk, spans, times, trust, cell_s)


def _iterate(spectrogram: Spectrogram, model: CentroidModel, paths: _Paths) -> tuple[CentroidCells, CentroidModel]:
    """The paths are centred on the model, so measuring and fitting take turns until they agree."""
    cumulative = np.zeros((len(spectrogram.times) + 1, *spectrogram.power.shape[1:]))
    np.cumsum(spectrogram.power, 0, out=cumulative[1:])
    values_per_patch = (paths.spans[0, 1] - paths.spans[0, 0]) * paths.doppler_bins
    looks = values_per_patch * spectrogram.cell_samples / _SAMPLES_PER_LOOK
    usual_power = values_per_patch * float(spectrogram.power.mean())
    path_hz = paths.doppler_bins * spectrogram.bin_hz
    sums = np.zeros((len(paths.times), len(spectrogram.ranges), 3))
    for _ in range(MOST_STEPS):
        centre_bins = model.at(paths.times[:, None], spectrogram.ranges) / spectrogram.bin_hz
        follow_targets(cumulative, centre_bins, paths.spans, paths.walk, paths.doppler_bins, sums)
        moments = _weighted_moments(np.nan_to_num(sums), looks, usual_power) * paths.trust[:, None]
        cells = gather_into_cells(moments, paths.times, spectrogram.ranges, model, path_hz, paths.cell_s)
        model, moved_hz = model.fitted_to(cells)
        if moved_hz < _SETTLED_HZ:
            return cells, model
    # A path is a whole number of bins, so the model may step to and fro. Within the cells' errors that is settled.
    return replace(cells, converged=bool(moved_hz < np.median(cells.sigma_hz))), model


def _weighted_moments(sums: np.ndarray, looks: float, usual_power: float) -> np.ndarray:
    """Return each patch's complex moment, so weighted that no bright patch outweighs the others.

    Noise has a flat spectrum, and the ghost of bright ground on dark water a hollow one: neither counts. Weights are
    shared among neighbours, because a target on a border gives them errors that cancel. A patch has about `looks`
    independent samples, and `usual_power` in a uniform scene.
    """
    power, cosine, sine = np.moveaxis(sums, -1, 0)
    nearby_power = neighbourhood_sum(power)
    nearby_looks = looks * neighbourhood_sum(np.ones(power.shape))
    peakedness = neighbourhood_sum(cosine) / (nearby_power + TINY) - _SIGNIFICANT_PEAK / np.sqrt(2 * nearby_looks)
    weight = np.maximum(peakedness, 0) * (nearby_power > _DARK_PATCH * usual_power)
    return (cosine + 1j * sine) * weight / local_brightness(power)


def _bias_per_tilt(spectrogram: Spectrogram, path_hz: float) -> float:
    """Return the phase that a tilt of the antenna pattern gives the moment, as `CentroidCells` has it."""
    sensor = spectrogram.echoes.sensor
    u = np.linspace(-path_hz / 2, path_hz / 2, _PATTERN_POINTS)
    speed = spectrogram.beam_band_hz / sensor.beam_band(1.0)
    power = sum(sensor.azimuth_pattern(u + alias * sensor.prf_hz, speed) ** 2 for alias in (-1, 0, 1))
    angle = 2 * np.pi * u / path_hz
    return float(path_hz / (2 * np.pi) * np.trapezoid(power * u * np.sin(angle)) / np.trapezoid(power * np.cos(angle)))


@dataclass(frozen=True)
class _Gathering:
    """Overlapping triangular weights, which sum to one for every patch."""

    down: np.ndarray  # (cell rows, patch rows)
    across: np.ndarray  # (cell columns, patch columns)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Sum values of (patch rows, patch columns) into a flat array of cells."""
        return np.einsum("ar,rb->ab", self.down, np.einsum("rc,bc->rb", values, self.across)).ravel()


def _triangles(patches: int, cells: int) -> np.ndarray:
    centres = (np.arange(cells) + 0.5) * patches / cells - 0.5
    return hat_weights(np.arange(patches), centres)


def gather_into_cells(
    moments: np.ndarray, times: np.ndarray, ranges: np.ndarray, model: CentroidModel, path_hz: float, cell_s: float
) -> CentroidCells:
    """Gather `moments` (times, ranges) into cells. A whole turn of their phase is `path_hz`."""
    rows = int(np.clip(np.ptp(times) / cell_s, 1, max(len(times) // _LEAST_PATCHES[0], 1)))
    columns = int(np.clip(len(ranges) // _LEAST_PATCHES[1], 1, _MOST_COLUMNS))
    gather = _Gathering(_triangles(len(times), rows), _triangles(len(ranges), columns))

    total = gather(moments)
    phase_sigma = _phase_errors(moments, gather)
    kept = (phase_sigma < _WORST_PHASE) & (np.abs(total) > _FAINTEST_CELL * np.abs(total).max() + _NO_MOMENT)

    # A cell lies where its weight does.
    weights = np.abs(moments)
    weight = gather(weights)[kept]
    cell_times = gather(weights * times[:, None])[kept] / weight
    cell_ranges = gather(weights * ranges)[kept] / weight
    hz_per_radian = path_hz / (2 * np.pi)
    hz = model.at(cell_times, cell_ranges) + np.angle(total[kept]) * hz_per_radian
    return CentroidCells(cell_times, cell_ranges, hz, phase_sigma[kept] * hz_per_radian)


def _phase_errors(moments: np.ndarray, gather: _Gathering) -> np.ndarray:
    """Return the error in radians of each cell's summed moment, from the scatter of its patches."""
    total = gather(moments)
    size = np.abs(total) + TINY
    weights = np.abs(moments)
    effective_patches = (gather(weights) + TINY) ** 2 / (gather(weights**2) + TINY)

    def covariance(partners: np.ndarray) -> np.ndarray:
        """Return it for the parts at right angles to each total. Unsquared weights allow for the overlap."""
        turned_back = (total.conj() / size) ** 2
        return (gather(moments * partners.conj()) - gather(moments * partners) * turned_back).real / 2

    # A target on a border gives neighbours large errors that cancel in their sum. Where a cell holds few targets,
    # the whole scene's scatter sets its error, so that the cells count by their weight and those errors still cancel.
    own = np.maximum(covariance(moments), 0)
    of_scene = np.clip(covariance(neighbourhood_sum(moments)).sum(), _LEAST_POOLED * own.sum(), own.sum())
    pooled = of_scene / size.sum() * size
    own_share = effective_patches**2 / (effective_patches**2 + _ENOUGH_PATCHES**2)
    floor = (_LONE_TARGET * size.max() * size) / (1 + effective_patches.sum()) ** 2
    return np.sqrt(own_share * own + (1 - own_share) * pooled + floor) / size
