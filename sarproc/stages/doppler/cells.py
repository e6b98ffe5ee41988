"""Gathering the moments of ground patches into cells of time and range, each with a centroid and its error."""

from dataclasses import dataclass

import numpy as np

from sarproc.base.numbers import TINY
from sarproc.datatypes.centroid import CentroidCells
from sarproc.dsp.interpolation import hat_weights
from sarproc.stages.doppler.trend import CentroidModel
from sarproc.stages.doppler.weighting import neighbourhood_sum

_MOST_COLUMNS = 12  # Chosen: cells across the swath.
_LEAST_PATCHES = (4, 5)  # Chosen: in a cell, along time and along range.
_ENOUGH_PATCHES = 10  # Chosen: a cell that so many patches carry takes half its error from its own scatter.
_LEAST_POOLED = 0.03  # Chosen: neighbours' errors are not trusted to cancel to less than this share of their variance.
_LONE_TARGET = 0.01  # Chosen: rad², the variance left to a scene whose one target shows no scatter.
_WORST_PHASE = 1  # Chosen: rad. A cell with a larger error says nothing.
_FAINTEST_CELL = 0.002  # Chosen: of the strongest cell's moment.
_NO_MOMENT = 1e-20  # Chosen: a moment that is only rounding.


@dataclass(frozen=True)
class _Gathering:
    """Overlapping triangular weights, which sum to one for every patch."""

    down: np.ndarray  # (cell rows, patch rows)
    across: np.ndarray  # (cell columns, patch columns)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """From (patch rows, patch columns) to a flat array of each cell's sum."""
        return np.einsum("ar,rb->ab", self.down, np.einsum("rc,bc->rb", values, self.across)).ravel()


def _triangles(patches: int, cells: int) -> np.ndarray:
    centres = (np.arange(cells) + 0.5) * patches / cells - 0.5
    return hat_weights(np.arange(patches), centres)


def gather_into_cells(
    moments: np.ndarray, times: np.ndarray, ranges: np.ndarray, trend: CentroidModel, path_hz: float, cell_s: float
) -> CentroidCells:
    """`moments` is (times, ranges). A whole turn of their phase is `path_hz` from the trend."""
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
    hz = trend.at(cell_times, cell_ranges) + np.angle(total[kept]) * hz_per_radian
    return CentroidCells(cell_times, cell_ranges, hz, phase_sigma[kept] * hz_per_radian)


def _phase_errors(moments: np.ndarray, gather: _Gathering) -> np.ndarray:
    """In radians, of each cell's summed moment, from the scatter of its patches."""
    total = gather(moments)
    size = np.abs(total) + TINY
    weights = np.abs(moments)
    effective_patches = (gather(weights) + TINY) ** 2 / (gather(weights**2) + TINY)

    def covariance(partners: np.ndarray) -> np.ndarray:
        """Of the parts across each total. The triangles are not squared, which allows for the cells' overlap."""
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
