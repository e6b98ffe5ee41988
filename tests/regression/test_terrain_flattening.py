"""Hills of constant γ⁰, seen at Seasat's steep incidence."""

import numpy as np
import pytest

from tests.support import make, process, read_map

pytestmark = pytest.mark.slow
CELL = 40  # pixels of 12.5 m


def decibels(power):
    return 10 * np.log10(power)


def variation_db(power):
    rows, columns = np.array(power.shape) // CELL
    cells = power[: rows * CELL, : columns * CELL].reshape(rows, CELL, columns, CELL)
    is_full = np.isfinite(cells).mean((1, 3)) > 0.9
    return decibels(np.nansum(cells, (1, 3))[is_full] / np.isfinite(cells).sum((1, 3))[is_full]).std()


@pytest.mark.parametrize("slope_deg", [10, 25])
def test_hills_are_flattened(slope_deg, tmp_path, figure):
    scene = {
        "lines": 7000,
        "orbit": {"over": [20.0, -35.0], "direction": "descending"},
        "attitude": {"roll_deg": 0.2, "pitch_deg": 0.5},
        "ground": {"slope_deg": slope_deg, "reflectivity": "uniform", "amplitude": 4, "samples": [600, 2900]},
        "noise": 0.3,
        "config": {"attitude": {"source": "given", "path": "attitude.csv"}, "geocoding": {"scale": "power"}},
    }
    config = make(tmp_path / "raw", scene)
    product = process(config, tmp_path / "rtc", {"geocoding.radiometry": "rtc"})
    flattened, incidence, mask = (read_map(product, f"{name}.tif") for name in ("image", "incidence", "mask"))
    keys = {"input.path": product.path / "slc.h5", "geocoding.radiometry": "gamma0"}
    name = f"Hills of {slope_deg}°"
    figure(f"{name}: gamma0 over 500 m, dB RMS", variation_db(read_map(process(config, tmp_path / "g", keys))), least=1)
    figure(f"{name}: rtc over 500 m, dB RMS", variation_db(flattened), 0.3)

    level = np.nanmean(flattened, dtype=float)
    bins = [(mask == 0) & (np.abs(incidence - middle) < 2.5) for middle in np.arange(5, 70, 5)]
    by_slope = [np.nanmean(flattened[within], dtype=float) for within in bins if within.sum() > 20_000]
    assert len(by_slope) >= 6
    figure(f"{name}: rtc against slope, dB from the mean", np.abs(decibels(np.array(by_slope) / level)).max(), 0.2)
    if slope_deg > 20:
        assert np.mean(mask[mask < 255] == 1) > 0.2
        figure(f"{name}: rtc in layover, dB from the mean", abs(decibels(flattened[mask == 1].mean() / level)), 0.3)
