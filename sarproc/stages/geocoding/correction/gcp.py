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
_SUSPECT_PIXELS = 3.0  # A point with a larger residual, which is ten standard errors, may be astray.
_STANDS_OUT = 4  # It is left out if that is this many times the others' median. Else the stated error holds it.
_MOST_ASTRAY = 0.3  # At most this share of the points is left out.
_UNFITTABLE_PIXELS = 500  # No orbit moves one point so much further than the others.
_WRONG_PIXELS = 12  # No one picks a place so badly, so a larger residual is refused.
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
    is_found = np.isfinite(pixels[:, 0])
    used = _agreeing(points, pixels, geometry, allowance)
    seen = pixels[used]
    places = points.ecef[used]
    fit, error_m, left_m = _least_squares(geometry, places, seen, allowance)
    if fit.step_m > LINEAR_M:
        raise DataError(
            f"geocoding.control_points: their correction did not settle, and last moved by {fit.step_m:.0f} m"
        )

    metres_per_pixel = np.array([geometry.ground_steps(*pixel) for pixel in seen])
    shift_m = np.mean(_misfit(geometry, places, seen) * metres_per_pixel, 0)
    residuals_m = np.full(pixels.shape, np.nan)
    residuals_m[used] = _misfit(geometry.displaced(fit.correction), places, seen) * metres_per_pixel
    _require_agreement(registration, float(np.hypot(*shift_m)), error_m)
    size = (
        f"the control points move the map by {np.hypot(*shift_m):.1f} m: {-shift_m[0]:+.1f} m along track and"
        f" {-shift_m[1]:+.1f} m in ground range"
    )
    messages = (
        *(note("control_points_table", text) for text in points.notes),
        *of_search,
        *_left_out(points, ~is_found, "control_points_missing", "was not found as a bright target"),
        *_left_out(points, is_found & ~used, "control_points_astray", "does not fit the others"),
        *_weaknesses(points, fit, used, shift_m, size),
        *about_timing(left_m, allowance, "control_points_timing"),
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


def _agreeing(points: Points, pixels: np.ndarray, geometry: ImageGeometry, allowance: Allowance) -> np.ndarray:
    """Tell which points to use. One that is astray is left out, if enough others show which it is."""
    used = np.isfinite(pixels[:, 0])
    fewest = max(_CHECKED_POINTS, (1 - _MOST_ASTRAY) * used.sum())

    def pixels_off(fitted: np.ndarray) -> np.ndarray:
        given = points.ecef[fitted], pixels[fitted]
        misfit = _misfit(geometry, *given)
        from_others = np.hypot(*(misfit - np.median(misfit, 0)).T)
        if from_others.max() > _UNFITTABLE_PIXELS:
            return from_others
        return np.hypot(
            *_misfit(geometry.displaced(_least_squares(geometry, *given, allowance)[0].correction), *given).T
        )

    off = pixels_off(used)
    while off.max() > _SUSPECT_PIXELS and used.sum() > fewest:
        # A wrong point pulls the fit towards itself, so it need not be the furthest from that.
        suspects = np.flatnonzero(used)[np.argsort(-off)[:_MOST_NAMED]]
        trials = [used & (np.arange(len(used)) != suspect) for suspect in suspects]
        others, others_off = min(((one, pixels_off(one)) for one in trials), key=lambda trial: np.sum(trial[1] ** 2))
        if off.max() < _STANDS_OUT * np.median(others_off):
            break
        used = others
        off = others_off
    if off.max() > _WRONG_PIXELS:
        name = points.names[np.flatnonzero(used)[np.argmax(off)]]
        raise DataError(
            f"geocoding.control_points: the points do not agree, and {name} is {off.max():.0f} pixels from their fit;"
            " check them, or add more, so that the wrong one shows"
        )
    return used


def _require_agreement(registration: report.Registration | None, shift_m: float, error_m: float) -> None:
    if (
        registration
        and registration.map_error_m
        and shift_m >= _CONTRADICTION * np.hypot(registration.map_error_m, error_m)
    ):
        raise DataError(
            f"the control points put the map {shift_m:.0f} m from where its reference does, so one of the two is out of"
            " place; give only the other"
        )


def _left_out(points: Points, is_left_out: np.ndarray, code: str, cause: str) -> list[Message]:
    names = [points.names[index] for index in np.flatnonzero(is_left_out)]
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return [warning(code, f"control point {', '.join(names[:_MOST_NAMED])}{more} {cause}, and was left out")] * bool(
        names
    )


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
