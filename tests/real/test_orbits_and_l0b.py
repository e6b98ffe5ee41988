"""Real orbit files, JPL's simulated L0B files, and real echoes at two PRFs."""

import json
import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest
import rasterio

from sarproc.readers.orbits.files import read_state_vectors
from sarproc.readers.orbits.finding import state_vectors
from sarproc.readers.orbits.state_vectors import StateVectors
from tests.support import DATA, cli, needs_data, process, refused

pytestmark = needs_data
ORBITS = DATA / "orbits"
SENT = "science/LSAR/RRSD/swaths/frequencyA/txH"


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("name", ["ers1_ODR.079", "ers2_ODR.015"])
def test_a_left_out_position_is_interpolated(name, figure):
    vectors = read_state_vectors(ORBITS / name)
    misses = []
    for index in range(50, len(vectors.times) - 50, 97):
        kept = np.r_[index - 20 : index, index + 1 : index + 20]
        time = vectors.times[index]
        rest = replace(vectors, times=vectors.times[kept], positions=vectors.positions[kept])
        position = state_vectors.over_scene(rest, time - 8, time + 8, 0).orbit.state(time)[0]
        misses.append(np.linalg.norm(position - vectors.positions[index]))
    figure("ODR: a left-out position, m RMS", rms(misses), 0.15)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("offsets_s", "limit_m"),
    [(0.001 + 3.752 * np.arange(5), 0.1), ([-100, 140], 1), ([-250, 250], 5), ([-300], 15), ([-2460], 500)],
    ids=[
        "five over 15 s",
        "two, 4 minutes apart",
        "two, 8 minutes apart",
        "one, 5 minutes early",
        "one, 41 minutes early",
    ],
)
def test_few_vectors_carry_a_frame(offsets_s, limit_m, figure, request):
    """They are rounded as a leader's are."""
    whole = read_state_vectors(ORBITS / "ers2_ODR.015").orbit()
    errors, stated = [], []
    for start in whole.times[300::700] + 7:
        times = start + np.array(offsets_s)
        position, velocity = whole.state(times)
        few = StateVectors(ORBITS, whole.epoch, times, position.round(2), velocity.round(5))
        carried = state_vectors.over_scene(few, start, start + 16.7, 6600)
        lines = np.linspace(start, start + 16.7, 20)
        errors.append(np.linalg.norm(carried.orbit.state(lines)[0] - whole.state(lines)[0], axis=1).max())
        stated.append(carried.error_m)
    figure(f"carried orbit, {request.node.callspec.id}: m RMS", rms(errors), limit_m)
    figure("carried orbit: true error over stated error", rms(errors) / rms(stated), 2)


@pytest.mark.parametrize(
    ("pattern", "words"),
    [("DOR*", "DORIS"), ("*.oem", "CCSDS OEM"), ("*.EOF", "EOF"), ("*RSV*", "RSV"), ("*.sp3", "SP3")],
)
def test_other_formats_are_named(pattern, words, small, tmp_path):
    assert words in refused(small, tmp_path / "out", {"orbit.path": next(ORBITS.glob(pattern))})


def test_info_on_the_formats_that_are_read():
    facts = [json.loads(cli("info", ORBITS / name, "--json").stdout) for name in ("ers1_ODR.079", "isce3_orbit.xml")]
    assert [(one["format"], one["vectors"], one["start_time"][:10]) for one in facts] == [
        ("Delft ODR", 7921, "1992-04-10"),
        ("JPL XML", 10, "2015-12-10"),
    ]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["DATA", "DATA_NOISE_EST"])
def test_jpls_files_compress_to_the_peaks_of_their_own_chirp(name, tmp_path, figure):
    path = DATA / f"nisar-simulated/REE_L0B_ECHO_{name}.h5"
    product = process(
        {"input": {"path": path}}, tmp_path / "out", {"range_compression.window": "none"}, until="range_compression"
    )
    with h5py.File(product.path / "signal.h5") as file:
        ours = file["signal"][()]
    with h5py.File(path, locking=False) as file:
        table, codes, chirp = (file[f"{SENT}/{part}"][()] for part in ("rxH/BFPQLUT", "rxH/HH", "chirpWaveform"))
        spans = [file[f"{SENT}/validSamplesSubSwath{number}"][0] for number in (1, 2, 3)]
    is_echo = np.isin(np.arange(codes.shape[1]), np.concatenate([np.arange(*span) for span in spans]))
    spectra = np.fft.fft((table[codes["r"]] + 1j * table[codes["i"]]) * is_echo)
    assert "tones_removed" not in product.report["repairs"]
    theirs = np.fft.ifft(spectra * np.fft.fft(chirp, spectra.shape[1]).conj())[:, : ours.shape[1]]
    found, expected = (np.mean(np.abs(lines) ** 2, axis=0) for lines in (ours, theirs))
    for peak in np.argsort(-expected)[:3]:
        assert np.argmax(found[peak - 20 : peak + 20]) == np.argmax(expected[peak - 20 : peak + 20])
    figure(
        "JPL's L0B: correlation with their own chirp's result",
        abs(np.vdot(ours, theirs)) / np.linalg.norm(ours) / np.linalg.norm(theirs),
        least=0.9,
    )


@pytest.mark.parametrize(("name", "mode"), [("DM1_240MHZ_RX1", 1), ("DM2", 2)])
def test_jpls_diagnostic_files_are_refused(name, mode):
    assert f"diagnostic mode {mode}" in cli("info", DATA / f"nisar-simulated/REE_L0B_ECHO_{name}.h5", status=1).stderr


@pytest.mark.slow
def test_real_echoes_at_a_prf_that_changes_half_way(tmp_path, figure):
    """They are interpolated by the whole Fourier series, which shares nothing with the reader."""
    source = next((DATA / "alos-palsar-amazon").glob("*.h5"))
    maps = {}
    for name in ("original", "changed", "ignored"):
        with h5py.File(shutil.copyfile(source, tmp_path / f"{name}.h5"), "r+") as file:
            sent = file[SENT]
            table, codes = sent["rxH/BFPQLUT"][()], sent["rxH/HH"][()]
            lines = np.minimum(np.arange(1000), 500 + (np.arange(1000) - 500) / 1.015)
            if name != "original":
                turns = (np.fft.fftfreq(2000) - 60 / 2150 + 0.5) % 1 - 0.5 + 60 / 2150  # about the centroid
                spectra = np.fft.fft(table[codes["r"]] + 1j * table[codes["i"]], 2000, axis=0, norm="forward")
                del sent["rxH/HH"]
                sent["rxH/HH"] = (np.exp(2j * np.pi * np.outer(lines, turns)) @ spectra).astype(np.complex64)
            if name == "changed":
                sent["UTCtime"][:] = np.interp(lines, np.arange(1000), sent["UTCtime"][()])
        keys = {"azimuth_compression.partial_aperture": True, "geocoding.spacing_m": 50, "geocoding.height_m": 0}
        with rasterio.open(
            process({"input": {"path": tmp_path / f"{name}.h5"}}, tmp_path / name, keys).map_path
        ) as raster:
            maps[name] = raster.read(1, window=raster.window(*maps.setdefault("bounds", raster.bounds)), boundless=True)

    def correlation(name):
        both = (maps[name] > 0) & (maps["original"] > 0)
        return np.corrcoef(maps[name][both], maps["original"][both])[0, 1]

    figure("ALOS at two PRFs: correlation of the map", correlation("changed"), least=0.99)
    figure("ALOS at two PRFs: the same, with the change ignored", correlation("ignored"), 0.98)
