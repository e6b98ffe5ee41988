"""Correcting an image's place from ground control points (GCPs)."""

import numpy as np

from sarproc.base import times
from sarproc.base.errors import DataError
from sarproc.base.messages import Message, note, warning
from sarproc.base.progress import Progress
from sarproc.datatypes import report
from sarproc.datatypes.diagnostics import Diagnostics
from sarproc.datatypes.image import Image, ImageGeometry, Placement
from sarproc.datatypes.terrain import Points
from sarproc.geometry.correction import Correction
from sarproc.stages.geocoding.correction.adjustment import (
    LINEAR_M,
    ORBIT,
    Adjustment,
    Allowance,
    Fit,
    about_timing,
    least_model,
    section_fields,
    variance_of,
)
from sarproc.stages.geocoding.correction.registration import PRIOR
from sarproc.stages.geocoding.correction.targets import observe

# A poor orbit's errors. The clock and the range are left free, and the drift is never fitted.
_PRIOR = PRIOR._replace(along_m=10_000, across_m=2000, radial_m=1000)
_PIXEL_SIGMA = 0.3  # Derived: a place that is rounded to whole pixels has this RMS error.
_CHECKED_POINTS = 3  # With fewer, no spare point checks the fit.
_ABSURD = 60  # A correction of this many times the prior is refused.
_SUSPECT_PIXELS = 3.0  # A point with a larger residual, which is ten standard errors, is warned of.
_UNCHECKED_LEVERAGE = 0.9  # If the fit takes up this share of a point's error, its residual hardly shows it.
_LARGE_SHIFT_M = 1000  # A moved grid gives a kilometre or more, and only the poorest orbits do.
_MOST_NAMED = 5
_CONTRADICTION = 4  # GCPs contradict a registration if they differ by this many times both errors.


def adjust(
    image: Image, points: Points, registration: report.Registration | None, allowance: Allowance, progress: Progress
) -> Placement:
    """Fit the image's place to points that have heights. The correction adds to any registration, which it has."""
    geometry = image.geometry
    pixels, of_search = observe(image, points, progress)
    used = np.isfinite(pixels[:, 0])
    seen = pixels[used]
    places = points.ecef[used]
    fit, error_m, left_m = _least_squares(geometry, places, seen, allowance)

    metres_per_pixel = np.array([geometry.ground_steps(*pixel) for pixel in seen])
    shift_m = np.mean(_misfit(geometry, places, seen) * metres_per_pixel, 0)
    residuals_m = np.full(pixels.shape, np.nan)
    residuals_m[used] = _misfit(geometry.displaced(fit.correction), places, seen) * metres_per_pixel
    size = (
        f"the control points move the map by {np.hypot(*shift_m):.1f} m: {-shift_m[0]:+.1f} m along track and"
        f" {-shift_m[1]:+.1f} m in ground range"
    )
    messages = (
        *(note("control_points_table", text) for text in points.notes),
        *of_search,
        *_suspects(points, residuals_m, geometry),
        *_weaknesses(points, fit, used, shift_m, size),
        *about_timing(left_m, allowance, "control_points_timing"),
        *_against_registration(registration, float(np.hypot(*shift_m)), error_m),
        note("control_points_applied", size),
    )
    section = _section(points, fit, error_m, pixels, residuals_m, image.uncorrected.geometry)
    return Placement((fit.correction,), Diagnostics(messages, report=report.Sections(control_points=section)))


def _misfit(geometry: ImageGeometry, places: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Return (points, 2): the lines and samples at which `places` are seen, less those that are predicted."""
    return seen - np.stack(geometry.pixel(places), 1)


def _least_squares(
    geometry: ImageGeometry, places: np.ndarray, seen: np.ndarray, allowance: Allowance
) -> tuple[Fit, float, float]:
    """Return the fit, its error on the map from rounding or else from the residuals, and what the orbit would mend."""
    weights = np.tile(np.eye(2) / _PIXEL_SIGMA**2, (len(places), 1, 1))
    adjustment = Adjustment(geometry, places, seen, _PRIOR, Correction())
    if np.abs(np.divide(adjustment.fit(weights, ORBIT).correction, _PRIOR)).max() > _ABSURD:
        raise DataError("geocoding.control_points: the points do not fit this scene; check their coordinates")
    sigma_m = _PIXEL_SIGMA * geometry.ground_steps()[1]
    adjustment, model, left_m = least_model(adjustment, weights, ORBIT, allowance, sigma_m)
    fit = adjustment.fit(weights, model)
    error_m = adjustment.map_error_m(fit.covariance * max(variance_of(fit, weights), 1))
    return fit, float(np.hypot(error_m, left_m)), left_m


def _against_registration(registration: report.Registration | None, shift_m: float, error_m: float) -> list[Message]:
    if not (registration and registration.map_error_m):
        return []
    if shift_m < _CONTRADICTION * np.hypot(registration.map_error_m, error_m):
        return []
    return [
        warning(
            "control_points_contradict",
            f"the control points put the map {shift_m:.0f} m from where geocoding.reference does, and were followed;"
            " one of the two is out of place",
        )
    ]


def _suspects(points: Points, residuals_m: np.ndarray, geometry: ImageGeometry) -> list[Message]:
    """Warn once of the points that were not found, and once of those that do not fit."""

    def listed(words: list[str]) -> str:
        more = f" and {len(words) - _MOST_NAMED} more" if len(words) > _MOST_NAMED else ""
        return ", ".join(words[:_MOST_NAMED]) + more

    warnings = []
    if missing := [points.names[index] for index in np.flatnonzero(np.isnan(residuals_m[:, 0]))]:
        warnings.append(
            warning(
                "control_points_missing",
                f"control point {listed(missing)} was not found as a bright target, and was left out",
            )
        )
    pixels_off = np.nan_to_num(np.hypot(*(residuals_m / geometry.ground_steps()).T))
    worst_first = [index for index in np.argsort(-pixels_off) if pixels_off[index] > _SUSPECT_PIXELS]
    if astray := [f"{points.names[index]} is {np.hypot(*residuals_m[index]):.0f} m off" for index in worst_first]:
        warnings.append(
            warning(
                "control_points_astray",
                f"control point {listed(astray)} after the correction; a wrong point shifts the whole map",
            )
        )
    return warnings


def _weaknesses(points: Points, fit: Fit, used: np.ndarray, shift_m: np.ndarray, size: str) -> list[Message]:
    found = []
    if used.sum() < _CHECKED_POINTS and fit.leverages.max() > _UNCHECKED_LEVERAGE:
        found.append(
            warning(
                "control_points_unchecked", f"{size}, and no spare point checks that; give three or more control points"
            )
        )
    elif points.given_by_pixel_alone[used].all() and np.hypot(*shift_m) > _LARGE_SHIFT_M:
        found.append(
            warning(
                "control_points_unchecked",
                f"{size}. So would lines and samples that were read from another slc.h5, with no residual to show it;"
                " azimuth_time and slant_range_m hold for any",
            )
        )
    if fit.step_m > LINEAR_M:
        found.append(
            warning(
                "control_points_unsettled",
                f"the control points' correction did not settle, and last moved by {fit.step_m:.0f} m",
            )
        )
    return found


def _section(
    points: Points, fit: Fit, error_m: float, seen: np.ndarray, residuals_m: np.ndarray, geometry: ImageGeometry
) -> report.ControlPoints:
    """`geometry` is that of the focus, whose times and ranges hold whatever is corrected."""
    rows = report.rounded(np.column_stack([seen, geometry.slant_range(seen[:, 1]), residuals_m]), 3)
    return report.ControlPoints(
        **section_fields(fit.correction, fit.covariance),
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
