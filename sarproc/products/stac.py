"""`item.json`: the product as a STAC item."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np
import pystac

from sarproc.base import times
from sarproc.datatypes.image_geometry import ImageGeometry
from sarproc.datatypes.map_grid import MapGrid
from sarproc.geometry.earth import to_lonlat_deg
from sarproc.products.folder import write_json

# Source: the sar extension. Each band lies below so many GHz.
_BANDS = ((1, "P"), (2, "L"), (4, "S"), (8, "C"), (12.5, "X"), (18, "Ku"), (26.5, "K"), (np.inf, "Ka"))
_EXTENSIONS = [
    f"https://stac-extensions.github.io/{extension}/schema.json"
    for extension in ("sar/v1.3.0", "sat/v1.0.0", "projection/v2.0.0", "product/v1.0.0")
]
_ASSETS = {  # the file, its media type and its role
    "image": ("image.tif", pystac.MediaType.COG, "data"),
    "mask": ("mask.tif", pystac.MediaType.COG, "layover-shadow-mask"),
    "slc": ("slc.h5", pystac.MediaType.HDF5, "data"),
    "quicklook": ("quicklook.png", pystac.MediaType.PNG, "overview"),
    "report_json": ("report.json", pystac.MediaType.JSON, "metadata"),
    "report_html": ("report.html", pystac.MediaType.HTML, "metadata"),
    "config": ("config.yaml", "application/yaml", "metadata"),
}


def _clipped(ring: np.ndarray, edge: float, sign: float) -> np.ndarray:
    """The part of a closed ring where sign × (longitude − edge) ≥ 0."""
    kept = []
    for start, end in itertools.pairwise(ring):
        if sign * (start[0] - edge) >= 0:
            kept.append(start)
        if (start[0] - edge) * (end[0] - edge) < 0:
            share = (edge - start[0]) / (end[0] - start[0])
            kept.append(np.array([edge, start[1] + share * (end[1] - start[1])]))
    return np.array(kept + kept[:1]).reshape(-1, 2)


def footprint(longitude: np.ndarray, latitude: np.ndarray) -> tuple[dict[str, Any], list[float]]:
    """GeoJSON and a bounding box for a closed ring in degrees: anticlockwise, and split at the antimeridian."""
    ring = np.stack([np.unwrap(longitude, period=360), latitude], 1)
    around_pole = abs(ring[-1, 0] - ring[0, 0]) > 180
    if around_pole:
        pole = 90 * np.sign(latitude[0])
        ring = np.vstack([ring, [ring[-1, 0], pole], [ring[0, 0], pole], ring[0]])
    twice_the_area = np.sum(ring[:-1, 0] * ring[1:, 1] - ring[1:, 0] * ring[:-1, 1])
    if twice_the_area < 0:
        ring = ring[::-1]
    pieces = [_clipped(_clipped(ring - [turn, 0], -180, 1), 180, -1) for turn in (-360, 0, 360)]
    pieces = [piece.round(7) for piece in pieces if len(piece) > 3]
    west, east = (-180, 180) if around_pole else (pieces[0][:, 0].min(), pieces[-1][:, 0].max())
    box = [float(edge) for edge in (west, ring[:, 1].min().round(7), east, ring[:, 1].max().round(7))]
    if len(pieces) == 1:
        return {"type": "Polygon", "coordinates": [pieces[0].tolist()]}, box
    return {"type": "MultiPolygon", "coordinates": [[piece.tolist()] for piece in pieces]}, box


def _properties(image: ImageGeometry, grid: MapGrid, looks: int, product_type: str) -> dict[str, Any]:
    """Written out, because pystac's own classes are for an older sar extension, which requires a polarisation."""
    sensor = image.sensor
    northward = image.beam.orbit.state(image.mid_time)[1, 2] > 0
    authority = grid.crs.to_authority(min_confidence=100)
    properties = {
        "platform": sensor.name.lower(),
        "sar:instrument_mode": "stripmap",
        "sar:frequency_band": next(band for below, band in _BANDS if sensor.carrier_hz < below * 1e9),
        "sar:center_frequency": sensor.carrier_hz / 1e9,
        "sar:product_type": product_type,
        "sar:pixel_spacing_range": grid.spacing_m,
        "sar:pixel_spacing_azimuth": grid.spacing_m,
        "sar:looks_range": 1,
        "sar:looks_azimuth": looks,
        "sar:observation_direction": sensor.look_side,
        "sat:orbit_state": "ascending" if northward else "descending",
        "proj:code": ":".join(authority) if authority else None,
        "proj:shape": list(grid.shape),
        "proj:transform": list(grid.transform),
        "product:type": product_type,
    }
    if image.polarization:  # where it is unknown, a guess would be believed
        properties["sar:polarizations"] = [image.polarization]
    if not authority:
        properties["proj:wkt2"] = grid.crs.to_wkt()
    return properties


def write_item(
    folder: Path, name: str, image: ImageGeometry, grid: MapGrid, height: float, looks: int, has_dem: bool
) -> None:
    geometry, box = footprint(*to_lonlat_deg(image.ground(*image.outline(), height)))
    start, middle, end = (times.moment(image.epoch, t) for t in image.time(np.array([0, 0.5, 1]) * (image.lines - 1)))
    properties = _properties(image, grid, looks, product_type="GTC" if has_dem else "GEC")
    item = pystac.Item(name, geometry, box, middle, properties, start, end, stac_extensions=list(_EXTENSIONS))
    for key, (file, media_type, role) in _ASSETS.items():
        if has_dem or key != "mask":
            item.add_asset(key, pystac.Asset(f"./{file}", media_type=media_type, roles=[role]))
    write_json(folder / "item.json", item.to_dict(include_self_link=False))
