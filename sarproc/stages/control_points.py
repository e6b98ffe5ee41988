"""An orbit correction from ground points whose place in the image is given, or is found there."""

from dataclasses import dataclass

import numpy as np

from sarproc.errors import DataError
from sarproc.image import Image, Pixels, Points
from sarproc.quality.response import Chip

PRIOR_M = np.array([10_000.0, 2000.0, 1000.0])  # along track, across it, in radius
_SEARCH_M = (8000.0, 3000.0)  # along and across, on the ground
_PIXEL_SIGMA = 0.3
_CANDIDATES = 8


@dataclass(frozen=True, eq=False)
class Adjustment:
    correction_m: np.ndarray  # along track, across it, in radius
    sigma_m: np.ndarray
    pixels: np.ndarray  # (points, 2): line and sample used; NaN for a point that was not found
    residuals_m: np.ndarray  # (points, 2): along and across on the ground, after the correction


def adjust(image: Image, pixels: Pixels, points: Points) -> Adjustment:
    """Least squares with a prior, so that what the points do not determine stays near zero."""
    ground, seen = points.ecef, points.pixels.copy()
    for name, (line, sample) in zip(points.names, seen, strict=True):
        if line < -1 or line > image.lines or sample < -1 or sample > image.samples:
            raise DataError(
                f"geocoding.control_points: {name} lies outside the image's {image.lines} lines and {image.samples}"
                " samples"
            )
    sought = np.isnan(seen[:, 0])
    if sought.any():
        known = seen[~sought] - np.stack(image.pixel(ground), 1)[~sought]
        seen[sought] = _find(image, pixels, ground[sought], np.median(known, 0) if len(known) else np.zeros(2))
    used = np.isfinite(seen[:, 0])
    if not used.any():
        raise DataError(
            "geocoding.control_points: no bright target was found near any point; give their line and sample"
        )

    def misfit(correction: np.ndarray) -> np.ndarray:
        return seen - np.stack(image.displaced(correction).pixel(ground), 1)

    correction = np.zeros(3)
    for _ in range(4):
        here = misfit(correction)[used].ravel()
        design = (
            np.stack([here - misfit(correction + 10 * unit)[used].ravel() for unit in np.eye(3)], 1) / 10 / _PIXEL_SIGMA
        )
        normal = design.T @ design + np.diag(PRIOR_M**-2)
        correction += np.linalg.solve(normal, design.T @ here / _PIXEL_SIGMA - correction / PRIOR_M**2)
        if np.abs(correction / PRIOR_M).max() > 60:
            raise DataError("geocoding.control_points: the points do not fit this scene; check their coordinates")
    steps = np.array([image.ground_steps(*np.nan_to_num(pixel)) for pixel in seen])
    return Adjustment(correction, np.sqrt(np.linalg.inv(normal).diagonal()), seen, misfit(correction) * steps)


def _find(image: Image, pixels: Pixels, ground: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """For each point the bright peak whose offset from its prediction most of the others share."""
    predicted = np.stack(image.pixel(ground), 1) + offset
    steps = np.array(image.ground_steps())
    peaks = [_peaks(image, pixels, centre, np.array(_SEARCH_M) / steps) for centre in predicted]
    tolerance = np.array([100.0, 150.0]) / steps  # an orbit error moves all points nearly alike

    def matches(shift: np.ndarray) -> list[np.ndarray | None]:
        near = [
            found[np.all(np.abs(found[:, :2] - centre - shift) < tolerance, axis=1)]
            for found, centre in zip(peaks, predicted, strict=True)
        ]
        return [found[0] if len(found) else None for found in near]

    shifts = [peak[:2] - centre for found, centre in zip(peaks, predicted, strict=True) for peak in found]
    options = [matches(shift) for shift in shifts] or [[None] * len(ground)]
    best = max(options, key=lambda option: sum(20 + np.log(peak[2]) for peak in option if peak is not None))
    if sum(peak is not None for peak in best) == 1 and sum(len(found) > 0 for found in peaks) > 1:
        raise DataError(
            "geocoding.control_points: the bright targets near the points agree on no offset; give their line and"
            " sample"
        )
    return np.array(
        [(np.nan, np.nan) if peak is None else Chip(image, pixels, peak[0], peak[1]).peak() for peak in best]
    )


def _peaks(image: Image, pixels: Pixels, centre: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """(n, 3): line, sample and power over the mean, of the brightest separate peaks around `centre`."""
    first, stop = (
        np.clip(edge, 0, [image.lines, image.samples]).astype(int) for edge in (centre - reach, centre + reach)
    )
    power, found = np.abs(pixels(slice(first[0], stop[0]), slice(first[1], stop[1]))) ** 2, list[tuple[float, ...]]()
    level = power[power > 0].mean() if power.any() else np.inf
    while len(found) < _CANDIDATES and power.size and power.max() > 40 * level:
        i, j = np.unravel_index(np.argmax(power), power.shape)
        if found and power[i, j] / level < 0.01 * found[0][2]:
            break
        found.append((first[0] + i, first[1] + j, power[i, j] / level))
        power[max(i - 16, 0) : i + 17, max(j - 16, 0) : j + 17] = 0
    return np.array(found, float).reshape(-1, 3)
