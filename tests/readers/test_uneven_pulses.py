"""Changes of PRF and dithering, against targets that were simulated at their true times."""

import numpy as np
import pytest

import sarproc
from sarproc.stages import attitude, azimuth_compression, doppler, range_compression
from sarproc.text.values import instant
from tests.support import (
    SLC,
    UNWEIGHTED,
    assessed,
    common_pixels,
    difference_db,
    make,
    noted,
    opened,
    process,
    truth,
)

GIVEN = {"attitude.path": "attitude.csv"}


def scene(format, lines, target_lines, sample=300, **more):
    targets = [{"line": line, "sample": sample + 90 * index} for index, line in enumerate(target_lines)]
    return {"format": format, "lines": lines, "targets": targets} | more


CHANGES = {
    "ers": scene(
        "ers",
        5000,
        (1000, 2500, 4000),
        samples=1400,
        defects={"prf_steps": [[2500, 1705]], "window_steps": [[2500, 17]]},
    ),
    "palsar": scene(
        "palsar-fbd", 24_000, (4300, 12_000, 19_800), samples=1100, defects={"prf_steps": [[12_000, 2118]]}
    ),
    "nisar": scene(
        "nisar", 13_000, (2400, 6500, 10_600), samples=1200, defects={"prf_steps": [[0, 1650], [6500, 1625]]}
    ),
    "seasat": scene(
        "seasat",
        12_000,
        (2100, 6000, 9900),
        sample=3000,
        defects={"prf_steps": [[6000, 1581]], "window_steps": [[6000, -23]]},
        orbit={"semi_major_axis_m": 7.198e6},
        config={"input": {"samples": [2800, 4500]}},
    ),
    "dither": scene(
        "nisar",
        6000,
        (2700, 3000, 3300),
        samples=1400,
        defects={"dither": 0.03, "dropped_lines": [[2000, 2]], "window_steps": [[2500, 1]], "gain_steps": [[3500, -2]]},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["ers", "dither", *(pytest.param(name, marks=pytest.mark.slow) for name in ("palsar", "nisar", "seasat"))]
)
def test_targets_before_on_and_after(name, tmp_path, figure):
    config = make(tmp_path / "raw", CHANGES[name])
    product = process(config, tmp_path / "out", UNWEIGHTED | GIVEN)
    summary = assessed(product, config).summary
    figure("uneven pulses: error on the map, m", summary["map_error_m"], 0.5)
    figure("uneven pulses: error of width, %", summary["width_error_percent"], 2)
    figure("uneven pulses: PSLR, dB", summary["pslr_db"], -12.5)
    assert product.report["warnings"] == [] and product.report["repairs"]["lines_resampled"] > 2000


@pytest.mark.slow
@pytest.mark.parametrize("name", ["palsar-fbd", "ers", "seasat"])
@pytest.mark.parametrize("line", [30, 350, 1170])
def test_a_change_near_either_end_is_believed(name, line, tmp_path):
    prf = {"palsar-fbd": 2118, "ers": 1660, "seasat": 1581}[name]
    defects = {"prf_steps": [[line, prf]], "bad_header_fraction": 0.01}
    config = make(tmp_path / "raw", {"format": name, "lines": 1200, "noise": 4}, defects=defects)
    echoes = opened(config)
    first_prf = opened(make(tmp_path / "even", {"format": name, "lines": 200, "noise": 4})).sensor.prf_hz
    last_prf = opened(config, {"input.lines": [line, 1200]}).sensor.prf_hz
    start = instant(truth(config)["start_time"])[1]
    assert echoes.repairs["prf_changes"] == 1 and last_prf == pytest.approx(prf, abs=1)
    # The longer stretch keeps its own times.
    known_time = start if line > 600 else start + line / first_prf
    lines_from_start = (known_time - echoes.start_time) * echoes.sensor.prf_hz
    assert lines_from_start == pytest.approx(round(lines_from_start), abs=0.1)
    assert echoes.time_span[1] == pytest.approx(start + line / first_prf + (1199 - line) / last_prf, abs=7e-4)
    assert echoes.start_time == pytest.approx(start, abs=7e-4)


def test_a_pause_at_the_change_is_taken_from_the_tags(tmp_path):
    defects = {"prf_steps": [[700, 2118]], "clock_jumps": [[700, 0.0103]]}
    echoes = opened(make(tmp_path / "raw", {"format": "palsar-fbd", "lines": 1200, "samples": 1000}, defects=defects))
    assert np.ptp(echoes.time_span) == pytest.approx(700 * 465e-6 + 0.0103 + 499 * 472e-6, abs=5e-4)
    assert 20 <= np.count_nonzero(~echoes.present) <= 23


@pytest.mark.slow
def test_a_centroid_that_is_prfs_from_the_nominal_one(tmp_path):
    """Resampled about the wrong alias, the later half would be shifted by 24 Hz, which is 80 m."""
    config = make(tmp_path / "raw", CHANGES["ers"], attitude={"pitch_deg": 0.5})
    keys = {"doppler.ambiguity": truth(config)["doppler"]["ambiguity"]}
    product = process(config, tmp_path / "out", keys)
    assert assessed(product, config).summary["map_error_m"] < 0.5
    assert product.report["raw"]["resampled_about_hz"] == pytest.approx(
        truth(config)["doppler"]["centroid_hz"][4], abs=99
    )

    loaded = sarproc.load_config(config, keys)
    signal = range_compression.run(sarproc.open_raw(loaded))
    beam = signal.echoes.nominal_beam
    with pytest.raises(sarproc.DataError, match=r"open_raw\(config, centroid_hz=\d+\)"):
        azimuth_compression.run(signal, attitude.run(doppler.run(signal, beam, loaded.doppler), beam))


@pytest.mark.slow
def test_a_cut_has_the_pixels_of_the_whole(tmp_path):
    config = make(tmp_path / "raw", CHANGES["ers"])
    whole, cut = (
        process(config, tmp_path / str(first), GIVEN | {"input.lines": [first, 4000]}, until=SLC) for first in (0, 700)
    )
    assert difference_db(*common_pixels(whole, cut)) < -35
    place = truth(config)["targets"][1]
    bounds = np.add([place["longitude_deg"], place["latitude_deg"]] * 2, [-0.005, -0.005, 0.005, 0.005]).tolist()
    keys = GIVEN | {"input.lines": [0, 4000], "geocoding.bounds_deg": bounds}
    area = process(config, tmp_path / "area", keys, until=SLC)
    assert difference_db(*common_pixels(whole, area)) < -35


def test_gaps_that_stay_are_named(tmp_path):
    config = make(tmp_path / "raw", {"format": "nisar", "lines": 100})
    product = process(config, tmp_path / "out", until="range_compression")
    sending_km = 11 * 588.3e-6 * 299_792.458 / 2
    assert noted(product, "blind_ranges", f"{sending_km - 2.8:.1f} to {sending_km + 3.1:.1f} km")
    assert product.report["repairs"]["samples_in_gaps"] == pytest.approx(100 * 22 * 24, abs=200)
