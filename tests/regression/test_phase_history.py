"""Each physical term of the focus is needed: a scene is within its limits with all, and not without any one."""

import pytest

from sarproc.geometry.earth import LIGHT_SPEED
from sarproc.quality import Limits
from sarproc.stages.azimuth_compression import phase_history
from sarproc.stages.azimuth_compression.execution import blocks
from tests.support import SLC, UNWEIGHTED, assessed, make, process

SCENE = {
    "format": "palsar-fbs",
    "lines": 10_500,
    "samples": 3000,
    "noise": 0.5,
    "orbit": {"over": [20.0, 45.0]},
    "targets": [{"line": line, "sample": sample} for line, sample in ((4300, 400), (5250, 1050), (6200, 1700))],
    "config": {"attitude": {"path": "attitude.csv"}},
}
# By degrees of squint. Most terms grow with it, but the smallest shows only without it.
LIMITS = {
    5: Limits(location_error_m=0.3, width_error_percent=0.75, pslr_db=-13.2, phase_error_deg=1.6),
    0: Limits(location_error_m=0.01, width_error_percent=0.07, pslr_db=-13.2, phase_error_deg=0.04),
}


def without(function):
    return lambda *arguments: 0 * function(*arguments)


REMOVALS = {
    "bistatic delay": (phase_history, "mid_flight_delay", lambda sensor, r: 0 * r + sensor.pulse_length_s / 2),
    "half the pulse": (phase_history, "mid_flight_delay", lambda sensor, r: r / LIGHT_SPEED),
    "bistatic excess": (phase_history, "bistatic_excess", None),
    "chirp Doppler": (phase_history, "chirp_doppler_shift", None),
    "SRC, second order": (phase_history, "src_second_order", None),
    "SRC, third order": (phase_history, "src_third_order", None),
    "SRC across the swath": (phase_history, "src_residual", None),
    "change of Ω in time": (blocks.Segments, "_omega_change", None),
}


@pytest.fixture(scope="module")
def scenes(tmp_path_factory):
    return {
        pitch: make(tmp_path_factory.mktemp("terms") / "raw", SCENE, attitude={"pitch_deg": pitch}) for pitch in LIMITS
    }


def focused(config, folder):
    return assessed(process(config, folder / "out", UNWEIGHTED, until=SLC), config)


@pytest.mark.slow
@pytest.mark.parametrize("squint", LIMITS)
def test_exact_with_every_term(squint, scenes, tmp_path, figure):
    summary = focused(scenes[squint], tmp_path).summary
    for key, limit in LIMITS[squint]:
        if limit is not None:
            figure(f"{squint}° of squint: {key}", summary[key], limit)


@pytest.mark.slow
@pytest.mark.parametrize("term", REMOVALS)
def test_a_limit_is_passed_without_any_one(term, scenes, tmp_path, monkeypatch):
    owner, name, replacement = REMOVALS[term]
    monkeypatch.setattr(owner, name, replacement or without(getattr(owner, name)))
    squint = 0 if term == "bistatic excess" else 5
    assert focused(scenes[squint], tmp_path).failures(LIMITS[squint])
