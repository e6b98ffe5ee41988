"""What the tests share: making scenes, running them, and measuring the results."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import rasterio
from click.testing import CliRunner

import sarproc
from sarproc.cli import commands
from sarproc.quality.assessment import assess
from sarproc.readers.lists import read_points
from sarproc.simulation.simulate import simulate
from sarproc.text.documents import dump_yaml

ROOT = Path(__file__).parents[1]
DATA = ROOT.parent / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason=f"the third-party test data are not at {DATA}")
SLC = "azimuth_compression"
UNWEIGHTED = {"range_compression.window": "none", "azimuth_compression.window": "none"}

# C band has a short aperture, so this takes a fraction of a second to make and to process.
SMALL = {
    "format": "ers",
    "lines": 2400,
    "samples": 1400,
    "orbit": {"over": [9.0, 48.0]},
    "attitude": {"pitch_deg": 0.06},
    "ground": {"reflectivity": "uniform", "amplitude": 2},
    "targets": [
        {"line": line, "sample": sample, "amplitude": 2} for line, sample in ((900, 150), (1200, 350), (1500, 550))
    ],
}


def make(folder, scene, **changes):
    """Simulate into `folder`, and return the config's path."""
    source = folder.with_suffix(".yaml")
    source.parent.mkdir(parents=True, exist_ok=True)
    source.write_text(dump_yaml(json.loads(json.dumps(scene | changes))))
    return simulate(source, folder)


def process(config, output, keys=None, **options):
    return sarproc.run(sarproc.load_config(config, keys), output, **{"overwrite": True} | options)


def opened(config, keys=None):
    return sarproc.open_raw(sarproc.load_config(config, keys))


def lines_of(echoes):
    """float32: real samples, or I and Q in turn."""
    return echoes.read().view(np.float32)


def truth(config):
    return json.loads(config.with_name("truth.json").read_text())


def assessed(product, config):
    """All the scene's targets, each of which must be found."""
    result = assess(product, read_points(config.with_name("targets.csv")))
    assert [target for target in result.targets if "fault" in target] == []
    return result


def read_map(product, name="image.tif"):
    with rasterio.open(product.path / name) as raster:
        return raster.read(1)


def warned(product, *words):
    return any(all(word in warning for word in words) for warning in product.report["warnings"])


def common_pixels(a, b):
    """Of two products on one grid: the pixels that both hold, and that are valid in both."""
    shift = np.array(
        [
            (b.geometry.start_time - a.geometry.start_time) * a.geometry.sensor.prf_hz,
            (b.geometry.near_range - a.geometry.near_range) / a.geometry.sensor.range_step,
        ]
    )
    np.testing.assert_allclose(shift, np.rint(shift), atol=1e-5)
    shift = np.rint(shift).astype(int)
    first, stop = np.maximum(shift, 0), np.minimum(a.shape, shift + b.shape)
    x, y = (p.read_slc(*map(slice, first - by, stop - by)) for p, by in ((a, 0), (b, shift)))
    both = (x != 0) & (y != 0)
    return x[both], y[both]


def difference_db(x, y):
    return 10 * np.log10(np.mean(np.abs(x - y) ** 2) / np.mean(np.abs(x) ** 2) + 1e-30)


def cli(*words, status=0):
    """Run a command in this process. A failure must be one line, with no traceback."""
    result = CliRunner().invoke(commands, [str(word) for word in words], catch_exceptions=False)
    assert result.exit_code == status, result.output
    assert "internal error" not in result.output
    if status:
        assert result.stderr.lower().count("error: ") == 1, result.stderr
    return result


def spawn(*words, **options):
    command = [sys.executable, "-m", "sarproc", *map(str, words)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)
