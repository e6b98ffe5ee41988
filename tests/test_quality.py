import json

import numpy as np
import pytest
from perseo_quality.core import signal_processing
from perseo_quality.point_targets_analysis.core import irf, pre_processing

from sarproc.quality import measure_cut
from tests.support import SMALL, UNWEIGHTED, assessed, cli, make, process


def test_a_sinc_has_its_textbook_figures():
    x = np.linspace(-14, 14, 1793)
    cut = measure_cut(x, np.sinc(x) ** 2)
    assert (cut.width, cut.pslr_db, cut.islr_db) == pytest.approx((0.8859, -13.26, -10.16), rel=1e-3)


def test_a_response_that_fills_its_cut_is_as_wide_as_that():
    x = np.linspace(-14, 14, 1793)
    assert measure_cut(x, 1 + x**2).width == pytest.approx(28)


def test_against_perseo_quality(tmp_path):
    config = make(tmp_path / "raw", SMALL, ground={})
    product = process(config, tmp_path / "out", UNWEIGHTED, until="azimuth_compression")
    ours = assessed(product, config).targets[1]
    line, sample = round(ours["line"]) - 64, round(ours["sample"]) - 64
    chip = product.read_slc(slice(line, line + 128), slice(sample, sample + 128)).T
    _, row, column = signal_processing.locate_max_2d_interp(chip)
    assert (sample + row, line + column) == pytest.approx((ours["sample"], ours["line"]), abs=0.005)
    fine = pre_processing.target_area_interpolation(chip, (row, column), 16, np.array([48, 48]))
    i, j = np.unravel_index(np.abs(fine).argmax(), fine.shape)
    widths = [signal_processing.evaluate_irf_resolution(cut) for cut in (fine[:, j], fine[i])]
    metres = np.array(widths) / 16 * [product.geometry.sensor.range_step, product.geometry.ground_steps()[0]]
    assert metres == pytest.approx((ours["range_width_m"], ours["azimuth_width_m"]), rel=0.005)
    theirs = irf.compute_point_target_irf_analysis(fine, *widths)
    for name in ("range_pslr", "azimuth_pslr", "range_islr", "azimuth_islr"):
        assert getattr(theirs, name) == pytest.approx(ours[f"{name}_db"], abs=0.1)


@pytest.mark.slow
def test_limits_decide_the_exit_status(small, small_product, tmp_path):
    limits, words = (
        tmp_path / "limits.yaml",
        ("assess", small_product.path, "--targets", small.with_name("targets.csv")),
    )
    limits.write_text("location_error_m: 0.5\nmap_rms_m: 1.5\npslr_db: -19")
    assert "T3" in cli(*words, "--limits", limits, "--plot", tmp_path / "plot.png").stdout
    assert (tmp_path / "plot.png").read_bytes()[1:4] == b"PNG"
    cli(*words, "--plot", tmp_path / "plot.png", status=2)
    limits.write_text("pslr_db:")
    assert "pslr_db: has no value" in cli(*words, "--limits", limits, status=2).stderr
    for name in (
        "location_error_m",
        "location_rms_m",
        "map_error_m",
        "map_rms_m",
        "width_error_percent",
        "phase_error_deg",
        "pslr_db",
        "islr_db",
    ):
        limits.write_text(f"{name}: {-40 if name.endswith('db') else 0}")
        assert json.loads(cli(*words, "--limits", limits, "--json", status=1).stdout)["failures"][0].startswith(name)


def test_a_shifted_image_and_missing_targets_fail(small, small_product, tmp_path):
    shifted = process(small, tmp_path / "out", {"input.time_offset_s": 0.002})
    assert assessed(shifted, small).summary["location_error_m"] == pytest.approx(0.002 * 6650, abs=0.3)
    (tmp_path / "limits.yaml").write_text("location_error_m: 1000")
    (tmp_path / "t.csv").write_text(
        "name,longitude_deg,latitude_deg,height_m\nfield,9.03,47.99,0\nfar,9.5,48,0\nfarther,100,-40,0"
    )
    message = cli(
        "assess", small_product.path, "--targets", tmp_path / "t.csv", "--limits", tmp_path / "limits.yaml", status=1
    ).stderr
    assert all(words in message for words in ("field: no bright target", "far: outside", "farther: outside"))
