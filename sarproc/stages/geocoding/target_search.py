"""Finding control points in the image as bright targets."""

import numpy as np

from sarproc.base.errors import DataError
from sarproc.datatypes.image import Image
from sarproc.dsp.chip import Chip

_SEARCH_M = np.array([8000.0, 3000.0])  # Chosen: along track and across, on the ground.
_AGREEMENT_M = np.array([100.0, 150.0])  # Chosen: an orbit's error moves all points alike to within this.
_CANDIDATES = 8  # Chosen: for each point.
_BRIGHT = 40  # Chosen: times the mean power. Speckle reaches about 16 in a search area.
_FAINTEST_CANDIDATE = 0.01  # Chosen: of the brightest, whose sidelobes are fainter still.
_PEAK_RADIUS = 16  # Chosen: pixels that belong to one target.
_WORTH_OF_A_MATCH = 20  # Chosen: against the logarithm of its brightness, so that more matches always win.


def find_targets(image: Image, predicted: np.ndarray) -> np.ndarray:
    """For each predicted line and sample, (n, 2), the bright peak whose offset most of the others share, or NaN."""
    metres_a_pixel = np.array(image.geometry.ground_steps())
    candidates = [_bright_peaks(image, centre, _SEARCH_M / metres_a_pixel) for centre in predicted]
    offsets = [peaks[:, :2] - centre for peaks, centre in zip(candidates, predicted, strict=True)]

    def matches(offset: np.ndarray) -> list[np.ndarray | None]:
        """Each point's brightest candidate that has about this offset."""
        agreeing = [np.all(np.abs(own - offset) < _AGREEMENT_M / metres_a_pixel, axis=1) for own in offsets]
        return [peaks[near][0] if near.any() else None for peaks, near in zip(candidates, agreeing, strict=True)]

    def worth(matched: list[np.ndarray | None]) -> float:
        return sum(_WORTH_OF_A_MATCH + np.log(peak[2]) for peak in matched if peak is not None)

    best = max(map(matches, np.concatenate(offsets)), key=worth, default=[None] * len(predicted))
    if sum(peak is not None for peak in best) == 1 and sum(len(peaks) > 0 for peaks in candidates) > 1:
        raise DataError(
            "geocoding.control_points: the bright targets near the points agree on no offset; give their line and"
            " sample"
        )
    return np.array([(np.nan, np.nan) if peak is None else Chip(image, *peak[:2]).peak() for peak in best])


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
