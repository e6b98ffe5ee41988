"""Location, focus and phase, against the exact simulator."""

from pathlib import Path

import numpy as np
import pytest
import rasterio

from sarproc.quality import Limits
from sarproc.simulation.simulate import simulate
from sarproc.text.documents import read_yaml
from tests.support import SLC, UNWEIGHTED, assessed, process, truth, warned

HERE = Path(__file__).parent
LIMITS = Limits.parse(read_yaml(HERE / "limits.yaml"), HERE, "limits.yaml")
LEVEL = sorted(path.stem for path in HERE.glob("scenes/*.yaml") if path.stem != "mountains")
EPSG = {"equator": (32634, 32734), "plateau": (32644, 32645), "arctic-left": (32660, 32601), "polar": (32661,)}


QUICK = ("ers",)
SEASAT_LIMITS = LIMITS.replaced(map_rms_m=0.35, phase_error_deg=0.2)


@pytest.mark.parametrize(
    "name", [name if name in QUICK else pytest.param(name, marks=pytest.mark.slow) for name in LEVEL]
)
def test_level_scene(name, tmp_path, figure):
    config = simulate(HERE / "scenes" / f"{name}.yaml", tmp_path / "raw")
    spacing, kind = {"geocoding.spacing_m": 12.5}, "CEOS" if name.startswith(("ers", "palsar")) else "Seasat"
    limits = SEASAT_LIMITS if kind == "Seasat" else LIMITS
    weighted = process(config, tmp_path / "out", spacing)
    result = assessed(weighted, config)
    figure(f"{kind}, default window: PSLR, dB", result.summary["pslr_db"], -21)
    figure(f"{kind}, default window: map RMS, m", result.summary["map_rms_m"], limits.map_rms_m)
    error_hz = weighted.report["doppler"]["mid_centroid_hz"] - truth(config)["doppler"]["centroid_hz"][4]
    figure(f"{kind}: centroid error, PRF", abs(error_hz) / weighted.geometry.sensor.prf_hz, 0.03)
    assert weighted.report["doppler"]["ambiguity"] == truth(config)["doppler"]["ambiguity"]
    with rasterio.open(weighted.map_path) as raster:
        assert raster.crs.to_epsg() in EPSG.get(name, range(32601, 32761))

    # A seam between blocks goes through a target's peak. The frame stays whole, for the effects at a block's ends.
    seam = {} if name == "frame" else {"processing.block_lines": round(result.targets[4]["line"])}
    result = assessed(process(config, tmp_path / "out", UNWEIGHTED | spacing | seam), config)
    for key, limit in limits:
        if limit is not None:
            figure(f"{kind}, unweighted: {key}", result.summary[key], limit)
    assert result.failures(limits) == []


@pytest.mark.slow
def test_the_centroid_wraps_within_one_swath(tmp_path):
    hz = np.array(truth(simulate(HERE / "scenes/arctic-left.yaml", tmp_path / "raw"))["doppler"]["centroid_hz"])
    assert len(set(np.rint(hz / 1646.75))) == 2


@pytest.mark.slow
def test_mountains(tmp_path, figure):
    config = simulate(HERE / "scenes/mountains.yaml", tmp_path / "raw")
    heights = [target["height_m"] for target in truth(config)["targets"]]
    assert np.ptp(heights) > 1500
    product = process(config, tmp_path / "out")
    assert min(heights) < product.geometry.height < max(heights)
    summary = assessed(product, config).summary
    figure("Mountains: map RMS, m", summary["map_rms_m"], 0.9)
    figure("Mountains: SLC RMS, m", summary["location_rms_m"], 0.09)


@pytest.mark.slow
def test_damaged_swath_needs_no_hints(tmp_path, figure):
    config = simulate(HERE / "damaged.yaml", tmp_path / "raw")
    product = process(config, tmp_path / "out", UNWEIGHTED, until=SLC)
    summary, repairs = assessed(product, config).summary, product.report["repairs"]
    figure("Damaged swath: location, m", summary["location_error_m"], 0.05)
    figure("Damaged swath: width error, %", summary["width_error_percent"], 1.8)
    figure("Damaged swath: PSLR, dB", summary["pslr_db"], -12.5)
    assert (repairs["dropped_lines"], repairs["window_changes"], repairs["tones_removed"]) == (37, 1, 3)
    assert repairs["bad_header_fields"] > 1000 and repairs["stuck_time_tags"] > 6500
    assert product.report["raw"]["bias"] == pytest.approx([15.9, 15.9], abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("first", "count"), [(0, 500), (3500, 200)])
def test_blank_lines(first, count, tmp_path, figure):
    scene = tmp_path / "scene.yaml"
    targets = "[{line: 2900, sample: 900}, {line: 3900, sample: 5000}]"
    scene.write_text(f"{{lines: 7000, targets: {targets}, defects: {{blank_lines: [[{first}, {count}]]}}}}")
    config = simulate(scene, tmp_path / "raw")
    product = process(config, tmp_path / "out", UNWEIGHTED, until=SLC)
    summary = assessed(product, config).summary
    figure("Blank lines: location, m", summary["location_error_m"], 0.11)
    figure(f"Blank lines from {first}: width error, %", summary["width_error_percent"], 5 if first else 0.15)
    # A hole of 5 % in the aperture takes 0.05 from the peak and adds up to 0.05 to a sidelobe of 0.217.
    figure(f"Blank lines from {first}: PSLR, dB", summary["pslr_db"], 20 * np.log10(0.27 / 0.947) if first else -13.1)
    assert product.report["repairs"] == {"blank_lines": count}
    assert product.report["raw"]["lines"] == (7000 if first else 6500)
    assert warned(product, "lines_missing") == bool(first)
