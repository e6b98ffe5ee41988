"""An orbit correction from ground points whose place in the image is given, or is found there."""

import numpy as np

from sarproc import report
from sarproc.base import times
from sarproc.base.errors import DataError
from sarproc.base.progress import Progress
from sarproc.datatypes.image import Image, ImageGeometry
from sarproc.datatypes.terrain import Points
from sarproc.report.diagnostics import Diagnostics
from sarproc.stages.geocoding.correction.adjustment import STEADY, Adjustment, Fit
from sarproc.stages.geocoding.correction.gcp_search import sight

_PRIOR_M = np.array([10_000.0, 2000.0, 1000.0])  # Chosen: the errors of a poor orbit along track, across and in radius.
_PIXEL_SIGMA = 0.3  # Derived: the RMS error of a place that is rounded to whole pixels.
_STEPS = 4  # Chosen: of Gauss and Newton's method. The problem is nearly linear.
_SETTLED_M = 1.0  # Chosen: the last step must be shorter than this.
_ABSURD = 60  # Chosen: times the prior.
_SUSPECT_PIXELS = 3.0  # Chosen: ten standard errors. A point with a larger residual is warned of.
_UNCHECKED_LEVERAGE = 0.9  # Chosen: the fit takes up so much of a point's error that its residual hardly shows it.
_LARGE_SHIFT_M = 1000  # Chosen: a moved grid gives a kilometre or more, and only the poorest orbits do.
_MOST_NAMED = 5  # Chosen: points in one warning.
_CONTRADICTION = 4  # Chosen: times the errors of the points and of a registration together.


def adjust(image: Image, points: Points, registration: report.Registration | None, progress: Progress) -> Diagnostics:
    """The correction is in the account's report. It adds to any registration, which `image` has already.

    The points must have heights.
    """
    geometry = image.geometry
    sightings = sight(image, points, progress)
    used = np.isfinite(sightings.pixels[:, 0])
    seen = sightings.pixels[used]
    places = points.ecef[used]
    fit, error_m = _least_squares(geometry, places, seen)

    metres_per_pixel = np.array([geometry.ground_steps(*pixel) for pixel in seen])
    shift_m = np.mean(_misfit(geometry, places, seen) * metres_per_pixel, 0)
    residuals_m = np.full(sightings.pixels.shape, np.nan)
    residuals_m[used] = _misfit(geometry.displaced(fit.correction), places, seen) * metres_per_pixel
    size = (
        f"the control points move the map by {np.hypot(*shift_m):.1f} m: {-shift_m[0]:+.1f} m along track and"
        f" {-shift_m[1]:+.1f} m in ground range"
    )
    return Diagnostics(
        warnings=(
            *sightings.warnings,
            *_suspects(points, residuals_m, geometry),
            *_doubts(points, fit, used, shift_m, size),
            *_against_registration(registration, float(np.hypot(*shift_m)), error_m),
        ),
        notes=(*points.notes, *sightings.notes, size),
        report=report.Sections(control_points=_section(points, fit, error_m, sightings.pixels, residuals_m, geometry)),
    )


def _misfit(geometry: ImageGeometry, places: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """(points, 2): the lines and samples at which Earth-fixed `places` are seen, less those that are predicted."""
    return seen - np.stack(geometry.pixel(places), 1)


def _least_squares(geometry: ImageGeometry, places: np.ndarray, seen: np.ndarray) -> tuple[Fit, float]:
    """The fit, and the error that it leaves on the map: by the points' rounding, or their residuals if greater."""
    weights = np.tile(np.eye(2) / _PIXEL_SIGMA**2, (len(places), 1, 1))
    correction = np.zeros(STEADY)
    for _ in range(_STEPS):
        adjustment = Adjustment(geometry, places, seen, correction, _PRIOR_M)
        fit = adjustment.fit(weights)
        correction = fit.correction
        if np.abs(correction / _PRIOR_M).max() > _ABSURD:
            raise DataError("geocoding.control_points: the points do not fit this scene; check their coordinates")
    scatter = np.sqrt(np.sum(fit.residuals**2) / max(fit.residuals.size - STEADY, 1))
    return fit, adjustment.map_error_m(fit.covariance) * max(scatter / _PIXEL_SIGMA, 1)


def _against_registration(registration: report.Registration | None, shift_m: float, error_m: float) -> list[str]:
    if not (registration and registration.map_error_m):
        return []
    if shift_m < _CONTRADICTION * np.hypot(registration.map_error_m, error_m):
        return []
    return [
        f"the control points put the map {shift_m:.0f} m from where geocoding.reference does, and were followed; one of"
        " the two is out of place"
    ]


def _suspects(points: Points, residuals_m: np.ndarray, geometry: ImageGeometry) -> list[str]:
    """One warning for the points that were not found, and one for those that do not fit."""

    def listed(words: list[str]) -> str:
        more = f" and {len(words) - _MOST_NAMED} more" if len(words) > _MOST_NAMED else ""
        return ", ".join(words[:_MOST_NAMED]) + more

    warnings = []
    if missing := [points.names[index] for index in np.flatnonzero(np.isnan(residuals_m[:, 0]))]:
        warnings.append(f"control point {listed(missing)} was not found as a bright target, and was left out")
    pixels_off = np.nan_to_num(np.hypot(*(residuals_m / geometry.ground_steps()).T))
    worst_first = [index for index in np.argsort(-pixels_off) if pixels_off[index] > _SUSPECT_PIXELS]
    if astray := [f"{points.names[index]} is {np.hypot(*residuals_m[index]):.0f} m off" for index in worst_first]:
        warnings.append(f"control point {listed(astray)} after the correction; a wrong point shifts the whole map")
    return warnings


def _doubts(points: Points, fit: Fit, used: np.ndarray, shift_m: np.ndarray, size: str) -> list[str]:
    doubts = []
    if used.sum() < STEADY and fit.leverages.max() > _UNCHECKED_LEVERAGE:
        doubts.append(f"{size}, and no spare point checks that; give three or more control points")
    elif points.given_by_pixel_alone[used].all() and np.hypot(*shift_m) > _LARGE_SHIFT_M:
        doubts.append(
            f"{size}. So would lines and samples that were read from another slc.h5, with no residual to show it;"
            " azimuth_time and slant_range_m hold for any"
        )
    if fit.step_m > _SETTLED_M:
        doubts.append(f"the orbit's correction still moved by {fit.step_m:.0f} m after {_STEPS} steps")
    return doubts


def _section(
    points: Points, fit: Fit, error_m: float, seen: np.ndarray, residuals_m: np.ndarray, geometry: ImageGeometry
) -> report.ControlPoints:
    along, across, radial = fit.correction.tolist()
    along_sigma, across_sigma, radial_sigma = report.rounded(fit.sigma, 2)
    rows = report.rounded(np.column_stack([seen, geometry.slant_range(seen[:, 1]), residuals_m]), 3)
    return report.ControlPoints(
        along_track_m=along,
        across_track_m=across,
        radial_m=radial,
        along_track_sigma_m=along_sigma,
        across_track_sigma_m=across_sigma,
        radial_sigma_m=radial_sigma,
        map_error_m=round(error_m, 2),
        points=[
            report.ControlPoint(
                name=name,
                line=line,
                sample=sample,
                azimuth_time=None if line is None else times.iso(geometry.epoch, float(geometry.time(line))),
                slant_range_m=slant_range,
                along_track_residual_m=ahead,
                ground_range_residual_m=beyond,
            )
            for name, (line, sample, slant_range, ahead, beyond) in zip(points.names, rows, strict=True)
        ],
    )
