"""A finished product, opened for reading."""

import math
import os
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sarproc.base import times
from sarproc.base.errors import DataError
from sarproc.config.models import FORMAT_VERSION
from sarproc.datatypes.image import Image
from sarproc.datatypes.image_geometry import ImageGeometry
from sarproc.datatypes.report import Findings
from sarproc.geometry import earth
from sarproc.geometry.beam import Beam
from sarproc.geometry.locating import image_point
from sarproc.products.folder import read_manifest
from sarproc.products.slc import SlcFile

_EXTRAPOLATION_S = 2  # Chosen: an orbit is still good so far beyond its vectors.


@dataclass(frozen=True)
class Location:
    """One point, in the image and on the ground. Lines and samples count from 0 at pixel centres."""

    line: float
    sample: float
    azimuth_time: str  # of that line, ISO UTC
    slant_range_m: float  # of that sample
    longitude_deg: float
    latitude_deg: float
    height_m: float
    valid: bool  # whether the image has data there


class Product:
    """Public: `path`, `report`, `map_path`, `shape`, `beam`, `read_slc`, `to_pixel` and `to_ground`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._slc_path = path / "slc.h5" if path.is_dir() else path
        folder = path if path.is_dir() else path.parent
        report = read_manifest(folder / "report.json") if self._slc_path.name == "slc.h5" else None
        if report is None and not self._slc_path.is_file():
            raise DataError(f"{path}: " + ("is not a sarproc product" if path.exists() else "no such file or folder"))
        self.report: dict[str, Any] = report or self._slc.findings.plain()
        if self.report["format_version"] > FORMAT_VERSION:
            raise DataError(f"{path}: format version {self.report['format_version']} needs a later sarproc")
        self.map_path = folder / "image.tif" if report and (folder / "image.tif").is_file() else None

    @cached_property
    def findings(self) -> Findings:
        """The report, typed."""
        try:
            return Findings.model_validate(self.report)
        except ValueError as error:
            raise DataError(f"{self.path}: the report is damaged: {' '.join(str(error).split()[:12])}") from None

    @cached_property
    def _slc(self) -> SlcFile:
        if not self._slc_path.is_file():
            raise DataError(f"{self.path}: has no slc.h5")
        return SlcFile(self._slc_path)

    @cached_property
    def image(self) -> Image:
        """On the orbit that the map was made with."""
        image = self._slc.image
        control = self.findings.control_points
        return replace(image, geometry=image.geometry.displaced(control.correction_m)) if control else image

    @property
    def geometry(self) -> ImageGeometry:
        return self.image.geometry

    @property
    def focusing(self) -> dict[str, Any]:
        """The config that the SLC was focused with."""
        return self._slc.config

    @property
    def shape(self) -> tuple[int, int]:
        """Lines and samples of the SLC."""
        return self.image.shape

    @property
    def beam(self) -> Beam:
        """The orbit and attitude, for `sarproc.geometry`."""
        return self.geometry.beam

    def read_slc(self, lines: slice = slice(None), samples: slice = slice(None)) -> np.ndarray:
        """complex64 (azimuth, range); by default all of it."""
        return self.image.read(lines, samples)

    def to_ground(self, line: float, sample: float, height_m: float | None = None) -> Location:
        """The ground at a pixel; by default at the height focused for."""
        height = self.geometry.height if height_m is None else height_m
        self._require_orbit(float(self.geometry.time(line)))
        return self._location(self.geometry.ground(line, sample, height), line, sample)

    def to_pixel(self, longitude_deg: float, latitude_deg: float, height_m: float | None = None) -> Location:
        """Where a ground point appears, if it does: see `valid`."""
        height = self.geometry.height if height_m is None else height_m
        point = earth.to_ecef(math.radians(longitude_deg), math.radians(latitude_deg), height)
        self._require_orbit(float(image_point(self.beam.orbit, point, 0.0, self.geometry.mid_time)[0]))
        line, sample = self.geometry.pixel(point)
        return self._location(point, float(line), float(sample))

    def _require_orbit(self, time: float) -> None:
        held = self.beam.orbit.times
        if not held[0] - _EXTRAPOLATION_S <= time <= held[-1] + _EXTRAPOLATION_S:
            raise DataError(f"{self.path}: the point lies beyond the stretch of orbit that the product holds")

    def _location(self, point: np.ndarray, line: float, sample: float) -> Location:
        geometry = self.geometry
        longitude, latitude, height = earth.to_geodetic(point)
        return Location(
            line=line,
            sample=sample,
            azimuth_time=times.iso(geometry.epoch, float(geometry.time(line))),
            slant_range_m=float(geometry.slant_range(sample)),
            longitude_deg=math.degrees(longitude),
            latitude_deg=math.degrees(latitude),
            height_m=round(float(height), 4),
            valid=bool(geometry.holds(point, np.array(line), np.array(sample))),
        )


def open_product(path: str | os.PathLike[str]) -> Product:
    """Open a product folder, or an `slc.h5`. Raises DataError."""
    return Product(Path(path))
