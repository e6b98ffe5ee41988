"""What real receivers add to the echoes. Each scene is also made without it, from the same seed."""

import numpy as np
import pytest

import sarproc
from sarproc import DataError
from sarproc.stages import range_compression
from tests.support import SLC, SMALL, common_pixels, difference_db, make, opened, process, truth, warned

GROUND = SMALL | {"targets": [{"line": 1200, "sample": 350, "amplitude": 3}], "noise": 0.5}
GROUND["config"] = {"attitude": {"source": "given", "pitch_deg": 0.06}}
RADARS = [
    {"pulses_per_s": 360.7, "pulse_length_s": 60e-6, "frequency_hz": -3.3e6, "sweep_hz": 1.2e6, "amplitude": 6},
    {"pulses_per_s": 811.3, "pulse_length_s": 6e-6, "frequency_hz": 4.1e6, "amplitude": 11},
]
LEFT_IN = {"range_compression.remove_interference": False, "range_compression.level_gain": False}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    config = make(tmp_path_factory.mktemp("clean") / "raw", GROUND)
    return process(config, config.parents[1] / "product", until=SLC)


@pytest.fixture
def spoilt(tmp_path):
    """The product with these defects, and the one whose config leaves them in."""

    def products(**defects):
        config = make(tmp_path / "raw", GROUND, defects=defects)
        return process(config, tmp_path / "a", until=SLC), process(config, tmp_path / "b", LEFT_IN, until=SLC)

    return products


def off_db(clean, product):
    return difference_db(*common_pixels(clean, product))


@pytest.mark.slow
def test_clean_echoes_keep_every_bit(clean, tmp_path):
    assert clean.report["warnings"] == [] and clean.report["repairs"] == {}
    untouched = process(clean.path / "config.yaml", tmp_path / "out", LEFT_IN, until=SLC)
    np.testing.assert_array_equal(clean.read_slc(), untouched.read_slc())
    assert untouched.report["warnings"] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "radars", "limit_db"),
    [
        ("two pulsed radars", RADARS, -22),
        (
            "wide pulses",
            [{"pulses_per_s": 290, "pulse_length_s": 8e-6, "frequency_hz": -8e6, "sweep_hz": 16e6, "amplitude": 12}],
            -22,
        ),
        (
            "a wandering carrier",
            [{"pulses_per_s": 1, "pulse_length_s": 1, "frequency_hz": -6e6, "sweep_hz": 12e6, "amplitude": 5}],
            -15,
        ),
    ],
)
def test_interference_is_cut_out(name, radars, limit_db, clean, spoilt, figure):
    product, left = spoilt(radars=radars)
    figure(f"SLC against the clean one, {name}: dB", off_db(clean, product), limit_db)
    assert off_db(clean, left) > off_db(clean, product) + 8 and warned(left, "left_in", "interference was left in")
    assert product.report["repairs"]["lines_with_interference"] == product.report["cleaning"]["interference_lines"] > 40
    assert product.report["warnings"] == [] and "lines_with_interference" not in left.report["repairs"]


def test_much_loss_is_warned_of(tmp_path):
    jammer = {"pulses_per_s": 7001, "pulse_length_s": 15e-6, "frequency_hz": -8e6, "sweep_hz": 16e6, "amplitude": 14}
    config = make(tmp_path / "raw", GROUND, lines=800, targets=[], defects={"radars": [jammer]})
    assert warned(process(config, tmp_path / "out", until="range_compression"), "interference_cost")


@pytest.mark.parametrize("amplitude", [0.15, 2])
@pytest.mark.slow
def test_an_injected_chirp_leaves_no_bright_column(amplitude, clean, spoilt, figure):
    product, left = spoilt(injected_chirps=[[500, amplitude]])

    def brightest_db(one):
        return 10 * np.log10(np.max(np.sum(np.abs(one.read_slc()) ** 2, 0) / np.sum(np.abs(clean.read_slc()) ** 2, 0)))

    assert brightest_db(left) > 3 and product.report["repairs"] == {"repeating_signals_removed": 1}
    figure("An injected chirp: brightest column, dB over the clean one", brightest_db(product), 0.3)
    level_db = 10 * np.log10(amplitude**2 / np.mean(np.abs(sarproc.open_raw(product.path / "config.yaml").read()) ** 2))
    assert product.report["cleaning"]["repeating_signal_db"] == pytest.approx(level_db, abs=2)


@pytest.mark.slow
def test_steps_of_gain_are_undone(clean, spoilt, figure):
    steps = [[300, 1], [700, -5], [740, -2], [1087, 0], [1900, 3]]
    product, left = spoilt(unrecorded_gain_steps=steps)
    found = product.report["cleaning"]["gain_steps"]
    assert [step["line"] for step in found] == [line for line, _ in steps]
    assert product.report["repairs"] == {"gain_steps_levelled": 5} and warned(
        left, "left_in", "5 steps of gain were left in"
    )

    def bands_db(one):
        a, b = (np.sum(np.abs(p.read_slc()[50:1150, :300]).reshape(11, -1) ** 2, 1) for p in (clean, one))
        return np.ptp(10 * np.log10(b / a))

    figure("Unrecorded steps of 1 to 6 dB: bands, dB", bands_db(product), 0.2)
    assert bands_db(left) > 1
    measured = [np.mean(p.report["doppler"]["cells"]["centroid_hz"]) for p in (clean, product)]
    figure("Unrecorded steps of 1 to 6 dB: centroid, Hz", abs(measured[1] - measured[0]), 5)


@pytest.mark.parametrize("noise", [0, 0.05, 1])
def test_bright_targets_that_begin_and_end_at_once_are_left_alone(noise):
    sensor = {
        "carrier_hz": 5.3e9,
        "sampling_rate_hz": 2e7,
        "prf_hz": 1700,
        "chirp_rate_hz_per_s": 8e11,
        "pulse_length_s": 2e-5,
    }
    random = np.random.default_rng(0)
    array = noise * random.standard_normal((1400, 2048)).view(complex)
    lines = np.arange(1400)[:, None]
    for first, sample in ((61, 20), (190, 300), (255, 303), (640, 500), (641, 600), (700, 900)):
        time = (np.arange(1024) - sample) / 2e7 - 1e-5
        history = np.exp(-7e-4j * np.pi * (lines - first - 300) ** 2) * (lines >= first) * (lines < first + 600)
        array += 30 * history * np.exp(8e11j * np.pi * time**2) * (abs(time) < 1e-5)
    signal = range_compression.run(sarproc.Echoes.from_array(array, sensor))
    assert dict(signal.repairs) == {} and signal.warnings == ()


@pytest.mark.slow
def test_an_image_out_of_focus_is_warned_of(small, tmp_path):
    keys = {"azimuth_compression.velocity_offset_m_per_s": 15}
    assert warned(process(small, tmp_path / "a", keys, until=SLC), "out_of_focus", "lines")
    assert process(small, tmp_path / "a", keys | {"azimuth_compression.autofocus": True}).report["warnings"] == []
    wrong = {"doppler.ambiguity": truth(small)["doppler"]["ambiguity"] + 1}
    assert warned(process(small, tmp_path / "a", wrong, until=SLC), "out_of_focus", "wrong doppler.ambiguity")


@pytest.mark.parametrize(("sweep_prfs", "burst"), [(2, 700), (0, 300), (3, 2400)], ids=["TOPS", "ScanSAR", "one burst"])
@pytest.mark.slow
def test_bursts_are_refused_whatever_the_config_says(sweep_prfs, burst, small):
    """Each burst sees other ground, and a steered beam moves the centroid."""
    echoes = opened(small, {"input.conjugate": False})
    lines = np.arange(echoes.lines)
    order = np.concatenate(np.array_split(lines, echoes.lines // burst)[::-1])
    within = lines % len(np.array_split(lines, echoes.lines // burst)[0]) / burst
    steering = np.exp(2j * np.pi * np.cumsum(sweep_prfs * (within - 0.5)))[:, None]
    bursts = echoes.filtered(lambda block, own: echoes.read()[order[own]] * steering[own])
    with pytest.raises(DataError, match="fit no steady beam"):
        range_compression.run(bursts)
