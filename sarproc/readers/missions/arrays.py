"""Bare complex arrays of (lines, samples): `.npy`, `.mat`, HDF5 and flat binary I/Q."""

from functools import partial
from pathlib import Path
from typing import Literal

import h5py
import numpy as np

from sarproc.base.errors import ConfigError, DataError
from sarproc.base.numbers import ceil_div
from sarproc.config.models import InputConfig, SensorConfig
from sarproc.readers.raw_file import RawFile, RowReader, file_rows, whole_rows
from sarproc.text.decoding import require_file

_MOST_NAMED = 20
_CACHED_ROWS = 2  # Threads that read side by side may be in this many rows of chunks.
_LEAST_CACHE_BYTES = 1 << 25


def _is_complex(dtype: np.dtype) -> bool:
    return dtype.kind == "c" or len(dtype.names or ()) == 2


def pairs(block: np.ndarray) -> np.ndarray:
    """Turn complex numbers or records of two fields, (lines, samples), into float32 I/Q, (lines, 2 samples)."""
    if block.dtype.names:
        first, second = block.dtype.names
        if second.lower() in ("r", "re", "real") or first.lower() == "q":
            first, second = second, first
        return np.stack([block[first], block[second]], -1).astype(np.float32).reshape(len(block), -1)
    with np.errstate(over="ignore"):
        return np.ascontiguousarray(block, np.complex64).view(np.float32)


def _described(config: InputConfig, shape: tuple[int, ...], dtype: np.dtype, read: RowReader) -> RawFile:
    if len(shape) != 2 or not all(shape) or not _is_complex(dtype):
        raise DataError(f"{config.source}: holds {dtype} of shape {shape}, not a complex array of (lines, samples)")
    if len(config.polarizations) > 1:
        raise ConfigError(f"input.polarization: {config.source} is a bare array, which holds one channel")
    return RawFile(
        files=[config.source],
        sensor={},
        rows=shape[0],
        samples=shape[1],
        read_rows=lambda first, stop: pairs(read(first, stop)),
        polarization=next(iter(config.polarizations), None),
    )


def _choose(config: InputConfig, names: list[str]) -> str:
    wanted = (config.dataset or "").strip("/")
    if wanted in names or (not wanted and len(names) == 1):
        return wanted or names[0]
    if not names:
        raise DataError(f"{config.source}: holds no two-dimensional complex array")
    raise ConfigError(
        f"input.dataset: must name a complex array of {config.source}: {', '.join(names[:_MOST_NAMED])}",
        needs="input.dataset",
    )


def open_npy(files: list[Path], config: InputConfig, overrides: SensorConfig) -> RawFile:
    try:  # Only here is the header parsed: Python 3.11's parser can fail on two threads at once.
        array = np.lib.format.open_memmap(config.source, "r")
    except Exception as error:
        raise DataError(f"{config.source}: is not a whole .npy array: {error}") from None
    order: Literal["C", "F"] = "F" if np.isfortran(array) else "C"
    mapped = partial(np.memmap, config.source, array.dtype, "r", array.offset, array.shape, order)

    def read(first: int, stop: int) -> np.ndarray:
        try:  # The file is mapped anew for each block, so that pages do not stay resident.
            return np.array(mapped()[first:stop])
        except (OSError, ValueError) as error:
            raise DataError(f"{config.source}: is not a whole .npy array: {error}") from None

    return _described(config, array.shape, array.dtype, read)


def open_mat(files: list[Path], config: InputConfig, overrides: SensorConfig) -> RawFile:
    if h5py.is_hdf5(config.source):
        return open_hdf5(files, config, overrides, transposed=True)
    from scipy.io import loadmat

    try:
        with config.source.open("rb") as file:
            variables = loadmat(file)
    except Exception as error:
        raise DataError(f"{config.source}: is not a whole MAT file: {error}") from None
    arrays = {
        name: value
        for name, value in variables.items()
        if isinstance(value, np.ndarray) and value.dtype.kind == "c" and value.size > 1
    }
    array = arrays[_choose(config, list(arrays))]
    return _described(config, array.shape, array.dtype, lambda first, stop: array[first:stop])


def hdf5_file(path: Path) -> h5py.File:
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        raise DataError(f"{path}: is not a whole HDF5 file: {error}") from None


def hdf5_rows(group: h5py.Group, name: str, path: Path, axis: int = 0) -> RowReader:
    """Return a reader of a dataset's rows, which lie along `axis`. Its cache lets each chunk be decoded once."""
    access = h5py.h5p.create(h5py.h5p.DATASET_ACCESS)
    if chunks := group[name].chunks:  # The dataset must not be open yet, or it would keep the cache that it has.
        count = _CACHED_ROWS * ceil_div(group[name].shape[1 - axis], chunks[1 - axis])
        size = count * chunks[0] * chunks[1] * group[name].dtype.itemsize
        access.set_chunk_cache(100 * count + 1, max(size, _LEAST_CACHE_BYTES), 0.0)
    data = h5py.Dataset(h5py.h5d.open(group.id, name.encode(), access))

    def read(first: int, stop: int) -> np.ndarray:
        try:
            return data[:, first:stop].T if axis else data[first:stop]
        except OSError as error:
            raise DataError(f"{path}: rows {first} to {stop} cannot be read: {error}; download it again") from None

    return read


def open_hdf5(files: list[Path], config: InputConfig, overrides: SensorConfig, transposed: bool = False) -> RawFile:
    file = hdf5_file(config.source)
    names: list[str] = []

    def visit(name: str, item: object) -> None:
        if isinstance(item, h5py.Dataset) and item.ndim == 2 and _is_complex(item.dtype):
            names.append(name)

    try:
        file.visititems(visit)
    except (OSError, RuntimeError, KeyError) as error:
        raise DataError(f"{config.source}: is not a whole HDF5 file: {error}") from None
    name = _choose(config, names)
    shape = file[name].shape[:: -1 if transposed else 1]  # MATLAB stores columns first.
    return _described(config, shape, file[name].dtype, hdf5_rows(file, name, config.source, int(transposed)))


def open_binary(files: list[Path], config: InputConfig, overrides: SensorConfig) -> RawFile:
    layout = config.layout
    if layout is None:
        raise ConfigError("input.layout: a flat binary file needs it")
    number = np.dtype(layout.dtype).newbyteorder("<" if layout.byte_order == "little" else ">")
    samples = slice(layout.line_prefix_bytes, layout.line_prefix_bytes + 2 * layout.samples * number.itemsize)
    width = samples.stop + layout.line_suffix_bytes
    rows, rest = divmod(max(require_file(config.source) - layout.header_bytes, 0), width)
    if rest or not rows:
        whole_rows(config, rows, f"{config.source}: does not hold whole lines of {width} bytes, as input.layout says")
    records = file_rows(config.source, layout.header_bytes + np.arange(rows) * width, width)
    pair = np.dtype([(name, number) for name in layout.order])

    def read(first: int, stop: int) -> np.ndarray:
        return np.ascontiguousarray(records(first, stop)[:, samples]).view(pair)

    return _described(config, (rows, layout.samples), pair, read)
