"""Outlines on the globe, as GeoJSON wants them."""

import itertools
from typing import Any

import numpy as np

Box = tuple[float, float, float, float]  # degrees: west, south, east and north


def footprint(
    longitude: np.ndarray, latitude: np.ndarray, within: Box | None = None
) -> tuple[dict[str, Any], list[float]]:
    """GeoJSON and a bounding box for a closed ring in degrees: anticlockwise, and split at the antimeridian."""
    ring = np.stack([np.unwrap(longitude, period=360), latitude], 1)
    around_pole = abs(ring[-1, 0] - ring[0, 0]) > 180
    if around_pole:
        pole = 90 * np.sign(latitude[0])
        ring = np.vstack([ring, [ring[-1, 0], pole], [ring[0, 0], pole], ring[0]])
    elif within and len(part := part_within(ring, within)):
        ring = part
    twice_the_area = np.sum(ring[:-1, 0] * ring[1:, 1] - ring[1:, 0] * ring[:-1, 1])
    if twice_the_area < 0:
        ring = ring[::-1]
    pieces = [_clipped(_clipped(ring - [turn, 0], 0, -180, 1), 0, 180, -1) for turn in (-360, 0, 360)]
    pieces = [piece.round(7) for piece in pieces if len(piece) > 3]
    west, east = (-180, 180) if around_pole else (pieces[0][:, 0].min(), pieces[-1][:, 0].max())
    box = [float(edge) for edge in (west, ring[:, 1].min().round(7), east, ring[:, 1].max().round(7))]
    if len(pieces) == 1:
        return {"type": "Polygon", "coordinates": [pieces[0].tolist()]}, box
    return {"type": "MultiPolygon", "coordinates": [[piece.tolist()] for piece in pieces]}, box


def width_deg(box: Box) -> float:
    """A box whose east edge has the lower longitude lies across the antimeridian."""
    return (box[2] - box[0]) % 360 or 360


def part_within(ring: np.ndarray, box: Box) -> np.ndarray:
    """Of a closed ring (n, 2) of continuous longitudes and latitudes. It is empty if they do not meet."""
    west, south, _, north = box
    width = width_deg(box)
    ring = _clipped(_clipped(ring, 1, south, 1), 1, north, -1)
    if width == 360 or not len(ring):
        return ring
    west += 360 * round((ring[:, 0].mean() - west - width / 2) / 360)
    return _clipped(_clipped(ring, 0, west, 1), 0, west + width, -1)


def _clipped(ring: np.ndarray, axis: int, edge: float, sign: float) -> np.ndarray:
    """The part of a closed ring where sign × (coordinate − edge) ≥ 0, by Sutherland and Hodgman's method."""
    kept = []
    for start, end in itertools.pairwise(ring):
        if sign * (start[axis] - edge) >= 0:
            kept.append(start)
        if (start[axis] - edge) * (end[axis] - edge) < 0:
            crossing = start + (edge - start[axis]) / (end[axis] - start[axis]) * (end - start)
            crossing[axis] = edge
            kept.append(crossing)
    return np.array(kept + kept[:1]).reshape(-1, 2)
