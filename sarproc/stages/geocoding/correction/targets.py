"""Where control points are seen in an image: as given, or found there as bright targets.

An orbit's error moves all points alike. So the offset that most points share is found first, in wide windows around
a few of them, and then every point is sought in a narrow window at that offset.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from sarproc.base.errors import DataError
from sarproc.base.messages import Message, note
from sarproc.base.progress import Progress
from sarproc.datatypes.image import Image, ImageGeometry
from sarproc.datatypes.location import SceneExtent
from sarproc.datatypes.terrain import Points
from sarproc.dsp.chip import Chip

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


def observe(image: Image, points: Points, progress: Progress) -> tuple[np.ndarray, tuple[Message, ...]]:
    """Return each point's line and sample (points, 2), or NaN if it is not found. The points must have heights."""
    geometry = image.geometry
    seen, notes = _given_pixels(points, image.uncorrected.geometry)
    given = np.isfinite(seen[:, 0])
    near = _near_scene(points, given, geometry)
    _require_in_image(points, seen, geometry)
    predicted = np.full(seen.shape, np.nan)
    predicted[near] = np.stack(geometry.pixel(points.ecef[near]), 1)

    by_pixel = points.given_by_pixel_alone
    _refuse_another_grid(image, seen[by_pixel], predicted[by_pixel], progress)
    sought = np.flatnonzero(near & ~given)
    if len(sought):
        offset = np.median((seen - predicted)[given], 0) if given.any() else _offset(image, predicted[sought], progress)
        for number, index in enumerate(sought, 1):
            seen[index] = target_at(image, predicted[index] + offset)
            progress(_TASK, number / len(sought))
    if np.isnan(seen).all():
        raise DataError(f"geocoding.control_points: no bright target was found near any point; {_GIVE_THEM}")
    return seen, notes


def _given_pixels(points: Points, geometry: ImageGeometry) -> tuple[np.ndarray, tuple[Message, ...]]:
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
        note(
            "control_points_other_grid",
            "the control points' lines and samples are those of another image; their times and ranges were used",
        ),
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


def _refuse_another_grid(image: Image, given: np.ndarray, predicted: np.ndarray, progress: Progress) -> None:
    """Refuse pixels that hold no targets, if targets in their pattern stand elsewhere."""
    if len(given) < 2 or any(np.isfinite(target_at(image, pixel)[0]) for pixel in given[:_CHECKED_PIXELS]):
        return
    checked = predicted[:_CHECKED_PIXELS]
    found = shared_offset(image, checked, lambda done: progress("Checking control points", done))
    if found is None or found.rivals or found.matches < len(checked):
        return
    lines, samples = found.pixels - np.median(given - predicted, 0)
    raise DataError(
        f"geocoding.control_points: no bright target stands at their lines and samples, but one for each stands"
        f" {lines:+.0f} lines and {samples:+.0f} samples from them, as if they were of another image; {_GIVE_THEM}"
    )


@dataclass(frozen=True, eq=False)
class SharedOffset:
    """The offset from where points were predicted to the bright targets that match most of them."""

    pixels: np.ndarray  # Lines and samples.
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

    # A candidate's supporters are every point's brightest candidate that has about the same offset.
    in_tolerances = offsets * metres_per_pixel / _AGREEMENT_M
    neighbours = cKDTree(in_tolerances).query_ball_point(in_tolerances, 1, p=np.inf, return_sorted=True)
    supporters = [np.array(near)[np.unique(point_of[near], return_index=True)[1]] for near in neighbours]
    matches = np.array([len(group) for group in supporters])
    levels = np.array([log_brightness[group].mean() for group in supporters])
    best = np.lexsort((levels, matches))[-1]

    elsewhere = np.abs(in_tolerances - in_tolerances[best]).max(1) > 1
    as_good = (matches == matches[best]) & (
        (matches <= _BY_CHANCE) | (levels > levels[best] - np.log(_CLEARLY_BRIGHTER))
    )
    return SharedOffset(np.median(offsets[supporters[best]], 0), int(matches[best]), int(np.sum(elsewhere & as_good)))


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
