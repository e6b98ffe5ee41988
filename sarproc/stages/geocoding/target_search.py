"""Finding control points in the image as bright targets.

An orbit's error moves all points alike. So the offset that most points share is found first, in wide windows around
a few of them, and then every point is sought in a narrow window at that offset.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from sarproc.datatypes.image import Image
from sarproc.dsp.chip import Chip

_SEARCH_M = np.array([8000.0, 3000.0])  # Chosen: along track and across, on the ground.
_AGREEMENT_M = np.array([100.0, 150.0])  # Chosen: an orbit's error moves all points alike to within this.
_BACKGROUND_PIXELS = 64  # Chosen: a narrow window reaches so far, for its mean power.
_CANDIDATES = 8  # Chosen: for each point.
_BRIGHT = 40  # Chosen: times the mean power. Speckle reaches about 16 in a search area.
_FAINTEST_CANDIDATE = 0.01  # Chosen: of the brightest, whose sidelobes are fainter still.
_PEAK_RADIUS = 16  # Chosen: pixels that belong to one target.
_WIDE_SEARCHES = 48  # Chosen: points. If so many show no offset, more would not.
_BY_CHANCE = 2  # Derived: two points among bright clutter share an offset once in 25 times, and three once in 5000.
_CLEARLY_BRIGHTER = 2  # Chosen: times a rival's power, where both match as many points.


@dataclass(frozen=True, eq=False)
class SharedOffset:
    """From where points were predicted to the bright targets that match most of them."""

    pixels: np.ndarray  # (2,): lines and samples
    matches: int  # points
    rivals: int  # candidates at other offsets that do about as well


def shared_offset(image: Image, predicted: np.ndarray, progress: Callable[[float], None]) -> SharedOffset | None:
    """For points predicted at lines and samples (n, 2). None if no bright target lies near any."""
    metres_per_pixel = np.array(image.geometry.ground_steps())
    reach = _SEARCH_M / metres_per_pixel
    within_reach = predicted[np.all((predicted > -reach) & (predicted < image.shape + reach), axis=1)]
    searched = within_reach[
        np.unique(np.linspace(0, len(within_reach) - 1, _WIDE_SEARCHES).astype(int))[: len(within_reach)]
    ]
    peaks = []
    for number, centre in enumerate(searched, 1):
        peaks.append(_bright_peaks(image, centre, reach))
        progress(number / len(searched))
    if not any(len(found) for found in peaks):
        return None
    point_of = np.repeat(np.arange(len(peaks)), [len(found) for found in peaks])
    offsets = np.concatenate(peaks)[:, :2] - searched[point_of]
    log_brightness = np.log(np.concatenate(peaks)[:, 2])

    # For each candidate: every point's brightest candidate that has about the same offset.
    in_tolerances = offsets * metres_per_pixel / _AGREEMENT_M
    neighbours = cKDTree(in_tolerances).query_ball_point(in_tolerances, 1, p=np.inf, return_sorted=True)
    parties = [np.array(near)[np.unique(point_of[near], return_index=True)[1]] for near in neighbours]
    matches = np.array([len(party) for party in parties])
    levels = np.array([log_brightness[party].mean() for party in parties])
    best = np.lexsort((levels, matches))[-1]

    elsewhere = np.abs(in_tolerances - in_tolerances[best]).max(1) > 1
    as_good = (matches == matches[best]) & (
        (matches <= _BY_CHANCE) | (levels > levels[best] - np.log(_CLEARLY_BRIGHTER))
    )
    return SharedOffset(np.median(offsets[parties[best]], 0), int(matches[best]), int(np.sum(elsewhere & as_good)))


def target_at(image: Image, expected: np.ndarray) -> np.ndarray:
    """Line and sample of the brightest target that is about where it is `expected`; NaN if there is none."""
    tolerance = _AGREEMENT_M / np.array(image.geometry.ground_steps())
    for line, sample, _ in _bright_peaks(image, expected, np.maximum(tolerance, _BACKGROUND_PIXELS)):
        if np.all(np.abs([line, sample] - expected) < tolerance):
            return np.array(Chip(image, line, sample).peak())
    return np.full(2, np.nan)


def _bright_peaks(image: Image, centre: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """(n, 3): line, sample and power over the mean, of the brightest separate peaks around `centre`."""
    top, left = np.clip(centre - reach, 0, image.shape).astype(int)
    bottom, right = np.clip(centre + reach, 0, image.shape).astype(int)
    power = np.abs(image.read(slice(top, bottom), slice(left, right))) ** 2
    mean = power[power > 0].mean() if power.any() else np.inf
    peaks: list[tuple[float, float, float]] = []
    while len(peaks) < _CANDIDATES and power.size and power.max() > _BRIGHT * mean:
        row, column = np.unravel_index(np.argmax(power), power.shape)
        brightness = power[row, column] / mean
        if peaks and brightness < _FAINTEST_CANDIDATE * peaks[0][2]:
            break
        peaks.append((top + row, left + column, brightness))
        rows = slice(max(row - _PEAK_RADIUS, 0), row + _PEAK_RADIUS + 1)
        columns = slice(max(column - _PEAK_RADIUS, 0), column + _PEAK_RADIUS + 1)
        power[rows, columns] = 0
    return np.array(peaks, float).reshape(-1, 3)
