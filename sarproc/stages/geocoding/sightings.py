"""Where each control point is seen in the image: as the user gives it, or as a bright target."""

from dataclasses import dataclass

import numpy as np

from sarproc.base.errors import DataError
from sarproc.base.log import Progress
from sarproc.datatypes.image import Image
from sarproc.datatypes.image_geometry import ImageGeometry
from sarproc.datatypes.points import Points
from sarproc.datatypes.whereabouts import SceneExtent
from sarproc.stages.geocoding.target_search import shared_offset, target_at

_TASK = "Control points"
_GIVE_THEM = "give their azimuth_time and slant_range_m, as `sarproc locate --csv` prints them"
_SAME_PIXEL = 1.5  # Chosen: two accounts of a point's place may each be rounded.
_CHECKED_PIXELS = 8  # Chosen: so many of the points that are given by pixel are looked at.


@dataclass(frozen=True, eq=False)
class GcpObservations:
    pixels: np.ndarray  # (points, 2): line and sample; NaN for a point that was not found
    warnings: tuple[str, ...]
    notes: tuple[str, ...]


def sight(image: Image, points: Points, progress: Progress) -> GcpObservations:
    """The points must have heights."""
    geometry = image.geometry
    seen, notes = _given_pixels(points, geometry)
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
    """(points, 2), from time and range where a point has them; and a note if its line and sample then differ."""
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
    """(points,) bool. A list may hold targets of other scenes, but none that are said to be seen in this one."""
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
    """In lines and samples, for points that are all to be sought."""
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
    """A warning, if the points' pixels hold no targets, and targets in their pattern stand somewhere else."""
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
