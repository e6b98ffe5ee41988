"""The variety of L0B files, as edits of a simulated one."""

import shutil
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

from sarproc import ConfigError, DataError, load_config
from sarproc.products import provenance
from sarproc.stages.attitude.stage import _configured
from tests.support import SLC, cli, lines_of, make, noted, opened, process, refused, truth, warned

BAND = "science/LSAR/RRSD/swaths/frequencyA"
SCENE = {"format": "nisar", "lines": 100, "samples": 1200, "noise": 4, "defects": {"prf_steps": [[0, 1650]]}}


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return make(tmp_path_factory.mktemp("l0b") / "raw", SCENE)


@pytest.fixture
def edited(plain, tmp_path):
    def edit(change):
        folder = shutil.copytree(plain.parent, tmp_path / "raw", dirs_exist_ok=True)
        with h5py.File(folder / "l0b.h5", "r+") as file:
            change(file)
        return folder / "config.yaml"

    return edit


def test_circular_transmit(plain, edited):
    def change(file):
        file.move(f"{BAND}/txH", f"{BAND}/txL")
        file.move(f"{BAND}/txL/rxH/HH", f"{BAND}/txL/rxH/LH")

    echoes = opened(edited(change), {"input.polarization": "lh"})
    assert echoes.polarization == "LH" and np.array_equal(lines_of(echoes), lines_of(opened(plain)))


def test_choice_of_band(plain, edited, small):
    def change(file):
        file.copy(BAND, BAND[:-1] + "B")
        file[BAND[:-1] + "B/txH/centerFrequency"][()] = 1.2935e9

    config = edited(change)
    carriers = [opened(config, {"input.band": band}).sensor.carrier_hz for band in (None, "A", "b")]
    assert carriers == [1.229e9, 1.229e9, 1.2935e9]
    for other, cause in ((plain, "holds band A, not B"), (small, "does not apply")):
        with pytest.raises(ConfigError, match=cause):
            opened(other, {"input.band": "B"})


def test_padding_and_empty_sub_swaths_are_no_echoes(plain, edited):
    def change(file):
        sent = file[f"{BAND}/txH"]
        sent["validSamplesSubSwath1"][:, 0] = 600
        sent["validSamplesSubSwath1"][50] = 2**32 - 1
        sent["validSamplesSubSwath2"] = np.full((100, 2), 2**32 - 1, np.uint32)
        sent["numberOfSubSwaths"][()] = 2
        sent["rxH/HH"][:, :600] = np.zeros((100, 600), sent["rxH/HH"].dtype)

    echoes = opened(edited(change))
    lines, whole = (np.delete(one.read(), 50, 0) for one in (echoes, opened(plain)))
    assert np.all(echoes.windows == [600, 1200]) and not lines[:, :600].any() and echoes.warnings == ()
    assert np.flatnonzero(~echoes.present).tolist() == [50]
    np.testing.assert_allclose(lines[:, 600:], whole[:, 600:], atol=0.05)  # the bias is measured on fewer


def test_the_phase_correction_is_applied(plain, edited):
    phasors = np.exp(0.3j * np.arange(100))

    def change(file):
        file[f"{BAND}/txH/rxH/basebandPhaseCorrection"][:] = phasors

    np.testing.assert_allclose(opened(edited(change)).read(), opened(plain).read() * phasors[:, None], atol=1e-5)


def test_a_diagnostic_mode_and_a_clock_that_jumps_are_refused(edited):
    def diagnostic(file):
        file["science/LSAR/identification/diagnosticModeFlag"][()] = 2

    def jump(file):
        file[f"{BAND}/txH/UTCtime"][60:] += 9

    with pytest.raises(DataError, match="diagnostic mode 2"):
        opened(edited(diagnostic))
    with pytest.raises(DataError, match=r"clock jumps at line 60.*\[0, 60\] or \[60, 100\]"):
        opened(edited(jump))
    assert opened(edited(jump), {"input.lines": [60, 100]}).sensor.prf_hz == pytest.approx(1650, abs=0.2)


def test_a_digital_beam_has_no_roll_and_no_backscatter(plain, tmp_path):
    product = process(plain, tmp_path / "out", {"azimuth_compression.partial_aperture": True}, until="attitude")
    assert noted(product, "no_pattern") and product.report["attitude"]["roll_deg"] is None
    assert "Use flatten" in refused(plain, tmp_path / "out", {"geocoding.radiometry": "sigma0"})
    forced = process(plain, tmp_path / "out", {"sensor.elevation_beamwidth_deg": 12}, until="range_compression")
    assert warned(forced, "no_pattern")


def test_constant_lines_among_noisy_ones_are_filler(tmp_path):
    echoes = opened(make(tmp_path / "raw", SCENE, defects={"blank_lines": [[0, 3], [40, 5]]}))
    assert echoes.repairs["blank_lines"] == 8 and echoes.lines == 97 and not echoes.read(slice(37, 42)).any()


def test_a_channel_of_the_other_band_names_the_key(edited):
    def change(file):
        file.copy(BAND, BAND[:-1] + "B")
        file.move(f"{BAND[:-1]}B/txH/rxH/HH", f"{BAND[:-1]}B/txV/rxV/VV")

    with pytest.raises(ConfigError, match=r"VV only in band B; set input\.band"):
        opened(edited(change), {"input.polarization": "VV"})


@pytest.mark.parametrize(("day", "delay_m"), [("2024-03-01", 0), ("2026-07-20", 53), ("2026-10-09", 57.1)])
def test_the_instruments_delay_is_taken_off_once(day, delay_m, tmp_path):
    config = make(tmp_path / "raw", SCENE, start_time=f"{day}T05:40:12Z")
    with h5py.File(config.with_name("l0b.h5")) as file:
        stated_m = file[f"{BAND}/txH/slantRange"][0]
    for offset_m, expected_m in ((0, -delay_m), (3, 3 - delay_m)):
        echoes = opened(config, {"input.range_offset_m": offset_m})
        assert echoes.near_range - stated_m == pytest.approx(expected_m)
        assert noted(echoes, "instrument_delay") == bool(delay_m)


@pytest.mark.parametrize("direction", ["ascending", "descending"])
def test_the_squint_is_in_the_nominal_attitude(direction, tmp_path):
    squint = {"pitch_deg": 0.72, "yaw_deg": 0.54}
    config = make(tmp_path / "raw", SCENE, orbit={"over": [-90, 44], "direction": direction}, attitude=squint)
    echoes, true = opened(config), truth(config)["doppler"]
    nominal = echoes.nominal_beam.beam.centroid(echoes.mid_time, true["slant_range_m"], echoes.sensor.wavelength)
    assert echoes.sensor.yaw_steering
    np.testing.assert_allclose(nominal, true["centroid_hz"], atol=2)
    for keys, expected in (({"roll_deg": 1}, [1, 0.72, 0.54]), ({"source": "given", "pitch_deg": 0}, [0, 0, 0.54])):
        nominal = opened(config, {"attitude": keys}).nominal_beam
        for beam in (nominal, _configured(nominal, load_config(config, {"attitude": keys}).attitude)):
            np.testing.assert_allclose(np.degrees(beam.beam.attitude.angles), [expected], atol=0.002)


def test_other_spellings_of_the_times_and_the_telemetry(plain, edited):
    def change(file):
        file.move(f"{BAND}/txH/UTCtime", f"{BAND}/txH/UTCTime")
        file.move("science/LSAR/RRSD/lowRateTelemetry", "science/LSAR/RRSD/telemetry")

    other, usual = opened(edited(change)), opened(plain)
    assert (other.start_time, other.sensor) == (usual.start_time, usual.sensor) and other.nominal_beam


def test_a_calibration_tone_goes_before_the_resampling(tmp_path):
    patch = {"side_m": 3000, "count": 150, "amplitude": 4}
    scene = {"lines": 2500, "attitude": {"pitch_deg": 0.6}, "scatterers": patch, "defects": {"dither": 0.04}}
    config = make(tmp_path / "raw", SCENE | scene)
    clean = opened(config, {"input.path": shutil.copy(config.with_name("l0b.h5"), tmp_path)})
    with h5py.File(config.with_name("l0b.h5"), "r+") as file:
        received = file[f"{BAND}/txH/rxH"]
        codes = received["HH"][()]
        tone = 3 * np.exp(2j * np.pi * 0.41 * np.arange(codes.shape[1]))
        for part, added in (("r", tone.real), ("i", tone.imag)):
            codes[part] = np.rint(64 * (codes[part] - 15.5 + added) + 32768)
        received["HH"][:] = codes
        received["BFPQLUT"][:] = (np.arange(65536) - 32768) / 64
    toned, kept = (opened(config, {"range_compression.remove_tones": removes}) for removes in (True, False))
    assert toned.resampled_about_hz == pytest.approx(clean.resampled_about_hz, abs=5)
    left, unremoved = (np.var(echoes.read() - clean.read()) for echoes in (toned, kept))
    assert left < 0.01 * unremoved
    assert [noted(echoes, "tone_removed") for echoes in (clean, toned)] == [False, True]


def test_a_granules_folder_has_one_scene(plain, tmp_path):
    shutil.copy(plain.with_name("l0b.h5"), tmp_path / "NISAR_L0_PR_RRSD_001.h5")
    h5py.File(tmp_path / "NISAR_L0_PR_RRSD_001_QA_STATS.h5", "w").close()
    assert "NISAR_L0_PR_RRSD_001.h5" in cli("info", tmp_path).stdout


def rechunked(file, rows, repeats):
    received = file[f"{BAND}/txH/rxH"]
    codes = np.tile(received.pop("HH")[()], repeats)
    return received.create_dataset("HH", data=codes, chunks=(rows, 512), compression="gzip", compression_opts=1)


@pytest.mark.skipif(sys.platform != "linux", reason="it counts the bytes read in /proc")
def test_tall_chunks_are_read_once(edited, monkeypatch):
    def bytes_read():
        return int(Path("/proc/self/io").read_text().split()[1])

    monkeypatch.setattr("sarproc.readers.missions.arrays._LEAST_CACHE_BYTES", 1)
    config = edited(lambda file: rechunked(file, 50, (1, 40)))
    opened(config)  # the first time, modules and kernels are read too
    before = bytes_read()
    opened(config).read()
    assert bytes_read() - before < 1.5 * config.with_name("l0b.h5").stat().st_size


@pytest.mark.parametrize("as_array", [False, True])
def test_a_corrupt_chunk_is_named(as_array, edited, tmp_path):
    places = []
    config = edited(lambda file: places.append(rechunked(file, 10, 1).id.get_chunk_info(11).byte_offset))
    with config.with_name("l0b.h5").open("r+b") as file:
        file.seek(places[0] + 20)
        file.write(bytes(50))
    radar = {f"sensor.{key}": value for key, value in vars(opened(config, {"input.lines": [0, 20]}).sensor).items()}
    keys = radar | {"input.format": "hdf5", "input.near_range_m": 9e5, "input.start_time": "2026-01-01T00:00:00Z"}
    with pytest.raises(DataError, match=r"l0b\.h5: rows \d+ to \d+ cannot be read"):
        opened(config, keys if as_array else {})


def test_an_area_does_not_sum_the_whole_granule(tmp_path, monkeypatch):
    monkeypatch.setattr(provenance, "_LARGEST_SUMMED", 1e6)
    config = make(tmp_path / "raw", SCENE, lines=7000, samples=1000, orbit={"over": [9, 48]})
    area = {"geocoding.bounds_deg": [8.99, 47.99, 9.01, 48.01], "doppler.centroid_hz": 0}
    [entry] = process(config, tmp_path / "out", area, until=SLC).report["inputs"]
    path = config.with_name("l0b.h5")
    assert entry["sampled"] and entry["sha256"] == provenance.sampled_sha256(path) != provenance.sha256(path)
