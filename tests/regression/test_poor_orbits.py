"""Autofocus and control points."""

import pytest

from tests.support import SLC, UNWEIGHTED, assessed, make, process, warned

TARGETS = [
    {"line": line, "sample": sample}
    for line, sample in ((3000, 400), (3300, 3000), (3600, 5700), (3900, 1700), (2700, 4400))
]
SCENE = {
    "lines": 6600,
    "orbit": {"over": [-3.0, 40.0]},
    "targets": TARGETS,
    "config": {"attitude": {"source": "given"}},
}
AUTOFOCUS = {"azimuth_compression.autofocus": True}
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def sharp(tmp_path_factory):
    return make(tmp_path_factory.mktemp("sharp") / "raw", SCENE)


@pytest.mark.parametrize("error", [-3.6, 40])  # 3.6 m/s in √Ω is 0.1 % of Ω
def test_autofocus_corrects_omega(error, sharp, tmp_path, figure):
    keys = UNWEIGHTED | {"azimuth_compression.velocity_offset_m_per_s": error, "attitude.source": "estimated"}
    product = process(sharp, tmp_path / "out", keys | AUTOFOCUS, until=SLC)
    figure("Autofocus: width error, %", assessed(product, sharp).summary["width_error_percent"], 0.14)
    figure("Autofocus: error left in √Ω, m/s", abs(product.geometry.velocity_offset), 0.012)
    again = process(product.path / "config.yaml", tmp_path / "again", until=SLC)
    assert (again.read_slc() == product.read_slc()).all()


def test_a_wrong_omega_blurs(sharp, tmp_path):
    keys = UNWEIGHTED | {"azimuth_compression.velocity_offset_m_per_s": 3.6}
    assert assessed(process(sharp, tmp_path / "out", keys, until=SLC), sharp).summary["width_error_percent"] > 5


def test_autofocus_leaves_a_good_orbit_alone(sharp, tmp_path):
    product = process(sharp, tmp_path / "out", AUTOFOCUS, until=SLC)
    assert product.geometry.velocity_offset == 0 and product.report["autofocus"]["evidence"]


def test_autofocus_does_nothing_without_evidence(tmp_path):
    config = make(tmp_path / "raw", SCENE, targets=[], ground={"reflectivity": "uniform", "samples": [2000, 4000]})
    product = process(
        config, tmp_path / "out", AUTOFOCUS | {"azimuth_compression.velocity_offset_m_per_s": 2}, until=SLC
    )
    assert product.geometry.velocity_offset == 2 and warned(product, "autofocus_no_contrast", "left Ω as it was")


def test_autofocus_on_a_landscape_with_speckled_ships(tmp_path, figure):
    config = make(tmp_path / "raw", SCENE, targets=[], ground={"reflectivity": "landscape", "samples": [1500, 4500]})
    assert process(config, tmp_path / "out", AUTOFOCUS, until=SLC).geometry.velocity_offset == 0
    product = process(
        config, tmp_path / "out", AUTOFOCUS | {"azimuth_compression.velocity_offset_m_per_s": 10}, until=SLC
    )
    figure("Autofocus on a landscape: error left in √Ω, m/s", abs(product.geometry.velocity_offset), 1.25)


def test_three_control_points(tmp_path, figure):
    config = make(tmp_path / "raw", SCENE, orbit=SCENE["orbit"] | {"error_m": [4000, 0, 100]})
    rows = config.with_name("targets.csv").read_text().splitlines()[:4]
    (tmp_path / "sought.csv").write_text("\n".join(rows))
    found = process(config, tmp_path / "found", {"geocoding.control_points": tmp_path / "sought.csv"})
    control = found.report["control_points"]
    figure("Control points: map error, m", assessed(found, config).summary["map_error_m"], 0.3)
    assert control["along_track_m"] == pytest.approx(-4000, abs=5)
    assert control["radial_m"] == pytest.approx(-100, abs=3 * control["radial_sigma_m"])
    assert max(abs(point["along_track_residual_m"]) for point in control["points"]) < 3

    # The same from whole pixels, as a user would read them off the image.
    pixels = [f",{point['line']:.0f},{point['sample']:.0f}" for point in control["points"]]
    (tmp_path / "given.csv").write_text(
        "\n".join(row + more for row, more in zip(rows, [",line,sample", *pixels], strict=True))
    )
    keys = {"input.path": found.path / "slc.h5", "geocoding.control_points": tmp_path / "given.csv"}
    figure(
        "Control points in whole pixels: map error, m",
        assessed(process(config, tmp_path / "given", keys), config).summary["map_error_m"],
        10,
    )

    (tmp_path / "given.csv").write_text(f"{rows[0]},line,sample\n{rows[1]}{pixels[0]}")
    one = process(config, tmp_path / "given", keys).report["control_points"]
    assert one["along_track_sigma_m"] < 50 < one["radial_sigma_m"]  # one point cannot part radius from across
