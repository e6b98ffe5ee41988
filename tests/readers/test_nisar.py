"""The variety of L0B files, as edits of a simulated one."""

import shutil

import h5py
import numpy as np
import pytest

from sarproc import ConfigError, DataError
from tests.support import lines_of, make, noted, opened, process, refused, warned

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
    assert (
        noted(product, "formed digitally", "roll is not estimated") and product.report["attitude"]["roll_deg"] is None
    )
    assert "Use flatten" in refused(plain, tmp_path / "out", {"geocoding.radiometry": "sigma0"})
    forced = process(plain, tmp_path / "out", {"sensor.elevation_beamwidth_deg": 12}, until="range_compression")
    assert warned(forced, "roll and radiometry are wrong")


def test_constant_lines_among_noisy_ones_are_filler(tmp_path):
    echoes = opened(make(tmp_path / "raw", SCENE, defects={"blank_lines": [[0, 3], [40, 5]]}))
    assert echoes.repairs["blank_lines"] == 8 and echoes.lines == 97 and not echoes.read(slice(37, 42)).any()
