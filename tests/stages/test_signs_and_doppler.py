"""Signs, tones, the centroid's overrides and its doubts."""

import numpy as np
import pytest

from sarproc.datatypes.report import AbsoluteEstimate
from sarproc.stages.doppler import ambiguity
from tests.support import SLC, SMALL, assessed, make, process, refused, truth, warned

PRF = 1679.878
SEASAT = {"lines": 5600, "ground": {"reflectivity": "uniform", "amplitude": 1, "samples": [2400, 4000]}}
SEASAT["targets"] = [{"line": 2600 + 200 * i, "sample": 2550 + 200 * i} for i in range(3)]


def doppler(config, folder, keys=None):
    product = process(config, folder / "out", keys, until="doppler")
    return product, product.report["doppler"]


@pytest.mark.slow
@pytest.mark.parametrize("pitch", [-0.9, 0.5])
@pytest.mark.parametrize("source", ["both", "echoes"])
def test_ambiguity_at_c_band_where_the_geometry_cannot_tell(pitch, source, tmp_path):
    config = make(tmp_path / "raw", SMALL, attitude={"pitch_deg": pitch})
    product, found = doppler(config, tmp_path, {"doppler.ambiguity_source": source})
    assert found["mid_centroid_hz"] == pytest.approx(truth(config)["doppler"]["centroid_hz"][4], abs=15)
    assert found["confidence"] > 0.99 and not warned(product, "ambiguity_in_doubt")

    product, found = doppler(config, tmp_path, {"doppler.ambiguity_source": "geometry"})
    assert abs(found["mid_centroid_hz"]) < PRF and warned(product, "ambiguity_in_doubt", "doppler.ambiguity")


def test_overrides(small, small_product, tmp_path):
    estimate = small_product.report["doppler"]["mid_centroid_hz"]
    found = doppler(small, tmp_path, {"doppler.ambiguity": -2})[1]
    assert found["ambiguity"] == -2 and found["mid_centroid_hz"] == pytest.approx(estimate - 2 * PRF, abs=15)
    for more in ({}, {"attitude.source": "given"}):
        product, found = doppler(small, tmp_path, {"doppler.centroid_hz": 700} | more)
        assert found["mid_centroid_hz"] == 700 and warned(
            product, "centroid_contradicted", "doppler.centroid_hz puts the band at 700 Hz"
        )


@pytest.mark.slow
def test_an_ambiguity_that_the_echoes_contradict_is_warned_of(tmp_path):
    config = make(tmp_path / "raw", SEASAT)
    assert warned(
        doppler(config, tmp_path, {"doppler.ambiguity": 1})[0],
        "centroid_contradicted",
        "doppler.ambiguity",
        "the echoes' centroid is -1",
    )


def test_a_given_attitude_is_used_and_checked(small, tmp_path):
    right = {"attitude.source": "given", "attitude.pitch_deg": 0.06}
    product, found = doppler(small, tmp_path, right)
    np.testing.assert_allclose(found["centroid_hz"][::4], truth(small)["doppler"]["centroid_hz"], atol=0.1)
    assert product.report["attitude"]["pitch_deg"] == 0.06 and product.report["warnings"] == []
    for name, value in (("pitch_deg", 0.12), ("yaw_deg", 0.2)):
        assert warned(
            doppler(small, tmp_path, right | {f"attitude.{name}": value})[0],
            "centroid_contradicted",
            "the given attitude",
        )
    assert doppler(small, tmp_path, right | {"attitude.roll_deg": 1})[0].report["attitude"]["focused_with"][
        "roll_deg"
    ] == [1, 1]
    unsteered = doppler(small, tmp_path, right | {"sensor.yaw_steering": False})[1]
    assert abs(unsteered["mid_centroid_hz"] - found["mid_centroid_hz"]) > 3000


@pytest.mark.slow
@pytest.mark.parametrize("line", [2125, 4500])
def test_one_target_is_enough_even_near_the_scenes_end(line, tmp_path):
    scene = {
        "lines": 9000,
        "noise": 0,
        "attitude": {"pitch_deg": 0.8},
        "targets": [{"line": line, "sample": 3000, "amplitude": 5}],
    }
    config = make(tmp_path / "raw", scene)
    assert doppler(config, tmp_path)[1]["mid_centroid_hz"] == pytest.approx(
        truth(config)["doppler"]["centroid_hz"][4], abs=50
    )


def test_noise_alone_is_not_focused(tmp_path):
    config = make(tmp_path / "raw", SMALL, ground={}, targets=[], noise=4)
    assert "only noise" in refused(config, tmp_path / "out")
    product = process(config, tmp_path / "out", until="attitude")
    assert warned(product, "only_noise", "doppler.centroid_hz")
    assert [product.report["attitude"][f"{name}_deg"] for name in ("roll", "pitch", "yaw")] == [None] * 3


def test_one_sure_estimate_does_not_outvote_two():
    estimates = [
        AbsoluteEstimate(name="a", centroid_hz=1300, sigma_hz=1),
        AbsoluteEstimate(name="b", centroid_hz=-200, sigma_hz=90),
        AbsoluteEstimate(name="c", centroid_hz=-450, sigma_hz=90),
    ]
    assert ambiguity.likeliest(1300, 1600, estimates).centroid_hz == -300


@pytest.mark.parametrize(
    ("defects", "named"),
    [
        ({"reversed_chirp": True}, ["chirp_rate_hz_per_s: -5.6"]),
        ({"inverted_sideband": True}, ["input.conjugate: true"]),
        ({"reversed_chirp": True, "inverted_sideband": True}, ["conjugate: true", "hz_per_s: -5.6"]),
    ],
    ids=["chirp", "sideband", "both"],
)
@pytest.mark.slow
def test_signs_that_contradict_the_preset_are_corrected_and_named(defects, named, tmp_path):
    config = make(tmp_path / "raw", SEASAT, defects=defects)
    product = process(config, tmp_path / "out", until=SLC)
    summary = assessed(product, config).summary
    assert warned(product, "signs_contradicted", "contradict the preset", *named) and product.report["repairs"][
        "signs_corrected"
    ] == len(named)
    assert summary["location_error_m"] < 0.5 and summary["phase_error_deg"] < 5
    again = process(product.path / "config.yaml", tmp_path / "again", until=SLC)
    assert not warned(again, "signs_contradicted") and (again.read_slc() == product.read_slc()).all()


@pytest.mark.slow
def test_a_configs_word_on_the_sideband_stands(tmp_path):
    config = make(tmp_path / "raw", SMALL, defects={"inverted_sideband": True})
    product = process(config, tmp_path / "out", {"input.conjugate": True}, until=SLC)
    assert assessed(product, config).summary["location_error_m"] < 0.5 and not warned(product, "signs_contradicted")
    assert warned(
        doppler(config, tmp_path, {"input.conjugate": False})[0],
        "signs_contradicted",
        "contradict the config",
        "input.conjugate: true",
    )


@pytest.mark.slow
def test_tones_are_found_and_removed_before_the_centroid(small_product, tmp_path):
    config = make(tmp_path / "raw", SMALL, defects={"tones": [[-3.21e6, 3], [1.234567e6, 1]]})
    product, found = doppler(config, tmp_path)
    clean = small_product.report["doppler"]["mid_centroid_hz"]
    assert [tone["frequency_hz"] for tone in product.report["tones"]] == pytest.approx([-3.21e6, 1.234567e6], abs=5e3)
    assert found["mid_centroid_hz"] == pytest.approx(clean, abs=3) and small_product.report["tones"] == []
    product, found = doppler(config, tmp_path, {"range_compression.remove_tones": False})
    assert abs(found["mid_centroid_hz"] - clean) > 30 and warned(product, "left_in", "2 tones were left in")
