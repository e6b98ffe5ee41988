"""What our HDF5 files share: one large complex array that is written and read at its offsets, and labelled axes.

HDF5 lays a file out, but the uncompressed chunks of pixels bypass it. Threads then work side by side, and a full disk
is an ordinary error and not a half-closed HDF5 file.
"""

import dataclasses
import io
import itertools
import os
from collections.abc import Iterator
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np
from numpy.typing import ArrayLike

from sarproc import __version__
from sarproc.base.errors import DataError
from sarproc.base.log import Done
from sarproc.base.machine import reserve_disk
from sarproc.base.parallel import results
from sarproc.base.random_access import RandomAccess
from sarproc.config.models import FORMAT_VERSION
from sarproc.datatypes.context import Context
from sarproc.datatypes.lazy import LazyArray, within
from sarproc.datatypes.sensor import Sensor
from sarproc.products import deflate

_PIXEL = np.dtype("<c8")
_CACHED_BYTES = 2e9  # Chosen: a larger file that is not read again is kept out of the page cache,
_WRITES_A_FLUSH = 128  # Chosen: every so many writes. Each fresh page costs time.


class Chunks:
    """Where in the file the pixels of an unfiltered, chunked dataset lie."""

    def __init__(self, dataset: h5py.Dataset) -> None:
        self.lines, self.samples = dataset.chunks
        self._offsets: dict[tuple[int, int], int] = {}
        dataset.id.chunk_iter(lambda chunk: self._offsets.__setitem__(chunk.chunk_offset, chunk.byte_offset))

    @classmethod
    def of(cls, dataset: h5py.Dataset) -> Self | None:
        """None for a dataset that has been repacked."""
        plain = dataset.chunks and dataset.dtype == _PIXEL and not dataset.id.get_create_plist().get_nfilters()
        return cls(dataset) if plain else None

    def runs(self, lines: range) -> Iterator[range]:
        """These lines, parted where one row of chunks ends."""
        for top in range(lines.start - lines.start % self.lines, lines.stop, self.lines):
            yield range(max(top, lines.start), min(top + self.lines, lines.stop))

    def offset(self, line: int, left: int) -> int:
        """In bytes, of this line in the strip of chunks that begins at sample `left`."""
        row = line % self.lines
        return self._offsets[line - row, left] + row * self.samples * _PIXEL.itemsize

    def read(self, path: Path, lines: range, samples: range) -> np.ndarray:
        out = np.empty((len(lines), len(samples)), np.complex64)
        lefts = range(samples.start - samples.start % self.samples, samples.stop, self.samples)
        with RandomAccess(path) as file:
            for run in self.runs(lines):
                strips = np.empty((len(lefts), len(run), self.samples), np.complex64)
                for left, strip in zip(lefts, strips, strict=True):
                    if not file.read_into(self.offset(run.start, left), strip):
                        raise DataError(f"{path}: is cut short")
                _side_by_side(strips, samples.start - lefts.start, out[within(run, lines)])
        return out


def _side_by_side(strips: np.ndarray, skipped: int, out: np.ndarray) -> None:
    """Fill the lines `out` from (strips, lines, samples), without the first strip's first `skipped` samples."""
    if not out.size:
        return
    width = strips.shape[2]
    first = strips[0, :, skipped:][:, : out.shape[1]]
    whole, rest = divmod(out.shape[1] - first.shape[1], width)
    out[:, : first.shape[1]] = first
    middle = out[:, first.shape[1] :][:, : whole * width].reshape(len(out), whole, width, copy=False)
    middle[:] = strips[1 : 1 + whole].swapaxes(0, 1)
    out[:, out.shape[1] - rest :] = strips[-1, :, :rest]


class _DeferredFile(io.RawIOBase):
    """A file for HDF5 to write to, which keeps the writes until `replay` makes them on the real one."""

    def __init__(self) -> None:
        self._writes: list[tuple[int, bytes]] = []
        self._position = 0
        self._size = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origin = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._size}[whence]
        self._position = origin + offset
        return self._position

    def write(self, data: Any) -> int:
        written = bytes(data)
        self._writes.append((self._position, written))
        self._position += len(written)
        self._size = max(self._size, self._position)
        return len(written)

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        view[:] = bytes(len(view))
        for offset, data in self._writes:
            first = max(offset, self._position)
            stop = min(offset + len(data), self._position + len(view))
            if first < stop:
                view[first - self._position : stop - self._position] = data[first - offset : stop - offset]
        self._position += len(view)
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


class ArrayWriter:
    """`write` the strips of the array, in any order and from any thread; describe it in `file`; then `commit`."""

    def __init__(self, path: Path, name: str, shape: tuple[int, int], chunk: tuple[int, int], read_again: bool) -> None:
        self._path = path
        self._deferred = _DeferredFile()
        self.file = h5py.File(self._deferred, "w")
        layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        layout.set_obj_track_times(False)
        layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        layout.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
        layout.set_chunk((min(chunk[0], shape[0]), min(chunk[1], shape[1])))
        # The low-level call, because h5py's own overrides the fill time before version 3.12.
        dataset = h5py.h5d.create(
            self.file.id, name.encode(), h5py.h5t.py_create(_PIXEL), h5py.h5s.create_simple(shape), dcpl=layout
        )
        self._chunks = Chunks(h5py.Dataset(dataset))
        stored_bytes = dataset.get_storage_size()
        self._uncached = stored_bytes > _CACHED_BYTES and not read_again and hasattr(os, "posix_fadvise")
        self._writes = itertools.count(1)
        path.touch()
        reserve_disk(path, stored_bytes)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self.file.close()

    def write(self, first: int, sample: int, strip: np.ndarray) -> None:
        """Lines from `first` on of the strip, one chunk wide, that begins at `sample`."""
        lines = range(first, first + len(strip))
        with RandomAccess(self._path, writing=True) as file:
            for run in self._chunks.runs(lines):
                pixels = np.ascontiguousarray(strip[within(run, lines), : self._chunks.samples])
                file.write(self._chunks.offset(run.start, sample), pixels)
            if self._uncached and next(self._writes) % _WRITES_A_FLUSH == 0:
                # This starts the latest pages on their way to the disk, and frees the older ones.
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

    def commit(self) -> None:
        self.file.close()
        self._deferred.replay(self._path)


def write_compressed(file: h5py.File, name: str, array: LazyArray, chunk: tuple[int, int], context: Context) -> None:
    """A complex array under HDF5's shuffle and gzip filters. They are applied here, since HDF5 would use one core."""
    chunk = min(chunk[0], array.shape[0]), min(chunk[1], array.shape[1])
    dataset = file.create_dataset(
        name, array.shape, _PIXEL, chunks=chunk, shuffle=True, compression="gzip", track_times=False
    )
    done = Done(context.progress, "Compressing slc.h5")

    def compress(line: int, sample: int) -> bytes:
        pixels = array.read(slice(line, line + chunk[0]), slice(sample, sample + chunk[1]))
        whole = np.pad(pixels, [(0, lacking) for lacking in np.subtract(chunk, pixels.shape)])
        return deflate.compressed(whole.view(np.uint8).reshape(-1, _PIXEL.itemsize).T)

    for line in range(0, array.shape[0], chunk[0]):
        samples = range(0, array.shape[1], chunk[1])
        streams = results([partial(compress, line, sample) for sample in samples], context.threads)
        for sample, stream in zip(samples, streams, strict=True):
            dataset.id.write_direct_chunk((line, sample), stream)
        done((line + chunk[0]) / array.shape[0])


def describe_radar(file: h5py.File, sensor: Sensor, polarization: str | None) -> None:
    file.attrs.update(format_version=FORMAT_VERSION, software=f"sarproc {__version__}", polarization=polarization or "")
    known = {key: value for key, value in dataclasses.asdict(sensor).items() if value is not None}
    file.create_group("sensor").attrs.update(known)


def seconds_since(epoch: datetime) -> str:
    """The units of a time, as xarray reads them."""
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
