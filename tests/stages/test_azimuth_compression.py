import numpy as np
import pytest

from sarproc import SarprocError
from tests.support import SLC, SMALL, UNWEIGHTED, assessed, common_pixels, difference_db, make, process, warned

GIVEN = {"attitude.source": "given", "attitude.path": "attitude.csv"}
POINTS = SMALL | {"ground": {}, "noise": 0.5}


@pytest.fixture(scope="module")
def points(tmp_path_factory):
    return make(tmp_path_factory.mktemp("points") / "raw", POINTS)


def middle_target(config, folder, keys):
    return assessed(process(config, folder / "out", GIVEN | keys, until=SLC), config).targets[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "widening", "pslr"),
    [
        ({"window": "none"}, 1, -13.26),
        ({}, 1.13, -21.2),
        ({"hamming_alpha": 0.6}, 1.32, -31.6),
        ({"window": "kaiser"}, 1.18, -20.9),
        ({"window": "kaiser", "kaiser_beta": 4}, 1.35, -30),
    ],
    ids=str,
)
@pytest.mark.parametrize("axis", ["range", "azimuth"])
def test_windows_have_their_textbook_figures(axis, keys, widening, pslr, points, tmp_path):
    plain = middle_target(points, tmp_path, UNWEIGHTED)
    found = middle_target(points, tmp_path, {f"{axis}_compression.{name}": value for name, value in keys.items()})
    assert found[f"{axis}_width_m"] / plain[f"{axis}_width_m"] == pytest.approx(widening, abs=0.01)
    assert found[f"{axis}_pslr_db"] == pytest.approx(pslr, abs=0.6)


@pytest.mark.slow
def test_band_and_pattern(points, tmp_path):
    width = {
        name: middle_target(points, tmp_path, UNWEIGHTED | keys)["azimuth_width_m"]
        for name, keys in {
            "beam lines": {},
            "600 Hz": {"azimuth_compression.bandwidth_hz": 600},
            "narrow beam lines": {"sensor.beam_line_deg": 0.07},
            "with pattern": {"azimuth_compression.compensate_pattern": False},
        }.items()
    }
    ground_speed = 6650
    assert width["600 Hz"] == pytest.approx(0.886 * ground_speed / 600, rel=0.01)
    assert width["beam lines"] == pytest.approx(10 / 2 * ground_speed / 7550, rel=0.01)
    assert width["narrow beam lines"] / width["beam lines"] == pytest.approx(0.14357 / 0.07, rel=0.01)
    assert 1.08 < width["with pattern"] / width["beam lines"] < 1.16


def test_band_plus_spread_beyond_the_prf(tmp_path):
    targets = [{"line": 1500, "sample": sample} for sample in (120, 2400, 4750)]
    config = make(
        tmp_path / "raw", POINTS, samples=5616, lines=3200, attitude={"yaw_deg": 2, "pitch_deg": 0.7}, targets=targets
    )
    product = process(config, tmp_path / "out", GIVEN | UNWEIGHTED, until=SLC)
    assert (
        np.ptp(product.report["doppler"]["centroid_hz"]) + product.geometry.bandwidth
        > 1.3 * product.geometry.sensor.prf_hz
    )
    summary = assessed(product, config).summary
    assert summary["width_error_percent"] < 1 and summary["pslr_db"] < -13.1 and summary["location_error_m"] < 0.2


def test_pixels_do_not_depend_on_threads(small, small_product, tmp_path):
    for keys, options in (({"processing.threads": 1}, {}), ({}, {"threads": 3})):
        product = process(small, tmp_path / "out", keys, **options)
        np.testing.assert_array_equal(product.read_slc(), small_product.read_slc())
        assert product.map_path.read_bytes() == small_product.map_path.read_bytes()
        assert f"threads: {options.get('threads', 1)}" in (product.path / "config.yaml").read_text()


def test_the_other_fft_agrees_but_for_rounding(small, small_product, tmp_path):
    product = process(small, tmp_path / "out", {"processing.fft": "scipy"}, until=SLC)
    assert -140 < difference_db(*common_pixels(product, small_product)) < -70


def test_blocks_leave_no_trace(small, small_product, tmp_path):
    product = process(small, tmp_path / "out", {"processing.block_lines": 300}, until=SLC)
    assert -140 < difference_db(*common_pixels(product, small_product)) < -40


def test_valid_samples_are_exactly_the_pixels_that_are_not_zero(small_product):
    valid, columns = small_product.geometry.valid, np.arange(small_product.shape[1])
    np.testing.assert_array_equal(small_product.read_slc() != 0, (valid[:, :1] <= columns) & (columns < valid[:, 1:]))


@pytest.mark.slow
@pytest.mark.parametrize("pitch", [0.9, -0.9])
def test_every_valid_pixel_is_fully_lit(pitch, tmp_path):
    """Terrain is as bright at each edge of the parallelogram as within, also where the window moves."""
    scene = {"attitude": {"pitch_deg": pitch}, "targets": [], "samples": 2200, "defects": {"window_steps": [[1900, 1]]}}
    product = process(make(tmp_path / "raw", SMALL | scene), tmp_path / "out", GIVEN | UNWEIGHTED, until=SLC)
    power = np.abs(product.read_slc()) ** 2
    for values in (power, power[::-1], power.T, power.T[::-1]):
        held = values[:, np.count_nonzero(values, axis=0) > 200]
        edge, inside = (
            np.take_along_axis(held, np.argmax(held > 0, 0) + depth + np.arange(4)[:, None], 0).mean()
            for depth in (0, 40)
        )
        assert edge == pytest.approx(inside, rel=0.1)


def test_partial_apertures(points, tmp_path):
    cut = GIVEN | {"input.lines": [1000, 1400]}
    with pytest.raises(SarprocError, match=r"400 lines, fewer than one aperture of about 10\d\d.*partial_aperture"):
        process(points, tmp_path / "out", cut)
    product = process(
        points, tmp_path / "out", cut | UNWEIGHTED | {"azimuth_compression.partial_aperture": True}, until=SLC
    )
    target = assessed(product, points).targets[1]
    fm_rate = 2 * product.report["sqrt_omega_m_per_s"] ** 2 / (0.0565646 * product.geometry.mid_range)
    assert target["location_error_m"] < 0.2
    assert target["azimuth_width_m"] == pytest.approx(0.886 * 6650 / (fm_rate * 400 / 1679.9), rel=0.02)


@pytest.mark.slow
def test_a_long_hole_voids_the_lines_that_it_spoils(tmp_path):
    config = make(tmp_path / "raw", SMALL, lines=4500, defects={"dropped_lines": [[2000, 700]]})
    product = process(config, tmp_path / "out")
    empty = np.count_nonzero(~product.read_slc().any(1))
    assert 1100 < empty == product.report["repairs"]["image_lines_voided"] < 1400
    assert warned(product, "lines_missing", "700 lines are missing", "left empty")


@pytest.mark.slow
def test_the_memory_budget_shortens_blocks(tmp_path):
    config = make(tmp_path / "raw", POINTS, lines=7000, samples=5616)
    product = process(config, tmp_path / "out", GIVEN | {"processing.memory_gb": 0.6}, until=SLC)
    assert product.focusing["processing"]["block_lines"] < 0.6 * product.shape[0]
    with pytest.raises(SarprocError, match=r"processing.block_lines: 6000 lines need more"):
        process(config, tmp_path / "out", GIVEN | {"processing.memory_gb": 0.6, "processing.block_lines": 6000})
