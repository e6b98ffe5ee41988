"""`item.json`: the product as a STAC item."""

from pathlib import Path
from typing import Any

import numpy as np
import pystac

from sarproc.base import times
from sarproc.config.models import GeocodingConfig
from sarproc.datatypes.image import ImageGeometry
from sarproc.datatypes.map_grid import MapGrid, no_data
from sarproc.geometry.area import footprint
from sarproc.geometry.earth import to_lonlat_deg
from sarproc.products.publishing import write_json

# Source: the sar extension. Each band lies below so many GHz.
_BANDS = ((1, "P"), (2, "L"), (4, "S"), (8, "C"), (12.5, "X"), (18, "Ku"), (26.5, "K"), (np.inf, "Ka"))
_EXTENSIONS = [
    f"https://stac-extensions.github.io/{extension}/schema.json"
    for extension in ("sar/v1.3.0", "sat/v1.0.0", "projection/v2.0.0", "product/v1.0.0", "raster/v1.1.0")
]
_ROLES = {"mask": "layover-shadow-mask", "incidence": "local-incidence-angle"}
_OTHER_ASSETS = {  # Each has its file, its media type and its role.
    "slc": ("slc.h5", "application/vnd.hdfgroup.hdf5", "data"),  # odc-stac takes the older type for a map.
    "quicklook": ("quicklook.png", pystac.MediaType.PNG, "overview"),
    "report_json": ("report.json", pystac.MediaType.JSON, "metadata"),
    "report_html": ("report.html", pystac.MediaType.HTML, "metadata"),
    "config": ("config.yaml", "application/yaml", "metadata"),
}


def _placement(grid: MapGrid) -> dict[str, Any]:
    """`proj:epsg` is the older name of `proj:code`, and the only one that stackstac knows."""
    authority = grid.crs.to_authority(min_confidence=100)
    rows, columns = grid.shape
    return {
        "proj:code": ":".join(authority) if authority else None,
        "proj:shape": list(grid.shape),
        "proj:transform": list(grid.transform),
        "proj:bbox": [grid.left, grid.top - rows * grid.step[1], grid.left + columns * grid.step[0], grid.top],
        **({"proj:epsg": int(authority[1])} if authority and authority[0] == "EPSG" else {}),
        **({} if authority else {"proj:wkt2": grid.crs.to_wkt()}),
    }


def _band(layer: str) -> dict[str, Any]:
    """odc-stac fails on the extension's name for a complex type, so that is left unsaid."""
    blank = no_data(layer)
    data_type = {} if np.iscomplexobj(blank) else {"data_type": blank.dtype.name}
    return data_type | {"nodata": "nan" if np.isnan(blank) else blank.item().real}


def _properties(image: ImageGeometry, grid: MapGrid, looks: int, product_type: str) -> dict[str, Any]:
    """Spell the properties out, since pystac's classes are for an older sar extension that needs a polarisation."""
    sensor = image.sensor
    return {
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
        "sat:orbit_state": "ascending" if image.is_ascending else "descending",
        **_placement(grid),
        "product:type": product_type,
    }


def write_item(
    folder: Path,
    name: str,
    image: ImageGeometry,
    ring: np.ndarray,
    looks: int,
    layers: dict[str, MapGrid],
    config: GeocodingConfig,
) -> None:
    """`ring` is the image's Earth-fixed outline, and `layers` has the grid of each of the map's rasters."""
    grid = layers["image"]
    geometry, box = footprint(*to_lonlat_deg(ring), within=config.bounds_deg)
    start, middle, end = (times.moment(image.epoch, t) for t in image.time(np.array([0, 0.5, 1]) * (image.lines - 1)))
    product_type = ("RTC" if config.radiometry == "rtc" else "GTC") if "mask" in layers else "GEC"
    properties = _properties(image, grid, looks, product_type)
    further = [layer.removeprefix("image-") for layer in layers if layer.startswith("image-")]
    if image.polarization:  # Where it is unknown, a guess would be believed.
        properties["sar:polarizations"] = [image.polarization, *further]
    item = pystac.Item(name, geometry, box, middle, properties, start, end, stac_extensions=list(_EXTENSIONS))
    rasters = {layer: (f"{layer}.tif", pystac.MediaType.COG, _ROLES.get(layer, "data")) for layer in layers}
    images = {f"slc-{channel}": (f"slc-{channel}.h5", *_OTHER_ASSETS["slc"][1:]) for channel in further}
    for key, (file, media_type, role) in (rasters | _OTHER_ASSETS | images).items():
        if not key.startswith("slc") or (folder / file).exists():
            item.add_asset(key, pystac.Asset(f"./{file}", media_type=media_type, roles=[role]))
    for layer, own_grid in layers.items():
        item.assets[layer].extra_fields |= _placement(own_grid) | {"raster:bands": [_band(layer)]}
    write_json(folder / "item.json", item.to_dict(include_self_link=False))
