"""An orbit correction from ground points whose place in the image is given, or is found there."""

from dataclasses import dataclass

import numpy as np

from sarproc.base.errors import DataError
from sarproc.datatypes import report
from sarproc.datatypes.image import Image
from sarproc.datatypes.image_geometry import ImageGeometry
from sarproc.datatypes.terrain import Points
from sarproc.stages.geocoding.target_search import find_targets

_PRIOR_M = np.array([10_000.0, 2000.0, 1000.0])  # Chosen: the errors of a poor orbit along track, across and in radius.
_PIXEL_SIGMA = 0.3  # Derived: the RMS error of a place that is rounded to whole pixels.
_STEPS = 4  # Chosen: of Gauss and Newton's method. The problem is nearly linear.
_SETTLED_M = 1.0  # Chosen: the last step must be shorter than this.
_DIFFERENCE_M = 10  # Chosen: for derivatives by finite differences.
_ABSURD = 60  # Chosen: times the prior.
_SUSPECT_PIXELS = 3.0  # Chosen: ten standard errors. A point with a larger residual is warned of.


@dataclass(frozen=True, eq=False)
class Adjustment:
    section: report.ControlPoints
    warnings: tuple[str, ...]


def adjust(image: Image, points: Points) -> Adjustment:
    """Least squares with a prior, so that what the points do not determine stays near zero."""
    geometry = image.geometry
    seen = _pixels_of(points, image)
    used = np.isfinite(seen[:, 0])
    if not used.any():
        raise DataError(
            "geocoding.control_points: no bright target was found near any point; give their line and sample"
        )

    def misfit(correction: np.ndarray) -> np.ndarray:
        """(points, 2), in pixels."""
        return seen - np.stack(geometry.displaced(correction).pixel(points.ecef), 1)

    correction = np.zeros(3)
    for _ in range(_STEPS):
        here = misfit(correction)[used].ravel()
        changes = [here - misfit(correction + _DIFFERENCE_M * axis)[used].ravel() for axis in np.eye(3)]
        design = np.stack(changes, 1) / _DIFFERENCE_M / _PIXEL_SIGMA
        normal = design.T @ design + np.diag(_PRIOR_M**-2)
        step = np.linalg.solve(normal, design.T @ here / _PIXEL_SIGMA - correction / _PRIOR_M**2)
        correction += step
        if np.abs(correction / _PRIOR_M).max() > _ABSURD:
            raise DataError("geocoding.control_points: the points do not fit this scene; check their coordinates")

    residuals_m = misfit(correction) * [geometry.ground_steps(*np.nan_to_num(pixel)) for pixel in seen]
    warnings = _suspect_points(points, residuals_m, geometry)
    if np.abs(step).max() > _SETTLED_M:
        warnings.append(f"the orbit's correction still moved by {np.abs(step).max():.0f} m after {_STEPS} steps")
    sigma_m = np.sqrt(np.linalg.inv(normal).diagonal())
    return Adjustment(_section(points, correction, sigma_m, seen, residuals_m), tuple(warnings))


def _pixels_of(points: Points, image: Image) -> np.ndarray:
    """(points, 2): line and sample as given, or as found; NaN for a point that was not found."""
    lines, samples = image.shape
    for name, (line, sample) in zip(points.names, points.pixels, strict=True):
        if line < -1 or line > lines or sample < -1 or sample > samples:
            raise DataError(
                f"geocoding.control_points: {name} lies outside the image's {lines} lines and {samples} samples"
            )
    seen = points.pixels.copy()
    sought = np.isnan(seen[:, 0])
    if sought.any():
        predicted = np.stack(image.geometry.pixel(points.ecef), 1)
        known_offset = np.zeros(2) if sought.all() else np.median((seen - predicted)[~sought], 0)
        seen[sought] = find_targets(image, predicted[sought] + known_offset)
    return seen


def _suspect_points(points: Points, residuals_m: np.ndarray, geometry: ImageGeometry) -> list[str]:
    warnings = []
    for name, residual in zip(points.names, residuals_m, strict=True):
        if np.isnan(residual[0]):
            warnings.append(f"control point {name} was not found as a bright target, and was left out")
        elif np.hypot(*(residual / geometry.ground_steps())) > _SUSPECT_PIXELS:
            warnings.append(
                f"control point {name} is {np.hypot(*residual):.0f} m off after the correction; a wrong point shifts"
                " the whole map"
            )
    return warnings


def _section(
    points: Points, correction: np.ndarray, sigma_m: np.ndarray, seen: np.ndarray, residuals_m: np.ndarray
) -> report.ControlPoints:
    along, across, radial = correction.tolist()
    along_sigma, across_sigma, radial_sigma = report.rounded(sigma_m, 2)
    rows = report.rounded(np.hstack([seen, residuals_m]), 3)
    return report.ControlPoints(
        along_track_m=along,
        across_track_m=across,
        radial_m=radial,
        along_track_sigma_m=along_sigma,
        across_track_sigma_m=across_sigma,
        radial_sigma_m=radial_sigma,
        points=[
            report.ControlPoint(
                name=name, line=line, sample=sample, along_track_residual_m=ahead, ground_range_residual_m=beyond
            )
            for name, (line, sample, ahead, beyond) in zip(points.names, rows, strict=True)
        ],
    )
