"""`item.json`: the product as a STAC item."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np
import pystac
from pystac.extensions.projection import ProjectionExtension
from pystac.extensions.sar import FrequencyBand, ObservationDirection, Polarization, SarExtension
from pystac.extensions.sat import OrbitState, SatExtension

from sarproc.base import times
from sarproc.datatypes.image_geometry import ImageGeometry
from sarproc.datatypes.map_grid import MapGrid
from sarproc.geometry.earth import to_lonlat_deg
from sarproc.products.folder import write_json

# Source: the sar extension. Each band lies below so many GHz.
_BANDS = ((1, "P"), (2, "L"), (4, "S"), (8, "C"), (12.5, "X"), (18, "Ku"), (26.5, "K"), (np.inf, "Ka"))
_ASSETS = {
    "image.tif": (pystac.MediaType.COG, "data"),
    "mask.tif": (pystac.MediaType.COG, "layover-shadow-mask"),
    "slc.h5": (pystac.MediaType.HDF5, "data"),
    "quicklook.png": (pystac.MediaType.PNG, "overview"),
    "report.json": (pystac.MediaType.JSON, "metadata"),
    "report.html": (pystac.MediaType.HTML, "metadata"),
    "config.yaml": ("application/yaml", "metadata"),
}


def _clipped(ring: np.ndarray, edge: float, sign: float) -> np.ndarray:
    """The part of a closed ring where sign × (longitude − edge) ≥ 0."""
    kept = []
    for a, b in itertools.pairwise(ring):
        if sign * (a[0] - edge) >= 0:
            kept.append(a)
        if (a[0] - edge) * (b[0] - edge) < 0:
            kept.append(np.array([edge, a[1] + (b[1] - a[1]) * (edge - a[0]) / (b[0] - a[0])]))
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


def write_item(
    folder: Path, name: str, image: ImageGeometry, grid: MapGrid, height: float, looks: int, has_dem: bool
) -> None:
    sensor = image.sensor
    geometry, box = footprint(*to_lonlat_deg(image.ground(*image.outline(), height)))
    start, middle, end = (times.moment(image.epoch, t) for t in image.time(np.array([0, 0.5, 1]) * (image.lines - 1)))
    kind = "GTC" if has_dem else "GEC"
    item = pystac.Item(name, geometry, box, middle, {"platform": sensor.name.lower()}, start, end)
    SarExtension.ext(item, add_if_missing=True).apply(
        instrument_mode="stripmap",
        frequency_band=FrequencyBand(next(band for below, band in _BANDS if sensor.carrier_hz < below * 1e9)),
        polarizations=[Polarization(image.polarization or "HH")],
        product_type=kind,
        center_frequency=sensor.carrier_hz / 1e9,
        pixel_spacing_range=grid.spacing_m,
        pixel_spacing_azimuth=grid.spacing_m,
        looks_range=1,
        looks_azimuth=looks,
        observation_direction=ObservationDirection(sensor.look_side),
    )
    if image.polarization is None:
        del item.properties["sar:polarizations"]  # unknown, and a guess would be believed
    northward = image.beam.orbit.state(image.mid_time)[1, 2] > 0
    SatExtension.ext(item, add_if_missing=True).apply(OrbitState.ASCENDING if northward else OrbitState.DESCENDING)
    authority = grid.crs.to_authority(min_confidence=100)
    projection = ProjectionExtension.ext(item, add_if_missing=True)
    projection.apply(
        wkt2=None if authority else grid.crs.to_wkt(), shape=list(grid.shape), transform=list(grid.transform)
    )
    item.properties |= {"proj:code": ":".join(authority) if authority else None, "product:type": kind}
    for file, (media_type, role) in _ASSETS.items():
        if has_dem or file != "mask.tif":
            item.add_asset(
                file.replace("report.", "report_").split(".")[0],
                pystac.Asset(f"./{file}", media_type=media_type, roles=[role]),
            )
    write_json(folder / "item.json", item.to_dict(include_self_link=False))
