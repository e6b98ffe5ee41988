"""`slc.h5` and `signal.h5`, each one large complex array with labelled axes. docs/products.md has their layout."""

import dataclasses
import json
import os
from datetime import datetime
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import ArrayLike

from sarproc import __version__
from sarproc.base.errors import DataError
from sarproc.base.files import file_identity
from sarproc.config.models import FORMAT_VERSION, WindowConfig
from sarproc.datatypes.context import Context
from sarproc.datatypes.diagnostics import Diagnostics
from sarproc.datatypes.image import STRIP_SAMPLES, FocusTables, Image, ImageGeometry, Placement
from sarproc.datatypes.report import Findings
from sarproc.datatypes.result import as_slice
from sarproc.datatypes.sensor import Sensor
from sarproc.datatypes.signal import SignalMemory
from sarproc.geometry import Attitude, Orbit, earth
from sarproc.geometry.orbit import StandInOrbit
from sarproc.products import upgrades
from sarproc.products.chunks import ArrayWriter, Chunks, write_compressed, writing_hdf5
from sarproc.text.values import instant

_CHUNK = (256, STRIP_SAMPLES)  # These lines and samples make square chunks.
_GEOLOCATION_STEP_M = 1500  # A straight line between nodes this far apart is within about a metre.
_ANGLES = ("roll", "pitch", "yaw")
_RECORDS = ("focusing/report", "focusing/correction")  # Each holds `Findings` as JSON.

_SIGNAL_CHUNK_LINES = 16  # A chunk of this many whole lines is under a megabyte for most radars.
_LINES_PER_READ = 256


def describe_radar(file: h5py.File, sensor: Sensor, polarization: str | None) -> None:
    file.attrs.update(format_version=FORMAT_VERSION, software=f"sarproc {__version__}", polarization=polarization or "")
    known = {key: value for key, value in dataclasses.asdict(sensor).items() if value is not None}
    file.create_group("sensor").attrs.update(known)


def seconds_since(epoch: datetime) -> str:
    return f"seconds since {epoch:%Y-%m-%dT%H:%M:%S}Z"


def add_scale(group: h5py.Group, name: str, values: ArrayLike, units: str) -> h5py.Dataset:
    group[name] = values
    group[name].attrs["units"] = units
    group[name].make_scale(name)
    return group[name]


def label(dataset: h5py.Dataset, units: str, *scales: h5py.Dataset) -> None:
    dataset.attrs["units"] = units
    for dimension, scale in zip(dataset.dims, scales, strict=True):
        dimension.attach_scale(scale)


def add_field(group: h5py.Group, name: str, values: ArrayLike, units: str, *scales: h5py.Dataset) -> None:
    label(group.create_dataset(name, data=values), units, *scales)


def create_slc(
    path: Path, geometry: ImageGeometry, config: dict[str, Any], findings: Findings, read_again: bool
) -> ArrayWriter:
    """Write all of an `slc.h5` but its pixels, and return the writer of those."""
    writer = ArrayWriter(path, "slc", (geometry.lines, geometry.samples), _CHUNK, read_again)
    with writing_hdf5(path, "r+") as file:
        _describe(file, geometry, config, findings)
    return writer


def _describe(file: h5py.File, geometry: ImageGeometry, config: dict[str, Any], findings: Findings) -> None:
    beam = geometry.beam
    since = seconds_since(geometry.epoch)

    lines = add_scale(file, "azimuth_time", geometry.time(np.arange(geometry.lines)), since)
    samples = add_scale(file, "slant_range", geometry.slant_range(np.arange(geometry.samples)), "m")
    label(file["slc"], "1", lines, samples)
    first_stop = add_scale(file, "first_stop", [0, 1], "1")
    add_field(file, "valid_samples", geometry.valid.astype(np.int32), "1", lines, first_stop)

    orbit = file.create_group("orbit")
    orbit.attrs.update({} if geometry.is_placed else {"stand_in": True})
    orbit_axes = add_scale(orbit, "time", beam.orbit.times, since), add_scale(orbit, "xyz", [0, 1, 2], "1")
    add_field(orbit, "position", beam.orbit.positions, "m", *orbit_axes)
    add_field(orbit, "velocity", beam.orbit.velocities, "m/s", *orbit_axes)

    attitude = file.create_group("attitude")
    attitude_times = add_scale(attitude, "time", beam.attitude.times, since)
    for name, angles in zip(_ANGLES, beam.attitude.angles.T, strict=True):
        add_field(attitude, name, angles, "rad", attitude_times)

    focusing = file.create_group("focusing")
    tables = geometry.tables
    table_axes = add_scale(focusing, "time", tables.times, since), add_scale(focusing, "range", tables.ranges, "m")
    add_field(focusing, "centroid", tables.centroid, "Hz", *table_axes)
    add_field(focusing, "omega", tables.omega, "m2/s2", *table_axes)
    focusing.attrs.update(
        height_m=geometry.height,
        bandwidth_hz=geometry.bandwidth,
        range_bandwidth_hz=geometry.range_bandwidth,
        velocity_offset_m_per_s=geometry.velocity_offset,
    )
    if geometry.blind_samples:
        file["slc"].attrs["blind_samples"] = np.ravel(geometry.blind_samples)
    focusing["config"] = json.dumps(config)
    focusing["report"] = json.dumps(findings.plain())
    _add_geolocation(file, geometry)
    describe_radar(file, geometry.sensor, geometry.polarization)


def amend_slc(path: Path, image: Image) -> None:
    """Record what a run has learnt of its image since the pixels were written: any blur, and any correction."""
    records = {"focusing/report": json.dumps(image.uncorrected.diagnostics.findings().plain())}
    if image.placement.corrections:
        records["focusing/correction"] = json.dumps(image.placement.diagnostics.findings().plain())
    with writing_hdf5(path, "r+") as file:
        stored = {name: file[name][()].decode() for name in _RECORDS if name in file}
        if stored == records:
            return
        for name in (*stored, "geolocation"):
            file.pop(name, None)
        file.update(records)
        _add_geolocation(file, image.geometry)


def _add_geolocation(file: h5py.File, geometry: ImageGeometry) -> None:
    """Add a coarse, even grid to beyond the last pixel, for programs that know no radar geometry."""
    if not geometry.is_placed:
        return
    group = file.create_group("geolocation")
    line_step, sample_step = (max(round(_GEOLOCATION_STEP_M / metres), 1) for metres in geometry.ground_steps())
    lines = np.arange(0, geometry.lines + line_step - 1, line_step)
    samples = np.arange(0, geometry.samples + sample_step - 1, sample_step)
    points = geometry.ground(lines[:, None], samples, geometry.height)
    longitude, latitude = earth.continuous_lonlat_deg(points)
    satellite = geometry.beam.orbit.state(geometry.time(lines[:, None]), 0)[0]

    axes = add_scale(group, "line", lines, "1"), add_scale(group, "sample", samples, "1")
    add_field(group, "longitude", longitude, "degrees_east", *axes)
    add_field(group, "latitude", latitude, "degrees_north", *axes)
    add_field(group, "incidence", np.degrees(earth.incidence(satellite, points)), "degree", *axes)
    group.attrs["height_m"] = geometry.height


def _for_reading(path: Path) -> h5py.File:
    """Open without a lock, unless this process holds the file with one, as xarray does. HDF5 allows no mixture."""
    try:
        return h5py.File(path, "r", locking=False)
    except OSError:
        return h5py.File(path, "r")


class SlcFile:
    """An `slc.h5`, opened for reading. It holds no file open."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.identity = file_identity(path)
        try:
            with _for_reading(path) as file:
                if int(file.attrs["format_version"]) > FORMAT_VERSION:
                    raise DataError(f"{path}: format version {file.attrs['format_version']} needs a later sarproc")
                self.config: dict[str, Any] = json.loads(file["focusing/config"][()])
                self.geometry = _geometry(file, self.config)
                records = [json.loads(file[name][()]) for name in _RECORDS if name in file]
                self.findings, *correction = map(Findings.model_validate, upgrades.records_of_slc(path, *records))
                self._chunks = Chunks.of(file["slc"])
        except (OSError, KeyError, ValueError, TypeError) as error:
            raise DataError(f"{path}: is not a whole slc.h5: {str(error).splitlines()[0]}") from None
        self.diagnostics = Diagnostics.of(self.findings)
        self.placement = Placement.of(Diagnostics.of(correction[0])) if correction else Placement()

    @property
    def image(self) -> Image:
        return Image(self.geometry, self._pixels, self.diagnostics).placed(self.placement)

    @property
    def is_plain(self) -> bool:
        """Tell whether its pixels lie in the file as they are, and so are quick to read."""
        return self._chunks is not None

    def write_compressed(self, path: Path, context: Context) -> None:
        with writing_hdf5(path, "w") as file:
            write_compressed(file, "slc", self.image, _CHUNK, context)
            _describe(file, self.geometry, self.config, self.findings)

    def write_plain(self, path: Path, context: Context) -> "SlcFile":
        writer = create_slc(path, self.geometry, self.config, self.findings, read_again=True)

        def unpack(line: int) -> None:
            pixels = self.image.read(slice(line, line + _CHUNK[0]))
            pixels = np.pad(pixels, ((0, 0), (0, -pixels.shape[1] % STRIP_SAMPLES)))
            for sample in range(0, pixels.shape[1], STRIP_SAMPLES):
                writer.write(line, sample, pixels[:, sample : sample + STRIP_SAMPLES])

        context.map(unpack, range(0, self.geometry.lines, _CHUNK[0]))
        return SlcFile(path)

    def _pixels(self, lines: range, samples: slice) -> np.ndarray:
        try:
            return self._read(lines, samples)
        finally:  # Checking afterwards also notices a file that was replaced meanwhile.
            require_unchanged(self.path, self.identity)

    def _read(self, lines: range, samples: slice) -> np.ndarray:
        columns = range(self.geometry.samples)[samples]
        covering = range(min(columns[0], columns[-1]), max(columns[0], columns[-1]) + 1) if columns else range(0)
        if self._chunks:
            return self._chunks.read(self.path, lines, covering)[:, :: columns.step]
        with _for_reading(self.path) as file:
            return file["slc"][as_slice(lines), as_slice(covering)][:, :: columns.step].astype(np.complex64, copy=False)


def findings_of(report: dict[str, Any], source: Path) -> Findings:
    try:
        return Findings.model_validate(upgrades.findings(report))
    except ValueError as error:
        raise DataError(f"{source}: the report is damaged: {' '.join(str(error).split()[:12])}") from None


def require_unchanged(path: Path, identity: tuple[int, ...] | None) -> None:
    if file_identity(path) != identity:
        raise DataError(f"{path}: has been replaced or removed since it was opened; open it again")


def open_slc(path: str | os.PathLike[str]) -> Image:
    """Open the image of an `slc.h5` or a product's folder, with any correction. Raises DataError."""
    file = Path(path)
    return SlcFile(file / "slc.h5" if file.is_dir() else file).image


def _geometry(file: h5py.File, config: dict[str, Any]) -> ImageGeometry:
    epoch, _ = instant(file["azimuth_time"].attrs["units"].removeprefix("seconds since"))
    keys: dict[str, Any] = {
        key: value.item() if isinstance(value, np.generic) else value for key, value in file["sensor"].attrs.items()
    }
    keys.setdefault("elevation_beamwidth_deg", None)
    angles = np.stack([file["attitude"][name][()] for name in _ANGLES], 1)
    if pattern := upgrades.measured_pattern(file.attrs["format_version"], keys):
        keys |= {"elevation_pattern": pattern, "elevation_beamwidth_deg": None}
        angles[:, 0] *= config["attitude"]["source"] == "given"
    sensor = Sensor(**keys)
    kind = StandInOrbit if file["orbit"].attrs.get("stand_in") else Orbit
    orbit = kind(epoch, file["orbit/time"][()], file["orbit/position"][()], file["orbit/velocity"][()])
    attitude = Attitude(file["attitude/time"][()], angles)
    focusing = file["focusing"]
    return ImageGeometry(
        sensor=sensor,
        beam=sensor.beam(orbit, attitude),
        start_time=float(file["azimuth_time"][0]),
        near_range=float(file["slant_range"][0]),
        samples=file["slc"].shape[1],
        valid=file["valid_samples"][()].astype(np.int64),
        tables=FocusTables(*(focusing[name][()] for name in ("time", "range", "centroid", "omega"))),
        height=float(focusing.attrs["height_m"]),
        bandwidth=float(focusing.attrs["bandwidth_hz"]),
        range_bandwidth=upgrades.range_bandwidth(focusing.attrs, sensor),
        azimuth_window=WindowConfig.of(config["azimuth_compression"]),
        velocity_offset=float(focusing.attrs["velocity_offset_m_per_s"]),
        polarization=file.attrs["polarization"] or None,
        blind_samples=tuple(map(tuple, np.reshape(file["slc"].attrs.get("blind_samples", []), (-1, 2)).tolist())),
    )


def write_signal(path: Path, signal: SignalMemory, context: Context) -> None:
    lines, samples = signal.shape
    writer = ArrayWriter(path, "signal", signal.shape, (_SIGNAL_CHUNK_LINES, samples), read_again=False)
    with writing_hdf5(path, "r+") as file:
        line_time = add_scale(file, "line_time", signal.line_time, seconds_since(signal.echoes.epoch))
        label(file["signal"], "1", line_time, add_scale(file, "slant_range", signal.slant_range, "m"))
        describe_radar(file, signal.echoes.sensor, signal.echoes.polarization)

    def compress(first: int) -> None:
        writer.write(first, 0, signal.read(slice(first, first + _LINES_PER_READ)))

    context.map(compress, range(0, lines, _LINES_PER_READ), context.task("Range compression"))
