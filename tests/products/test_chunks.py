"""Windows of an array that is written and read at its offsets, against what HDF5 itself reads."""

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sarproc.base.errors import DataError
from sarproc.products.chunks import ArrayWriter, Chunks

SHAPE, CHUNK = (21, 30), (8, 4)
PIXELS = (np.arange(21 * 32) * (1 + 2j)).astype(np.complex64).reshape(21, 32)


def written(path):
    writer = ArrayWriter(path, "pixels", SHAPE, CHUNK, read_again=True)
    for first, stop in ((11, 21), (0, 11)):
        for sample in range(0, SHAPE[1], CHUNK[1]):
            writer.write(first, sample, PIXELS[first:stop, sample : sample + CHUNK[1]])
    with h5py.File(path) as file:
        np.testing.assert_array_equal(file["pixels"][()], PIXELS[:, : SHAPE[1]])
        return Chunks.of(file["pixels"])


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("windows") / "array.h5"
    return path, written(path)


def spans(size):
    return st.lists(st.integers(0, size), min_size=2, max_size=2).map(lambda ends: range(*sorted(ends)))


@given(lines=spans(SHAPE[0]).filter(len), samples=spans(SHAPE[1]))
def test_any_window(stored, lines, samples):
    path, chunks = stored
    expected = PIXELS[lines.start : lines.stop, samples.start : samples.stop]
    np.testing.assert_array_equal(chunks.read(path, lines, samples), expected)


def test_a_file_that_is_cut_short_is_refused(tmp_path):
    path = tmp_path / "array.h5"
    chunks = written(path)
    path.write_bytes(path.read_bytes()[: chunks.offset(20, 28) + 5])
    np.testing.assert_array_equal(chunks.read(path, range(3, 15), range(1, 30)), PIXELS[3:15, 1:30])
    with pytest.raises(DataError, match="cut short"):
        chunks.read(path, range(21), range(30))
