"""A product's point targets against their known positions, and against limits."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sarproc.config.models import WindowConfig
from sarproc.config.section import Section, key
from sarproc.errors import DataError
from sarproc.geometry import earth
from sarproc.image import Points
from sarproc.maps import to_power
from sarproc.products.product import Product
from sarproc.quality.response import Chip, Cut, ideal_width

_SEARCH_PIXELS = 24
_LEAST_CONTRAST_DB = 16  # over the median; the brightest speckle in a search area reaches 12


class Limits(Section):
    """The worst that each figure may be. A figure that is left out is not checked."""

    location_error_m: float | None = key(None, "Of any target in slc.h5, on the ground.", 0)
    location_rms_m: float | None = key(None, "Over all targets in slc.h5.", 0)
    map_error_m: float | None = key(None, "Of any target in image.tif.", 0)
    map_rms_m: float | None = key(None, "Over all targets in image.tif.", 0)
    width_error_percent: float | None = key(None, "Of a 3 dB width, from theory for the window used.", 0)
    pslr_db: float | None = key(None, "Peak sidelobe ratio, on either axis.", None, 0)
    islr_db: float | None = key(None, "Integrated sidelobe ratio, on either axis.", None, 0)
    phase_error_deg: float | None = key(None, "At the true position, from −4πR₀/λ.", 0, 180)


@dataclass(frozen=True)
class Assessment:
    targets: list[dict[str, Any]]
    cuts: dict[str, tuple[Cut, Cut]]

    @property
    def summary(self) -> dict[str, float | None]:
        """The figures that `Limits` names; None where there is nothing to measure."""

        def column(*names: str) -> np.ndarray:
            return np.array([t[name] for t in self.targets for name in names if t.get(name) is not None])

        def worst(values: np.ndarray) -> float | None:
            return float(values.max()) if len(values) else None

        def rms(values: np.ndarray) -> float | None:
            return float(np.sqrt(np.mean(values**2))) if len(values) else None

        return {
            "location_error_m": worst(column("location_error_m")),
            "location_rms_m": rms(column("location_error_m")),
            "map_error_m": worst(column("map_error_m")),
            "map_rms_m": rms(column("map_error_m")),
            "width_error_percent": worst(np.abs(column("azimuth_width_error_percent", "range_width_error_percent"))),
            "pslr_db": worst(column("azimuth_pslr_db", "range_pslr_db")),
            "islr_db": worst(column("azimuth_islr_db", "range_islr_db")),
            "phase_error_deg": worst(np.abs(column("phase_error_deg"))),
        }

    def failures(self, limits: Limits) -> list[str]:
        """A target that cannot be measured fails, so that a blank image cannot pass."""
        found, summary = [f"{t['name']}: {t['fault']}" for t in self.targets if t.get("fault")], self.summary
        if limits.map_error_m is not None or limits.map_rms_m is not None:
            found += [
                f"{t['name']}: not on the map" for t in self.targets if not t.get("fault") and t["map_error_m"] is None
            ]
        for name, limit in limits:
            value = summary[name]
            if limit is not None and value is not None and not value <= limit:
                found.append(f"{name} is {value:.3f}, past the limit of {limit:g}")
        return found


def assess(product: Product, points: Points) -> Assessment:
    image, sensor = product.image, product.image.sensor
    windows = [
        WindowConfig(**{k: v for k, v in product.focusing[s].items() if k in WindowConfig.model_fields})
        for s in ("azimuth_compression", "range_compression")
    ]
    ideal, result = [ideal_width(window) for window in windows], Assessment([], {})
    for name, place, point in zip(points.names, points.places, points.ecef, strict=True):
        target: dict[str, Any] = {"name": name}
        result.targets.append(target)
        try:
            located = product.to_pixel(*place)
        except DataError:
            located = None
        if not (located and located.valid):
            target["fault"] = "outside the valid image"
            continue
        line, sample = Chip(image, product.read_slc, located.line, located.sample).peak(_SEARCH_PIXELS)
        chip = Chip(image, product.read_slc, line, sample)
        if chip.contrast_db(line, sample) < _LEAST_CONTRAST_DB:
            target["fault"] = f"no bright target within {_SEARCH_PIXELS} pixels"
            continue
        steps, cuts = image.ground_steps(line, sample), chip.cuts(line, sample)
        phase = chip.value(located.line, located.sample) * np.exp(
            4j * np.pi * located.slant_range_m / sensor.wavelength
        )
        target |= {
            "line": line,
            "sample": sample,
            "location_error_m": float(earth.norm(image.ground(line, sample, place[2]) - point)),
            "azimuth_error_m": (line - located.line) * steps[0],
            "ground_range_error_m": (sample - located.sample) * steps[1],
            "phase_error_deg": float(np.degrees(np.angle(phase))),
            "peak_db": float(20 * np.log10(abs(chip.value(line, sample)))),
        }
        for axis, cut, cell, width, metres in zip(
            ("azimuth", "range"), cuts, chip.cells, ideal, (steps[0], sensor.range_step), strict=True
        ):
            target |= {
                f"{axis}_width_m": cut.width * metres,
                f"{axis}_width_error_percent": float(100 * (cut.width / (cell * width) - 1)),
                f"{axis}_pslr_db": cut.pslr_db,
                f"{axis}_islr_db": cut.islr_db,
            }
        target["map_error_m"], target["map_power_db"] = _on_map(product, place)
        result.cuts[name] = cuts
    return result


def _on_map(product: Product, place: np.ndarray) -> tuple[float | None, float | None]:
    """How far the peak in image.tif is from the target, and the power summed around it."""
    if product.map_path is None:
        return None, None
    import pyproj
    import rasterio

    half = 16
    with rasterio.open(product.map_path) as raster:
        transformer = pyproj.Transformer.from_crs(4326, raster.crs, always_xy=True)
        x, y = transformer.transform(place[0], place[1])
        x = x + 360 * round((raster.bounds.left - x) / 360) if raster.crs.is_geographic else x
        row, column = raster.index(x, y)
        window = ((row - half, row + half + 1), (column - half, column + half + 1))
        values = raster.read(1, window=window, boundless=True, fill_value=np.nan).astype(float)
        power = to_power(values, raster.tags()["SCALE"])
        if np.isnan(power[half, half]):
            return None, None
        power = np.nan_to_num(power)
        i, j = _centre_of_brightness(power)
        a, _, left, _, e, top = raster.transform[:6]
    lon, lat = transformer.transform(
        left + a * (column - half + j + 0.5), top + e * (row - half + i + 0.5), direction="INVERSE"
    )
    return pyproj.Geod(ellps="WGS84").inv(lon, lat, place[0], place[1])[2], float(10 * np.log10(power.sum() + 1e-30))


def _centre_of_brightness(power: np.ndarray) -> np.ndarray:
    """Row and column. A map samples power below its Nyquist rate, which biases a peak but not a centroid."""
    pixels = np.indices(power.shape).reshape(2, -1).T
    place = pixels[np.argmax(power)].astype(float)
    for _ in range(30):
        weights = power.ravel() * np.exp(-np.sum((pixels - place) ** 2, axis=1) / (2 * 2.0**2))
        place = weights @ pixels / (weights.sum() + 1e-300)
    return place
