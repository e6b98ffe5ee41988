"""A finished product, opened for reading."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import ArrayLike

from sarproc.base import times
from sarproc.base.errors import DataError
from sarproc.base.files import file_identity
from sarproc.base.progress import log
from sarproc.config.models import FORMAT_VERSION
from sarproc.datatypes.image import Image, ImageGeometry
from sarproc.datatypes.location import SceneExtent
from sarproc.datatypes.report import Findings
from sarproc.geometry import Beam, earth
from sarproc.geometry.locating import geo2rdr, is_on_side
from sarproc.products.manifests import read_manifest
from sarproc.products.slc import SlcFile, findings_of, require_unchanged

_EXTRAPOLATION_S = 2  # An orbit is still good this far beyond its vectors.


@dataclass(frozen=True)
class Location:
    """One point, in the image and on the ground. Lines and samples count from 0 at pixel centres.

    If arrays were asked about, every field is an array of their common shape.
    """

    line: float
    sample: float
    azimuth_time: str  # The line's time, in ISO UTC.
    slant_range_m: float
    longitude_deg: float
    latitude_deg: float
    height_m: float
    valid: bool  # True if the image has data there.


class Product:
    """Its public members are `path`, `report`, `map_path`, `shape`, `beam`, `read_slc`, `to_pixel` and `to_ground`."""

    def __init__(self, path: Path) -> None:
        if is_in_product(path) and not path.match("slc*.h5"):
            path = path.parent
        self.path = path
        self._slc_path = path / "slc.h5" if path.is_dir() else path
        self._slc_identity = file_identity(self._slc_path)  # The file that goes with this report.
        folder = path if path.is_dir() else path.parent
        report = read_manifest(folder / "report.json") if self._slc_path.name == "slc.h5" else None
        if report is None and not self._slc_path.is_file():
            raise DataError(f"{path}: " + ("is not a sarproc product" if path.exists() else "no such file or folder"))
        self.report: dict[str, Any] = report or self.image.diagnostics.findings().plain()
        if self.report["format_version"] > FORMAT_VERSION:
            raise DataError(f"{path}: format version {self.report['format_version']} needs a later sarproc")
        self.map_path = folder / "image.tif" if report and (folder / "image.tif").is_file() else None

    @cached_property
    def findings(self) -> Findings:
        return findings_of(self.report, self.path)

    @cached_property
    def _slc(self) -> SlcFile:
        require_unchanged(self._slc_path, self._slc_identity)
        if not self._slc_path.is_file():
            was_left_out = self.map_path and "slc.h5" not in self.report.get("files", ())
            remedy = "; run it again with output.keep_slc: true" if was_left_out else ""
            raise DataError(f"{self.path}: has no slc.h5{remedy}")
        if not h5py.is_hdf5(self._slc_path) and self._slc_path.suffix != ".h5":
            raise DataError(f"{self.path}: is not a sarproc product, nor in one; name its folder or its slc.h5")
        return SlcFile(self._slc_path)

    @cached_property
    def image(self) -> Image:
        """The SLC, with the correction that the map was made with."""
        return self._slc.image

    def repeat_warnings(self) -> None:
        for warning in self.findings.warnings:
            log.warning(f"of the product: {warning}")

    @property
    def geometry(self) -> ImageGeometry:
        return self.image.geometry

    @property
    def focusing(self) -> dict[str, Any]:
        """The SLC was focused with this config."""
        return self._slc.config

    @property
    def shape(self) -> tuple[int, int]:
        """The lines and samples of the SLC."""
        return self.image.shape

    @property
    def beam(self) -> Beam:
        """This holds the orbit and the attitude, for `sarproc.geometry`."""
        return self.geometry.beam

    def read_slc(self, lines: slice = slice(None), samples: slice = slice(None)) -> np.ndarray:
        """Return complex64 (azimuth, range), by default all of it."""
        return self.image.read(lines, samples)

    def to_ground(self, line: ArrayLike, sample: ArrayLike, height_m: ArrayLike | None = None) -> Location:
        """Return the ground at a pixel, by default at the height focused for. Arrays broadcast."""
        line, sample, height = self._broadcast(line, sample, height_m)
        if not self._holds_orbit_at(self.geometry.time(line)).all():
            raise DataError(
                f"{self.path}: the line lies beyond the stretch of orbit that the product holds; the image has"
                f" {self.shape[0]} lines"
            )
        return self._location(self.geometry.ground(line, sample, height), line, sample)

    def to_pixel(
        self, longitude_deg: ArrayLike, latitude_deg: ArrayLike, height_m: ArrayLike | None = None
    ) -> Location:
        """Return where a ground point appears. `valid` says whether it does. Arrays broadcast."""
        self.geometry.require_place()
        longitude, latitude, height = self._broadcast(longitude_deg, latitude_deg, height_m)
        point = earth.to_ecef(np.radians(longitude), np.radians(latitude), height)
        try:
            abeam, _ = geo2rdr(self.beam.orbit, point, 0.0, self.geometry.mid_time)
            is_passed = bool(self._holds_orbit_at(abeam).all())
        except DataError:
            is_passed = False
        if not is_passed or np.any(np.abs(latitude) > 90):
            scene = SceneExtent(self.geometry)
            furthest = np.argmax(scene.distance_m(longitude, latitude))
            where = scene.seen_from(float(longitude.flat[furthest]), float(latitude.flat[furthest]))
            raise DataError(f"{self.path}: the point {where}")
        return self._location(point, *self.geometry.pixel(point))

    def _broadcast(self, first: ArrayLike, second: ArrayLike, height_m: ArrayLike | None) -> list[np.ndarray]:
        height = self.geometry.height if height_m is None else height_m
        arrays = [np.array(values, float) for values in np.broadcast_arrays(first, second, height)]
        if not all(np.isfinite(values).all() for values in arrays):
            raise DataError(f"{self.path}: a coordinate or a height is not a finite number")
        return arrays

    def _holds_orbit_at(self, time: np.ndarray) -> np.ndarray:
        held = self.beam.orbit.times
        return np.asarray((time >= held[0] - _EXTRAPOLATION_S) & (time <= held[-1] + _EXTRAPOLATION_S))

    def _location(self, point: np.ndarray, line: np.ndarray, sample: np.ndarray) -> Location:
        geometry = self.geometry
        longitude, latitude, height = earth.to_geodetic(point)
        seconds = geometry.time(line)
        is_looked_at = is_on_side(self.beam.orbit, seconds, point, self.beam.side)
        fields = {
            "line": line,
            "sample": sample,
            "azimuth_time": np.reshape([times.iso(geometry.epoch, time) for time in seconds.flat], seconds.shape),
            "slant_range_m": geometry.slant_range(sample),
            "longitude_deg": np.degrees(longitude),
            "latitude_deg": np.degrees(latitude),
            "height_m": np.round(height, 4),
            "valid": geometry.is_valid(np.asarray(line), np.asarray(sample)) & is_looked_at,
        }
        plain: dict[str, Any] = {name: value if np.ndim(value) else value.item() for name, value in fields.items()}
        return Location(**plain)


def is_in_product(path: Path) -> bool:
    """Tell whether this is one of the files that sarproc wrote in a product's folder."""
    report = read_manifest(path.parent / "report.json") if path.is_file() else None
    return report is not None and path.name in report.get("files", ())


def open_product(path: str | os.PathLike[str]) -> Product:
    """Open a product folder, any of its files, or an `slc.h5` on its own. Raises DataError."""
    return Product(Path(path))
