"""Reading and writing the chunks of one large complex array in an HDF5 file.

HDF5 lays a file out, and all of its metadata are written before any pixel. The uncompressed chunks of pixels then
bypass it, so that threads work side by side.
"""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np

from sarproc.base.errors import DataError
from sarproc.base.files import read_at, write_at
from sarproc.base.machine import SpentPages, reserve_disk
from sarproc.base.numbers import round_up
from sarproc.datatypes.context import Context
from sarproc.datatypes.result import LazyArray, within

_PIXEL = np.dtype("<c8")


class _ErrorKeepingFile(io.FileIO):
    """HDF5 crashes if a write fails, so it is told that all went well, and the first `error` is kept."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        left = memoryview(data).cast("B")
        with self._keeping_error():
            while len(left):
                left = left[super().write(left) :]
        return memoryview(data).nbytes

    def truncate(self, size: int | None = None) -> int:
        with self._keeping_error():
            super().truncate(size)
        return size or 0

    @contextmanager
    def _keeping_error(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.error = self.error or error


@contextmanager
def writing_hdf5(path: Path, mode: str) -> Iterator[h5py.File]:
    """Open an HDF5 file in the mode `w` or `r+`. A full disk raises OSError once it is closed."""
    with _ErrorKeepingFile(path, f"{mode[0]}+") as raw:
        try:
            with h5py.File(raw, mode) as file:
                yield file
        finally:
            if raw.error:
                raise raw.error


class Chunks:
    """Where in the file the pixels of an unfiltered, chunked dataset lie."""

    def __init__(self, dataset: h5py.Dataset) -> None:
        self.lines, self.samples = dataset.chunks
        self._offsets: dict[tuple[int, int], int] = {}
        dataset.id.chunk_iter(lambda chunk: self._offsets.__setitem__(chunk.chunk_offset, chunk.byte_offset))

    @classmethod
    def of(cls, dataset: h5py.Dataset) -> Self | None:
        """Return the chunks of a dataset, or None if it has been repacked."""
        plain = dataset.chunks and dataset.dtype == _PIXEL and not dataset.id.get_create_plist().get_nfilters()
        return cls(dataset) if plain else None

    def runs(self, lines: range) -> Iterator[range]:
        """Yield these lines in runs, parted where one row of chunks ends."""
        for top in range(lines.start - lines.start % self.lines, lines.stop, self.lines):
            yield range(max(top, lines.start), min(top + self.lines, lines.stop))

    def offset(self, line: int, left: int) -> int:
        """Return the byte at which this line lies, in the strip of chunks that begins at sample `left`."""
        row = line % self.lines
        return self._offsets[line - row, left] + row * self.samples * _PIXEL.itemsize

    def read(self, path: Path, lines: range, samples: range) -> np.ndarray:
        out = np.empty((len(lines), len(samples)), np.complex64)
        lefts = range(samples.start - samples.start % self.samples, samples.stop, self.samples)
        with path.open("rb") as file:
            for run in self.runs(lines):
                strip = np.empty((len(run), self.samples), np.complex64)
                for left in lefts:
                    if not read_at(file, self.offset(run.start, left), strip):
                        raise DataError(f"{path}: is cut short")
                    shared = range(max(left, samples.start), min(left + self.samples, samples.stop))
                    out[within(run, lines), within(shared, samples)] = strip[
                        :, shared.start - left : shared.stop - left
                    ]
        return out


class ArrayWriter:
    """Creates a file with room for one array. Its strips may then be written in any order, from any thread."""

    def __init__(self, path: Path, name: str, shape: tuple[int, int], chunk: tuple[int, int], read_again: bool) -> None:
        self._path = path
        chunk = min(chunk[0], shape[0]), min(chunk[1], shape[1])
        stored_bytes = round_up(shape[0], chunk[0]) * round_up(shape[1], chunk[1]) * _PIXEL.itemsize
        layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        layout.set_obj_track_times(False)
        layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        layout.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
        layout.set_chunk(chunk)
        with writing_hdf5(path, "w") as file:
            # Before version 3.12, h5py's own `create_dataset` overrides the fill time.
            space = h5py.h5s.create_simple(shape)
            dataset = h5py.h5d.create(file.id, name.encode(), h5py.h5t.py_create(_PIXEL), space, dcpl=layout)
            self._chunks = Chunks(h5py.Dataset(dataset))
        self._spent = SpentPages(path, 0 if read_again else stored_bytes)
        reserve_disk(path, stored_bytes)

    def write(self, first: int, sample: int, strip: np.ndarray) -> None:
        """Write lines from `first` on of the strip, one chunk wide, that begins at `sample`."""
        lines = range(first, first + len(strip))
        with self._path.open("r+b") as file:
            for run in self._chunks.runs(lines):
                pixels = np.ascontiguousarray(strip[within(run, lines), : self._chunks.samples])
                offset = self._chunks.offset(run.start, sample)
                write_at(file, offset, pixels)
                self._spent.release(offset, pixels.nbytes)


def write_compressed(file: h5py.File, name: str, array: LazyArray, chunk: tuple[int, int], context: Context) -> None:
    """Write a complex array under HDF5's shuffle and gzip, applied here since HDF5 would use one core."""
    from sarproc.products.cog import tiff  # A run that makes no map need not wait for GDAL.

    chunk = min(chunk[0], array.shape[0]), min(chunk[1], array.shape[1])
    dataset = file.create_dataset(
        name, array.shape, _PIXEL, chunks=chunk, shuffle=True, compression="gzip", track_times=False
    )
    done = context.task("Compressing slc.h5")

    def compress(line: int, sample: int) -> bytes:
        pixels = array.read(slice(line, line + chunk[0]), slice(sample, sample + chunk[1]))
        whole = np.pad(pixels, [(0, lacking) for lacking in np.subtract(chunk, pixels.shape)])
        return tiff.compressed(whole.view(np.uint8).reshape(-1, _PIXEL.itemsize).T)

    for line in range(0, array.shape[0], chunk[0]):
        samples = range(0, array.shape[1], chunk[1])
        streams = context.map(partial(compress, line), samples)
        for sample, stream in zip(samples, streams, strict=True):
            dataset.id.write_direct_chunk((line, sample), stream)
        done((line + chunk[0]) / array.shape[0])
