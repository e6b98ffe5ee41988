"""What the tests share: making scenes, running them, and measuring the results."""

import json
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import rasterio
from click.testing import CliRunner

import sarproc
from sarproc.base import times
from sarproc.cli import commands
from sarproc.quality import assess
from sarproc.readers.terrain.vectors import read_points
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
    if (scene | changes).get("format", "").startswith("palsar"):  # One channel is quicker, unless a test names more.
        scene = {"polarizations": ["HH"]} | scene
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


def told(result, level, code=None):
    """The code and the text of a product's or a result's messages."""
    assert code is None or f"`{code}`" in (ROOT / "docs/messages.md").read_text(), "there is no such code"
    messages = result.findings.messages if hasattr(result, "findings") else result.messages
    return [(one.code, one.text) for one in messages if one.level == level and code in (None, one.code)]


def codes(result):
    return [code for code, _ in told(result, "warning")]


def warned(result, code, *facts):
    return any(all(fact in text for fact in facts) for _, text in told(result, "warning", code))


def noted(result, code, *facts):
    return any(all(fact in text for fact in facts) for _, text in told(result, "note", code))


def refused(config, output, keys=None, **options):
    """The message of a run that must fail."""
    with pytest.raises(sarproc.SarprocError) as failure:
        process(config, output, keys, **options)
    return str(failure.value)


def raster(path, heights, crs="EPSG:4326", centre=(9.0, 48.0), step=4e-4, size=900, unit=None, **profile):
    """A DEM, by default under the small scene. `heights(east, north)` is in pixels from the centre."""
    offsets = np.arange(size) - (size - 1) / 2
    transform = rasterio.Affine(step, 0, centre[0] - size / 2 * step, 0, -step, centre[1] + size / 2 * step)
    with rasterio.open(path, "w", "GTiff", size, size, 1, crs, transform, "float32", **profile) as file:
        file.write(np.broadcast_to(heights(offsets, -offsets[:, None]), (size, size)).astype(np.float32), 1)
        if unit:
            file.units = [unit]
    return path


def write_l0b(path, config):
    """The echoes of a config as an L0B file, with neither orbit nor attitude."""
    echoes = opened(config)
    sensor = echoes.sensor
    with h5py.File(path, "w") as file:
        file["science/LSAR/identification/missionId"] = "ALOS"
        file["science/LSAR/identification/lookDirection"] = "Right"
        sent = file.create_group("science/LSAR/RRSD/swaths/frequencyA/txH")
        sent["rxH/HH"] = echoes.read()
        sent["UTCtime"] = echoes.time(np.arange(echoes.lines))
        sent["UTCtime"].attrs["units"] = f"seconds since {echoes.epoch:%Y-%m-%d} 00:00:00"
        sent["slantRange"] = echoes.slant_range(np.arange(echoes.samples))
        sent["slantRangeSpacing"] = sensor.range_step
        sent["centerFrequency"] = sensor.carrier_hz
        sent["chirpSlope"] = sensor.chirp_rate_hz_per_s
        sent["chirpDuration"] = sensor.pulse_length_s
    return path


def write_orbit(path, orbit, late_s=0.0):
    rows = [
        ",".join([times.iso(orbit.epoch, time + late_s), *map(str, [*position, *velocity])])
        for time, position, velocity in zip(orbit.times, orbit.positions, orbit.velocities, strict=True)
    ]
    path.write_text("\n".join(["time,x,y,z,vx,vy,vz", *rows]))
    return path


def edit_summary(leader, offset, text):
    """Overwrite a field of a CEOS leader's second record."""
    data = bytearray(leader.read_bytes())
    data[720 + offset : 720 + offset + len(text)] = text.encode()
    leader.write_bytes(data)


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


def on_common_grid(*paths):
    """The pixels that two GeoTIFFs share, with their transform and CRS. Their grids must be snapped alike."""
    with rasterio.open(paths[0]) as a, rasterio.open(paths[1]) as b:
        assert a.crs == b.crs and a.res == b.res
        bounds = (*np.maximum(a.bounds[:2], b.bounds[:2]), *np.minimum(a.bounds[2:], b.bounds[2:]))
        edges = np.array([file.window(*bounds).flatten() for file in (a, b)])
        np.testing.assert_allclose(edges, np.rint(edges), atol=1e-5)
        windows = [rasterio.windows.Window(*one) for one in np.rint(edges).astype(int)]
        return (a.read(1, window=windows[0]), b.read(1, window=windows[1])), a.window_transform(windows[0]), a.crs


def coherence(a, b):
    """Complex, over all the pixels that are valid in both."""
    both = (a != 0) & (b != 0)
    a, b = a[both].astype(complex), b[both].astype(complex)
    return np.vdot(b, a) / np.linalg.norm(a) / np.linalg.norm(b)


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
