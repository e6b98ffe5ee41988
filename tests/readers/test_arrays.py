import os

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from sarproc import SarprocError
from tests.support import lines_of, opened

PAIRS = np.random.default_rng(0).integers(-99, 99, (40, 200, 2))
VALUES = PAIRS @ [1, 1j]
CONFIG = """
input: {start_time: 2002-06-16T02:04:06Z, near_range_m: 9e5}
sensor: {carrier_hz: 5.3e9, sampling_rate_hz: 3e7, prf_hz: 1250, chirp_rate_hz_per_s: -1e13, pulse_length_s: 2e-6,
         antenna_length_m: 15, look_angle_deg: 35, look_side: right}
"""


def hdf5(path, data, **options):
    with h5py.File(path, "w", **options) as file:
        file["group/echoes"] = data


def matlab_73(path):
    hdf5(path, np.rec.fromarrays([VALUES.real.T, VALUES.imag.T], names="real,imag"), userblock_size=512)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def flat(path):
    rows = PAIRS[..., ::-1].astype(">i2").reshape(40, -1).view(np.uint8)
    path.write_bytes(b"head" + np.pad(rows, ((0, 0), (3, 2)), constant_values=9).tobytes())


LAYOUT = {
    "samples": 200,
    "dtype": "int16",
    "byte_order": "big",
    "order": "qi",
    "header_bytes": 4,
    "line_prefix_bytes": 3,
    "line_suffix_bytes": 2,
}
FILES = {
    "a.npy": (lambda path: np.save(path, VALUES), {}),
    "fortran.npy": (lambda path: np.save(path, np.asfortranarray(VALUES.astype(">c8"))), {}),
    "a.mat": (lambda path: savemat(path, {"data": VALUES, "other": 2 * VALUES}), {"input.dataset": "data"}),
    "v73.mat": (matlab_73, {}),
    "a.h5": (lambda path: hdf5(path, VALUES), {"input.format": "hdf5"}),
    "records.h5": (
        lambda path: hdf5(path, np.rec.fromarrays([VALUES.real, VALUES.imag], "i2,i2", names="r,i")),
        {"input.dataset": "/group/echoes"},
    ),
    "a.bin": (flat, {"input.layout": LAYOUT}),
}


def read(tmp_path, name, keys=None):
    write, own = FILES[name]
    if not (tmp_path / name).exists():
        write(tmp_path / name)
    (tmp_path / "c.yaml").write_text(CONFIG)
    return opened(tmp_path / "c.yaml", {"input.path": name} | own | (keys or {}))


@pytest.mark.parametrize("name", FILES)
def test_formats(name, tmp_path):
    np.testing.assert_allclose(lines_of(read(tmp_path, name)).view(np.complex64), VALUES - VALUES.mean(), atol=1e-4)


def test_cuts_offsets_and_attenuation(tmp_path):
    (tmp_path / "db.txt").write_text("0\n" * 20 + "20\n" * 20)
    keys = {
        "input.lines": [10, 30],
        "input.samples": [50, 180],
        "input.time_offset_s": 0.5,
        "input.range_offset_m": -7,
        "input.attenuation_path": "db.txt",
    }
    echoes = read(tmp_path, "a.npy", keys)
    expected = (VALUES - VALUES[10:30].mean())[10:30, 50:180] * np.repeat([1, 10], 10)[:, None]
    np.testing.assert_allclose(lines_of(echoes).view(np.complex64), expected, atol=1e-3)
    assert (echoes.start_time, echoes.near_range) == pytest.approx(
        (7446.5 + 10 / 1250, 9e5 - 7 + 50 * 4.99654097), abs=1e-5
    )


def test_values_that_are_not_numbers_are_zeroed_and_counted(tmp_path):
    np.save(tmp_path / "a.npy", np.where(np.arange(40)[:, None] * np.arange(200) == 39 * 199, np.nan, VALUES))
    raw = read(tmp_path, "a.npy")
    assert np.isfinite(lines_of(raw)).all() and raw.repairs["lines_with_bad_samples"] == 1


@pytest.mark.parametrize(
    ("name", "keys", "cause"),
    [
        ("a.mat", {"input.dataset": None}, "input.dataset: .* data, other"),
        ("a.npy", {"input.dataset": "x"}, "input.dataset: does not apply"),
        ("a.npy", {"input.format": "mat"}, "not a whole MAT file"),
        ("a.npy", {"sensor.prf_hz": None}, "sensor.prf_hz: needed"),
        ("a.npy", {"input.near_range_m": None}, "input.near_range_m: needed"),
        ("a.npy", {"sensor.chirp_rate_hz_per_s": 0.72}, "chirp_rate_hz_per_s.*check their units"),
        ("a.npy", {"input.lines": [0, 41]}, "input.lines: .* the 40 rows"),
        ("a.npy", {"input.samples": [0, 70]}, "leave no swath"),
        ("a.bin", {"input.layout": LAYOUT | {"samples": 199}}, "does not hold whole lines"),
        ("a.bin", {"input.layout": None}, "not recognised.*input.layout"),
    ],
)
def test_refusals(name, keys, cause, tmp_path):
    with pytest.raises(SarprocError, match=cause):
        read(tmp_path, name, keys)


def test_a_header_is_parsed_once_and_not_on_the_threads_that_read(tmp_path, monkeypatch):
    """Python 3.11's parser can fail on two threads at once."""
    np.save(tmp_path / "a.npy", VALUES)
    echoes = read(tmp_path, "a.npy")
    expected = echoes.read()
    with monkeypatch.context() as patch:
        patch.delattr("ast.literal_eval")
        assert np.array_equal(echoes.read(), expected)


def test_an_array_that_is_cut_short_while_it_is_read_is_named(tmp_path):
    np.save(tmp_path / "a.npy", VALUES)
    echoes = read(tmp_path, "a.npy")
    os.truncate(tmp_path / "a.npy", 1000)
    with pytest.raises(SarprocError, match="is not a whole"):
        echoes.read()
