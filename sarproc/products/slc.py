"""`slc.h5`; docs/products.md describes the layout.

HDF5 lays the file out, but the uncompressed chunks of pixels are written and read at their offsets: threads then
work side by side, and a full disk is an ordinary error and not a half-closed HDF5 file.
"""

import dataclasses
import io
import itertools
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sarproc import __version__, times
from sarproc.config.models import FORMAT_VERSION
from sarproc.errors import DataError
from sarproc.geometry.frames import Attitude
from sarproc.geometry.orbit import Orbit
from sarproc.image import STRIP_SAMPLES, Image, Tables
from sarproc.radar import Sensor
from sarproc.text.values import instant

_CHUNK_LINES = 256
_CACHED_BYTES = 2e9


class _Chunks:
    """Where in the file the pixels of an unfiltered, chunked dataset lie."""

    def __init__(self, dataset: h5py.Dataset) -> None:
        self.lines, self.samples = dataset.chunks
        self._offsets: dict[tuple[int, int], int] = {}
        dataset.id.chunk_iter(lambda chunk: self._offsets.__setitem__(chunk.chunk_offset, chunk.byte_offset))

    def pieces(self, first: int, stop: int, sample: int) -> Iterator[tuple[slice, int]]:
        """For lines [first, stop) of the strip that begins at `sample`: runs of them, and each one's offset."""
        for top in range(first - first % self.lines, stop, self.lines):
            a, b = max(top, first), min(top + self.lines, stop)
            yield slice(a - first, b - first), self._offsets[top, sample] + (a - top) * self.samples * 8


class _Deferred(io.RawIOBase):
    """A file for HDF5 to write to, which keeps the writes until `replay` makes them on the real one."""

    def __init__(self) -> None:
        self._writes: list[tuple[int, bytes]] = []
        self._position = self._size = 0

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def write(self, data: Any) -> int:
        self._writes.append((self._position, bytes(data)))
        self._size = max(self._size, self.seek(len(self._writes[-1][1]), 1))
        return len(self._writes[-1][1])

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        view[:] = bytes(len(view))
        for offset, data in self._writes:
            a, b = max(offset, self._position), min(offset + len(data), self._position + len(view))
            if a < b:
                view[a - self._position : b - self._position] = data[a - offset : b - offset]
        self.seek(len(view), 1)
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        return self._size

    def replay(self, path: Path) -> None:
        with path.open("r+b") as file:
            for offset, data in self._writes:
                file.seek(offset)
                file.write(data)
            file.truncate(self._size)


class SlcWriter:
    """`write` the strips, in any order and from any thread; then `finish`.

    A large file that is not `read_again` is kept out of the page cache, where every fresh page costs time.
    """

    def __init__(self, path: Path, image: Image, read_again: bool) -> None:
        self._uncached = (
            not read_again and 8 * image.lines * image.samples > _CACHED_BYTES and hasattr(os, "posix_fadvise")
        )
        self._writes = itertools.count(1)
        self._path, self._image, self._deferred = path, image, _Deferred()
        self._file = h5py.File(self._deferred, "w")
        layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        shape = image.lines, image.samples
        chunks = min(_CHUNK_LINES, image.lines), min(STRIP_SAMPLES, image.samples)
        self._chunks = _Chunks(
            self._file.create_dataset("slc", shape, "<c8", chunks=chunks, dcpl=layout, fill_time="never")
        )
        path.touch()

    def __enter__(self) -> "SlcWriter":
        return self

    def __exit__(self, *failure: object) -> None:
        self._file.close()

    def write(self, first: int, sample: int, strip: np.ndarray) -> None:
        """Lines from `first` on of the strip that begins at `sample`, (lines, STRIP_SAMPLES)."""
        with self._path.open("r+b") as file:
            for rows, offset in self._chunks.pieces(first, first + len(strip), sample):
                file.seek(offset)
                file.write(np.ascontiguousarray(strip[rows, : self._chunks.samples]).data)
            if (
                self._uncached and next(self._writes) % 128 == 0
            ):  # starts the latest pages on their way, and frees the older
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

    def finish(self, config: dict[str, Any], report: dict[str, Any]) -> None:
        """Add the metadata, with the config's and the report's account of the focusing."""
        file, image, beam = self._file, self._image, self._image.beam
        since = f"seconds since {times.iso(image.epoch)[:19]}Z"
        file.attrs.update(
            format_version=FORMAT_VERSION, software=f"sarproc {__version__}", polarization=image.polarization or ""
        )

        def scale(group: h5py.Group, name: str, values: Any, units: str) -> h5py.Dataset:
            group[name] = values
            group[name].attrs["units"] = units
            group[name].make_scale(name)
            return group[name]

        def field(group: h5py.Group, name: str, values: Any, units: str, *scales: h5py.Dataset) -> None:
            if name not in group:
                group[name] = values
            group[name].attrs["units"] = units
            for dimension, axis in zip(group[name].dims, scales, strict=True):
                dimension.attach_scale(axis)

        lines = scale(file, "azimuth_time", image.time(np.arange(image.lines)), since)
        field(file, "slc", None, "1", lines, scale(file, "slant_range", image.range(np.arange(image.samples)), "m"))
        field(file, "valid_samples", image.valid.astype(np.int32), "1", lines, scale(file, "first_stop", [0, 1], "1"))
        file.create_group("sensor").attrs.update(
            {k: v for k, v in dataclasses.asdict(image.sensor).items() if v is not None}
        )
        orbit, attitude, focusing = (file.create_group(name) for name in ("orbit", "attitude", "focusing"))
        axes = scale(orbit, "time", beam.orbit.times, since), scale(orbit, "xyz", [0, 1, 2], "1")
        field(orbit, "position", beam.orbit.positions, "m", *axes)
        field(orbit, "velocity", beam.orbit.velocities, "m/s", *axes)
        moments = scale(attitude, "time", beam.attitude.times, since)
        for name, angles in zip(("roll", "pitch", "yaw"), beam.attitude.angles.T, strict=True):
            field(attitude, name, angles, "rad", moments)
        axes = scale(focusing, "time", image.tables.times, since), scale(focusing, "range", image.tables.ranges, "m")
        field(focusing, "centroid", image.tables.centroid, "Hz", *axes)
        field(focusing, "omega", image.tables.omega, "m2/s2", *axes)
        focusing.attrs.update(
            height_m=image.height, bandwidth_hz=image.bandwidth, velocity_offset_m_per_s=image.velocity_offset
        )
        focusing["config"], focusing["report"] = json.dumps(config), json.dumps(report)
        file.close()
        self._deferred.replay(self._path)


class Slc:
    """An `slc.h5`, opened for reading. It holds no file open."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            with h5py.File(path, "r", locking=False) as file:
                if int(file.attrs["format_version"]) > FORMAT_VERSION:
                    raise DataError(f"{path}: format version {file.attrs['format_version']} needs a later sarproc")
                self.image = _image(file)
                self.config: dict[str, Any] = json.loads(file["focusing/config"][()])
                self.report: dict[str, Any] = json.loads(file["focusing/report"][()])
                plain = (
                    file["slc"].chunks
                    and file["slc"].dtype == "<c8"
                    and not file["slc"].id.get_create_plist().get_nfilters()
                )
                self._chunks = _Chunks(file["slc"]) if plain else None  # not so in a file that was repacked
        except (OSError, KeyError, ValueError, TypeError) as error:
            raise DataError(f"{path}: is not a whole slc.h5: {error}") from None

    def pixels(self, lines: slice, samples: slice) -> np.ndarray:
        """A window of the image, complex64."""
        rows = range(self.image.lines)[lines]
        if self._chunks is None or samples != slice(None) or rows.step != 1 or not rows:
            with h5py.File(self.path, "r", locking=False) as file:
                return file["slc"][lines, samples].astype(np.complex64, copy=False)
        out = np.empty((len(rows), self.image.samples), np.complex64)
        strip = np.empty((len(rows), self._chunks.samples), np.complex64)
        with self.path.open("rb") as file:
            for sample in range(0, self.image.samples, strip.shape[1]):
                for run, offset in self._chunks.pieces(rows.start, rows.stop, sample):
                    file.seek(offset)
                    if file.readinto(strip[run].data) < strip[run].nbytes:
                        raise DataError(f"{self.path}: is cut short")
                out[:, sample : sample + strip.shape[1]] = strip[:, : self.image.samples - sample]
        return out


def _image(file: h5py.File) -> Image:
    epoch = instant(file["azimuth_time"].attrs["units"].removeprefix("seconds since"))[0]
    keys: dict[str, Any] = {k: v.item() if isinstance(v, np.generic) else v for k, v in file["sensor"].attrs.items()}
    sensor, focusing = Sensor(**keys), file["focusing"]
    orbit = Orbit(epoch, *(file["orbit"][name][()] for name in ("time", "position", "velocity")))
    angles = np.stack([file["attitude"][name][()] for name in ("roll", "pitch", "yaw")], 1)
    return Image(
        sensor=sensor,
        beam=sensor.beam(orbit, Attitude(file["attitude/time"][()], angles)),
        start_time=float(file["azimuth_time"][0]),
        near_range=float(file["slant_range"][0]),
        samples=file["slc"].shape[1],
        valid=file["valid_samples"][()].astype(np.int64),
        tables=Tables(*(focusing[name][()] for name in ("time", "range", "centroid", "omega"))),
        height=float(focusing.attrs["height_m"]),
        bandwidth=float(focusing.attrs["bandwidth_hz"]),
        velocity_offset=float(focusing.attrs["velocity_offset_m_per_s"]),
        polarization=file.attrs["polarization"] or None,
    )
