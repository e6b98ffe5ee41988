"""Areas on the globe: the outline of a scene, and the times and ranges at which the radar sees a user's box."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from sarproc.base.errors import OutsideArea
from sarproc.geometry import earth
from sarproc.geometry.orbit import Orbit

Box = tuple[float, float, float, float]  # West, south, east and north, in degrees.

ATTITUDE_ALLOWANCE = math.radians(2.0)  # The true beam may look this far ahead of the nominal one, or behind.
_PROBE_M = 500  # The scene is probed at this spacing, along track and in slant range.
_NEAR_PROBE_M = 1000  # Derived: this is half the probes' diagonal on the ground, down to 15° of incidence.

Locator = Callable[[np.ndarray, np.ndarray], np.ndarray]  # Turns times (n, 1) and slant ranges (m,) into points.


def footprint(
    longitude: np.ndarray, latitude: np.ndarray, within: Box | None = None
) -> tuple[dict[str, Any], list[float]]:
    """Return GeoJSON and a bounding box for a closed ring in degrees, split at the antimeridian."""
    ring = np.stack([np.unwrap(longitude, period=360), latitude], 1)
    around_pole = abs(ring[-1, 0] - ring[0, 0]) > 180
    if around_pole:
        pole = 90 * np.sign(latitude[0])
        ring = np.vstack([ring, [ring[-1, 0], pole], [ring[0, 0], pole], ring[0]])
    elif within and len(part := part_within(ring, within)):
        ring = part
    pieces = [_clipped(ring - [turn, 0], -180, -90, 180, 90) for turn in (-360, 0, 360)]
    pieces = [piece.round(7) for piece in pieces if len(piece) > 3]
    west, east = (-180, 180) if around_pole else (pieces[0][:, 0].min(), pieces[-1][:, 0].max())
    box = [float(edge) for edge in (west, ring[:, 1].min().round(7), east, ring[:, 1].max().round(7))]
    if len(pieces) == 1:
        return {"type": "Polygon", "coordinates": [pieces[0].tolist()]}, box
    return {"type": "MultiPolygon", "coordinates": [[piece.tolist()] for piece in pieces]}, box


def width_deg(box: Box) -> float:
    """A box whose east edge has the lower longitude lies across the antimeridian."""
    return (box[2] - box[0]) % 360 or 360


def box_around(longitude: np.ndarray, latitude: np.ndarray) -> Box:
    """The longitudes must run on across the antimeridian."""
    return float(longitude.min()), float(latitude.min()), float(longitude.max()), float(latitude.max())


def widened(box: Box, margin_m: float) -> Box:
    """Add a margin to a box whose east edge is the greater. It goes at most once round the globe."""
    margin = math.degrees(margin_m / earth.MEAN_RADIUS_M)
    south = max(box[1] - margin, -90)
    north = min(box[3] + margin, 90)
    sideways = margin / max(math.cos(math.radians(max(-south, north))), margin / 180)
    return box[0] - sideways, south, min(box[2] + sideways, box[0] - sideways + 360), north


def boxes_meet(one: Box, other: Box) -> bool:
    """Tell whether two boxes overlap. Each has its east edge the greater."""
    apart = abs(earth.unwrapped(np.array(one[0] + one[2] - other[0] - other[2]) / 2, 0.0))
    return bool(2 * apart < one[2] - one[0] + other[2] - other[0] and one[1] < other[3] and other[1] < one[3])


def part_within(ring: np.ndarray, box: Box) -> np.ndarray:
    """Return the part of a closed ring (n, 2) of continuous degrees that lies in the box. It may be empty."""
    width = width_deg(box)
    west = box[0] + 360 * round((ring[:, 0].mean() - box[0] - width / 2) / 360)
    sides = (west, west + width) if width < 360 else (-720, 720)
    return _clipped(ring, sides[0], box[1], sides[1], box[3])


def _clipped(ring: np.ndarray, *box: float) -> np.ndarray:
    """Return the closed ring, anticlockwise, of the largest part of a polygon that lies in a box."""
    parts = shapely.get_parts(shapely.clip_by_rect(shapely.Polygon(ring), *box))
    return shapely.get_coordinates(shapely.orient_polygons(max(parts, key=shapely.area, default=None)))


@dataclass(frozen=True)
class Area:
    bounds_deg: Box
    height_span: Callable[[np.ndarray], tuple[float, float]]  # Gives the lowest and highest ground under points.
    has_relief: bool
    slack_m: tuple[float, float]  # The orbit may yet be corrected by this much, along track and across.

    def seen_at(
        self, orbit: Orbit, locate: Locator, times: np.ndarray, ranges: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Narrow these spans of time and range to the area, given the level ground's `locate`. Raises OutsideArea."""
        position, velocity = orbit.state(times.mean())
        middle = locate(times.mean(keepdims=True), ranges.mean(keepdims=True))[0]
        ground_speed = float(earth.norm(velocity) * earth.norm(middle) / earth.norm(position))
        slack_s = self.slack_m[0] / ground_speed * np.array([-1, 1])
        slack_m = self.slack_m[1] * math.sin(earth.incidence(position, middle)) * np.array([-1, 1])
        # High ground comes into view from beyond the far range.
        by_relief_m = np.array(earth.LAND_M if self.has_relief else (0, 0))
        tried_times = _spread(times + slack_s, _PROBE_M / ground_speed)
        points = locate(tried_times[:, None], _spread(ranges + slack_m + by_relief_m, _PROBE_M))
        inside = holds(self.bounds_deg, points, _NEAR_PROBE_M)
        if inside.any():
            longitude, latitude, _ = earth.to_geodetic(points[inside])
            levels = earth.to_ecef(longitude, latitude, np.array(self.height_span(points[inside]))[:, None])
            when = np.broadcast_to(tried_times[:, None], inside.shape)[inside]
            distances = earth.norm(levels - orbit.state(when, 0)[0])
            seen_times = np.clip(np.array([when.min(), when.max()]) + slack_s, *times)
            seen_ranges = np.clip(np.array([distances.min(), distances.max()]) + slack_m, *ranges)
            if seen_times[0] < seen_times[1] and seen_ranges[0] < seen_ranges[1]:
                return seen_times, seen_ranges
        raise outside_area(self.bounds_deg, middle)


def holds(box: Box, points: np.ndarray, margin_m: float = 0.0) -> np.ndarray:
    """Tell whether each Earth-fixed point lies in the box, or within a margin of it."""
    west, south, _, north = box
    half_width = width_deg(box) / 2
    longitude, latitude = earth.to_lonlat_deg(points)
    margin = math.degrees(margin_m / earth.MEAN_RADIUS_M)
    beside = np.abs(earth.unwrapped(longitude - west - half_width, 0.0)) - half_width
    return (beside * np.cos(np.radians(latitude)) < margin) & (latitude > south - margin) & (latitude < north + margin)


def outside_area(bounds_deg: Box, scene_centre: np.ndarray) -> OutsideArea:
    longitude, latitude = earth.to_lonlat_deg(scene_centre)
    return OutsideArea(
        f"geocoding.bounds_deg: the scene, around longitude {longitude:.2f} and latitude {latitude:.2f}, misses the"
        f" area {list(bounds_deg)}, which is [west, south, east, north]"
    )


def _spread(span: np.ndarray, step: float) -> np.ndarray:
    return np.linspace(span[0], span[1], math.ceil((span[1] - span[0]) / step) + 1)
