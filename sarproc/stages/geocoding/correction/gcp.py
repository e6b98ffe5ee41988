"""Correcting an image's place from ground control points (GCPs), whose place in the image is given or is found there.

An orbit's error moves all points alike. So the offset that most points share is found first, in wide windows around
a few of them, and then every point is sought in a narrow window at that offset.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from sarproc import report
from sarproc.base import times
from sarproc.base.errors import DataError
from sarproc.base.progress import Progress
from sarproc.datatypes.image import Image, ImageGeometry
from sarproc.datatypes.terrain import Points
from sarproc.dsp.chip import Chip
from sarproc.report import Diagnostics
from sarproc.report.location import SceneExtent
from sarproc.stages.geocoding.correction.adjustment import (
    LINEAR_M,
    NO_CORRECTION,
    ORBIT,
    Adjustment,
    Allowance,
    Fit,
    about_timing,
    least_model,
    variance_of,
)

# A poor orbit has these errors along track, across and in radius, with no drift. The last two hold back no offset.
_PRIOR = np.array([10_000.0, 2000.0, 1000.0, 1.0, 1.0, 1.0, 2.0, 3000.0])
_PIXEL_SIGMA = 0.3  # Derived: a place that is rounded to whole pixels has this RMS error.
_CHECKED_POINTS = 3  # With fewer, no spare point checks the fit.
_ABSURD = 60  # A correction of this many times the prior is refused.
_SUSPECT_PIXELS = 3.0  # A point with a larger residual, which is ten standard errors, is warned of.
_UNCHECKED_LEVERAGE = 0.9  # If the fit takes up this share of a point's error, its residual hardly shows it.
_LARGE_SHIFT_M = 1000  # A moved grid gives a kilometre or more, and only the poorest orbits do.
_MOST_NAMED = 5
_CONTRADICTION = 4  # GCPs contradict a registration if they differ by this many times both errors.

_TASK = "Control points"
_GIVE_THEM = "give their azimuth_time and slant_range_m, as `sarproc locate --csv` prints them"
_SAME_PIXEL = 1.5  # Two statements of a point's place may each be rounded.
_CHECKED_PIXELS = 8  # This many of the points that are given by pixel are looked at.

_SEARCH_M = np.array([8000.0, 3000.0])  # A wide search reaches this far along track and across.
_AGREEMENT_M = np.array([100.0, 150.0])  # An orbit's error moves all points alike to within this.
_BACKGROUND_PIXELS = 64  # A narrow window reaches this far, for its mean power.
_CANDIDATES = 8  # Each point has at most this many bright targets as candidates.
_BRIGHT = 40  # A target has this many times the mean power. Speckle reaches about 16 in a search area.
_FAINTEST_CANDIDATE = 0.01  # A candidate needs this share of the brightest, whose sidelobes are fainter.
_PEAK_RADIUS = 16  # Pixels within this distance belong to one target.
_WIDE_SEARCHES = 48  # If this many points show no offset, more would not.
_BY_CHANCE = 2  # Derived: two points among bright clutter share an offset once in 25 times, and three once in 5000.
_CLEARLY_BRIGHTER = 2  # Where two offsets match as many points, one needs this many times the other's power.


def adjust(
    image: Image, points: Points, registration: report.Registration | None, allowance: Allowance, progress: Progress
) -> Diagnostics:
    """Fit the image's place to points that have heights. The correction adds to any registration, which it has."""
    geometry = image.geometry
    observations = observe(image, points, progress)
    used = np.isfinite(observations.pixels[:, 0])
    seen = observations.pixels[used]
    places = points.ecef[used]
    fit, error_m, left_m = _least_squares(geometry, places, seen, allowance)

    metres_per_pixel = np.array([geometry.ground_steps(*pixel) for pixel in seen])
    shift_m = np.mean(_misfit(geometry, places, seen) * metres_per_pixel, 0)
    residuals_m = np.full(observations.pixels.shape, np.nan)
    residuals_m[used] = _misfit(geometry.displaced(fit.correction), places, seen) * metres_per_pixel
    size = (
        f"the control points move the map by {np.hypot(*shift_m):.1f} m: {-shift_m[0]:+.1f} m along track and"
        f" {-shift_m[1]:+.1f} m in ground range"
    )
    return Diagnostics(
        warnings=(
            *observations.warnings,
            *_suspects(points, residuals_m, geometry),
            *_doubts(points, fit, used, shift_m, size),
            *about_timing(left_m, allowance),
            *_against_registration(registration, float(np.hypot(*shift_m)), error_m),
        ),
        notes=(*points.notes, *observations.notes, size),
        report=report.Sections(
            control_points=_section(points, fit, error_m, observations.pixels, residuals_m, image.uncorrected.geometry)
        ),
    )


def is_own(message: str) -> bool:
    """Tell whether a warning or a note is about control points."""
    return "control point" in message


def _misfit(geometry: ImageGeometry, places: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Return (points, 2): the lines and samples at which `places` are seen, less those that are predicted."""
    return seen - np.stack(geometry.pixel(places), 1)


def _least_squares(
    geometry: ImageGeometry, places: np.ndarray, seen: np.ndarray, allowance: Allowance
) -> tuple[Fit, float, float]:
    """Return the fit, its error on the map from rounding or else from the residuals, and what the orbit would mend."""
    weights = np.tile(np.eye(2) / _PIXEL_SIGMA**2, (len(places), 1, 1))
    adjustment = Adjustment(geometry, places, seen, _PRIOR, NO_CORRECTION)
    if np.abs(adjustment.fit(weights, ORBIT).correction / _PRIOR).max() > _ABSURD:
        raise DataError("geocoding.control_points: the points do not fit this scene; check their coordinates")
    sigma_m = _PIXEL_SIGMA * geometry.ground_steps()[1]
    adjustment, model, left_m = least_model(adjustment, weights, ORBIT, allowance, sigma_m)
    fit = adjustment.fit(weights, model)
    error_m = adjustment.map_error_m(fit.covariance * max(variance_of(fit, weights), 1))
    return fit, float(np.hypot(error_m, left_m)), left_m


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
    """Warn once of the points that were not found, and once of those that do not fit."""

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
    if used.sum() < _CHECKED_POINTS and fit.leverages.max() > _UNCHECKED_LEVERAGE:
        doubts.append(f"{size}, and no spare point checks that; give three or more control points")
    elif points.given_by_pixel_alone[used].all() and np.hypot(*shift_m) > _LARGE_SHIFT_M:
        doubts.append(
            f"{size}. So would lines and samples that were read from another slc.h5, with no residual to show it;"
            " azimuth_time and slant_range_m hold for any"
        )
    if fit.step_m > LINEAR_M:
        doubts.append(f"the control points' correction did not settle, and last moved by {fit.step_m:.0f} m")
    return doubts


def _section(
    points: Points, fit: Fit, error_m: float, seen: np.ndarray, residuals_m: np.ndarray, geometry: ImageGeometry
) -> report.ControlPoints:
    """`geometry` is that of the focus, whose times and ranges hold whatever is corrected."""
    rows = report.rounded(np.column_stack([seen, geometry.slant_range(seen[:, 1]), residuals_m]), 3)
    return report.ControlPoints(
        **report.Correction.fields(fit.correction, fit.covariance),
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


@dataclass(frozen=True, eq=False)
class GcpObservations:
    pixels: np.ndarray  # It is (points, 2): line and sample, or NaN for a point that was not found.
    warnings: tuple[str, ...]
    notes: tuple[str, ...]


def observe(image: Image, points: Points, progress: Progress) -> GcpObservations:
    """Find where each point is seen in the image. The points must have heights."""
    geometry = image.geometry
    seen, notes = _given_pixels(points, image.uncorrected.geometry)
    given = np.isfinite(seen[:, 0])
    near = _near_scene(points, given, geometry)
    _require_in_image(points, seen, geometry)
    predicted = np.full(seen.shape, np.nan)
    predicted[near] = np.stack(geometry.pixel(points.ecef[near]), 1)

    by_pixel = points.given_by_pixel_alone
    warnings = _signs_of_another_grid(image, seen[by_pixel], predicted[by_pixel], progress)
    sought = np.flatnonzero(near & ~given)
    if len(sought):
        offset = np.median((seen - predicted)[given], 0) if given.any() else _offset(image, predicted[sought], progress)
        for number, index in enumerate(sought, 1):
            seen[index] = target_at(image, predicted[index] + offset)
            progress(_TASK, number / len(sought))
    if np.isnan(seen).all():
        raise DataError(f"geocoding.control_points: no bright target was found near any point; {_GIVE_THEM}")
    return GcpObservations(seen, warnings, notes)


def _given_pixels(points: Points, geometry: ImageGeometry) -> tuple[np.ndarray, tuple[str, ...]]:
    """Return (points, 2) pixels, from time and range where those are given, and a note if the two differ."""
    if points.epoch is None:
        return points.pixels.copy(), ()
    seconds, slant_range = points.times_and_ranges.T
    seconds = seconds + (points.epoch - geometry.epoch).total_seconds()
    lines = (seconds - geometry.start_time) * geometry.sensor.prf_hz
    samples = (slant_range - geometry.near_range) / geometry.sensor.range_step
    on_this_grid = np.stack([lines, samples], 1)
    pixels = np.where(np.isnan(on_this_grid), points.pixels, on_this_grid)
    if not np.any(np.abs(points.pixels - on_this_grid) > _SAME_PIXEL):
        return pixels, ()
    if points.given_by_pixel_alone.any():
        raise DataError(
            "geocoding.control_points: the times and ranges show that the lines and samples are those of another"
            f" image, and some points have only those; {_GIVE_THEM}"
        )
    return pixels, (
        "the control points' lines and samples are those of another image; their times and ranges were used",
    )


def _near_scene(points: Points, given: np.ndarray, geometry: ImageGeometry) -> np.ndarray:
    """Tell which points are near. A list may hold other scenes' targets, unless it says where they are seen."""
    scene = SceneExtent(geometry)
    near = scene.is_near(points.places[:, 0], points.places[:, 1])
    astray = np.flatnonzero(~near & (given | ~near.any()))
    if len(astray):
        longitude, latitude, _ = points.places[astray[0]]
        raise DataError(f"geocoding.control_points: {points.names[astray[0]]} {scene.seen_from(longitude, latitude)}")
    return near


def _require_in_image(points: Points, pixels: np.ndarray, geometry: ImageGeometry) -> None:
    for name, (line, sample) in zip(points.names, pixels, strict=True):
        if line < -1 or line > geometry.lines or sample < -1 or sample > geometry.samples:
            raise DataError(
                f"geocoding.control_points: {name}, at line {line:.0f} and sample {sample:.0f}, lies outside the"
                f" image's {geometry.lines} lines and {geometry.samples} samples"
            )


def _offset(image: Image, predicted: np.ndarray, progress: Progress) -> np.ndarray:
    """Return the offset in lines and samples, for points that must all be sought."""
    found = shared_offset(image, predicted, lambda done: progress("Searching for control points", done))
    if found is None:
        raise DataError(f"geocoding.control_points: no bright target was found near any point; {_GIVE_THEM}")
    if found.rivals and len(predicted) == 1:
        raise DataError(
            f"geocoding.control_points: {found.rivals + 1} bright targets lie within reach of the one point, and"
            f" nothing shows which it is; add more points, or {_GIVE_THEM}"
        )
    if found.rivals:
        raise DataError(
            "geocoding.control_points: the bright targets near the points agree on no one offset; add more points, or"
            f" {_GIVE_THEM}"
        )
    return found.pixels


def _signs_of_another_grid(
    image: Image, given: np.ndarray, predicted: np.ndarray, progress: Progress
) -> tuple[str, ...]:
    """Warn if the points' pixels hold no targets, and targets in their pattern stand elsewhere."""
    if len(given) < 2 or any(np.isfinite(target_at(image, pixel)[0]) for pixel in given[:_CHECKED_PIXELS]):
        return ()
    checked = predicted[:_CHECKED_PIXELS]
    found = shared_offset(image, checked, lambda done: progress("Checking control points", done))
    if found is None or found.rivals or found.matches < len(checked):
        return ()
    lines, samples = found.pixels - np.median(given - predicted, 0)
    return (
        f"no bright target stands at the control points' lines and samples, but one for each stands {lines:+.0f} lines"
        f" and {samples:+.0f} samples from them. If they were read from another image, the map is wrong; {_GIVE_THEM}",
    )


@dataclass(frozen=True, eq=False)
class SharedOffset:
    """The offset from where points were predicted to the bright targets that match most of them."""

    pixels: np.ndarray  # These are lines and samples.
    matches: int  # This many points have a target at that offset.
    rivals: int  # This many candidates at other offsets do about as well.


def shared_offset(image: Image, predicted: np.ndarray, progress: Callable[[float], None]) -> SharedOffset | None:
    """Seek the offset of points that are predicted at pixels (n, 2). It is None if no target is near any."""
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

    # A candidate's party is every point's brightest candidate that has about the same offset.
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
    """Return the line and sample of the brightest target about where it is `expected`, or NaN."""
    tolerance = _AGREEMENT_M / np.array(image.geometry.ground_steps())
    for line, sample, _ in _bright_peaks(image, expected, np.maximum(tolerance, _BACKGROUND_PIXELS)):
        if np.all(np.abs([line, sample] - expected) < tolerance):
            return np.array(Chip(image, line, sample).peak())
    return np.full(2, np.nan)


def _bright_peaks(image: Image, centre: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Return (n, 3): line, sample and power over the mean, of the brightest peaks around `centre`."""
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
