"""From a scene file to a folder with its raw files, its truth, its DEM and a config that processes them."""

import csv
from pathlib import Path
from typing import Any

import numpy as np
import rasterio

from sarproc.base import times
from sarproc.base.machine import core_count, require_space
from sarproc.base.progress import Progress, ProgressSpan, no_progress
from sarproc.config.models import Config, ProcessingConfig
from sarproc.datatypes.context import Context
from sarproc.products.manifests import write_manifest
from sarproc.products.publishing import publishing
from sarproc.simulation.echoes import receiver
from sarproc.simulation.platform import geodetic
from sarproc.simulation.scene import Scene
from sarproc.simulation.world import World
from sarproc.simulation.writers import ers, nisar, palsar, seasat
from sarproc.text.documents import dump_yaml, read_yaml
from sarproc.text.grids import is_comment
from sarproc.text.tables import FORMULA_MARKS

DEMO_SCENE = Path(__file__).with_name("demo.yaml")
_WRITERS = {
    "seasat": seasat.write,
    "ers": ers.write_ceos,
    "ers-envisat": ers.write_envisat,
    "palsar-fbs": palsar.write,
    "palsar-fbd": palsar.write,
    "palsar-plr": palsar.write,
    "nisar": nisar.write,
}
_TIME_OF_STEPS = (15, 82, 3)  # Fitted: the demo's ground, its echoes and its truth take these shares.
_MOST_THREADS = 8  # Each holds its own lines in memory.
# This many bytes are written for each byte of echoes, rounded up. Telemetry adds 5 bits for every 8.
_SIZE_WITH_HEADERS = 1.05
_SIZE_WITH_TELEMETRY = 1.7

_DEM_STEP_DEG = 1 / 3600  # Source: SRTM's, about 31 m.
_SMOOTH_DEM_STEP_DEG = 1 / 2000  # On these 55 m, the smooth mountains are exact to centimetres.
_GROUND_SPEED = 6000  # These m/s are a little under any low orbit's.
_DEM_SAMPLES_BEYOND = (-700, 300)  # The DEM reaches this far beyond the window, for the shift that relief causes.
_RECORD_MARGIN_S = 20  # attitude.csv reaches this far beyond either end of the scene.
_CENTROID_RANGES = 9  # The number is odd, so that one is at mid swath.


def simulate(source: Path, output: Path, overwrite: bool = False, progress: Progress = no_progress) -> Path:
    """Simulate the scene that `source` describes into the folder `output`. Returns the path of the config."""
    scene = Scene.parse(read_yaml(source), source.absolute().parent, str(source))
    named = (source, scene.orbit.path, scene.ground.reflectivity, scene.ground.dem)
    inputs = [path for path in named if isinstance(path, Path)]
    # A mistake in the scene's `config` is refused before the work, not after it.
    Config.parse(_config(scene, {"input": {"path": "raw"}}), output, f"{source}: config")
    with publishing(output, "truth.json", overwrite, inputs) as folder:
        shaping, recording, describing = ProgressSpan(progress, "Simulating").parts(*_TIME_OF_STEPS)
        shaping(0)
        world = World(scene, source)
        frames = scene.frames or [(0, scene.lines)]
        echo_bytes = (
            np.diff(frames).sum() * len(world.polarizations) * world.samples * (4 if scene.format == "nisar" else 2)
        )
        require_space(folder, echo_bytes * (_SIZE_WITH_TELEMETRY if scene.telemetry else _SIZE_WITH_HEADERS))
        world.shape_ground(shaping)
        files = _record(world, frames, folder, recording)
        if scene.telemetry:
            seasat.write_telemetry(folder / "swath.dat", folder / "telemetry.bin", scene.telemetry, scene.seed)
        if scene.ground.has_relief and not scene.ground.dem:
            write_dem(world, folder / "dem.tif")
        (folder / "config.yaml").write_text(dump_yaml(_config(scene, files)), encoding="utf-8")
        write_manifest(folder / "truth.json", write_truth(world, folder))
        describing(1)
    return output / "config.yaml"


def _record(world: World, frames: list[tuple[int, int]], folder: Path, done: ProgressSpan) -> dict[str, Any]:
    """Write each channel of each frame, and return the keys that name the files."""
    context = Context(ProcessingConfig(threads=min(core_count(), _MOST_THREADS)))
    parts = iter(done.parts(*[1] * len(frames) * len(world.polarizations)))
    names = [f"frame-{number}" for number in range(1, len(frames) + 1)] if world.scene.frames else [""]
    for name, frame in zip(names, frames, strict=True):
        (folder / name).mkdir(exist_ok=True)
        for polarization in world.polarizations[::-1]:  # The first one's leader and name then stand.
            part = world.part(polarization, frame)
            files: dict[str, Any] = _WRITERS[world.scene.format](
                part, receiver.rows(part, context, next(parts)), folder / name
            )
    if not world.scene.frames:
        return files
    return {section: {"path": f"{name}/{keys['path']}"} for section, keys in files.items()} | {"input": {"path": names}}


def _config(scene: Scene, files: dict[str, Any]) -> dict[str, Any]:
    """Return the config that processes the scene, given the keys that name its `files`."""
    ground = scene.ground
    config = dict(files)
    config["sensor"] = scene.sensor.model_dump(exclude_none=True)
    config["geocoding"] = {"height_m": ground.height_m}
    if ground.has_relief:
        config["geocoding"] = {"dem": str(ground.dem or "dem.tif"), "dem_datum": "ellipsoid"}
    if ground.samples:
        config["input"] |= {"samples": list(ground.samples)}
    for section, keys in scene.config.items():
        config[section] = config.get(section, {}) | keys
    return {section: keys for section, keys in config.items() if keys}


def write_truth(world: World, folder: Path) -> dict[str, Any]:
    """Write `targets.csv` and `attitude.csv`, and return the content of `truth.json`."""
    _write_targets(world, folder / "targets.csv")
    _write_attitude(world, folder / "attitude.csv")
    return {
        "start_time": times.iso(world.epoch, world.start),
        "near_range_m": float(world.range(0)),
        "centre_deg": world.centre.tolist(),
        "attitude": world.platform.attitude.model_dump(),
        "doppler": _centroid(world),
        "targets": _targets(world),
    }


def write_dem(world: World, path: Path) -> None:
    """Write heights above the ellipsoid in EPSG:4326, under the scene and where the written orbit puts it.

    A repeat pass gets the very DEM of the first, since a centimetre between two would change their phase.
    """
    ground = world.scene.ground
    centre_longitude, centre_latitude = world.centre
    step = _DEM_STEP_DEG if ground.slope_deg else _SMOOTH_DEM_STEP_DEG
    along_m, right_m, up_m = np.abs(world.scene.orbit.error_m)
    spare_s = 1 + along_m / _GROUND_SPEED
    moments = np.linspace(-spare_s, world.duration + spare_s, 9)[:, None]
    ranges = world.range(np.add(_DEM_SAMPLES_BEYOND, ground.samples or [0, world.window.samples]))
    ranges += np.array([-1, 1]) * (right_m + up_m)
    outline = geodetic(world.first_pass.ground(moments, ranges, world.height_range[1]))
    longitude = centre_longitude + (outline[..., 0] - centre_longitude + 180) % 360 - 180
    latitude = outline[..., 1]
    east_step = step / np.cos(np.radians(centre_latitude))
    east = np.arange(longitude.min(), longitude.max(), east_step)
    north = np.arange(latitude.max(), latitude.min(), -step)
    transform = rasterio.Affine(east_step, 0, east[0] - east_step / 2, 0, -step, north[0] + step / 2)
    profile = {"width": len(east), "height": len(north), "count": 1, "dtype": "float32", "tiled": True}
    with rasterio.MemoryFile() as memory:  # GDAL would not raise if the disk were full.
        with memory.open(driver="GTiff", crs="EPSG:4326", transform=transform, **profile) as dem:
            dem.write(world.height(east, north[:, None]).astype(np.float32), 1)
        path.write_bytes(memory.getbuffer())


def _write_targets(world: World, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        print("name,longitude_deg,latitude_deg,height_m", file=file)
        for name, (longitude, latitude, height) in zip(world.names, geodetic(world.points), strict=True):
            as_text = "'" * name.startswith(FORMULA_MARKS) + name
            row = [as_text, f"{longitude:.10f}", f"{latitude:.10f}", f"{height:.4f}"]
            csv.writer(
                file, lineterminator="\n", quoting=csv.QUOTE_ALL if is_comment(name) else csv.QUOTE_MINIMAL
            ).writerow(row)


def _write_attitude(world: World, path: Path) -> None:
    """Two rows are enough, because the angles drift at a constant rate."""
    with path.open("w", encoding="utf-8") as file:
        print("time,roll_deg,pitch_deg,yaw_deg", file=file)
        for time in np.array([-_RECORD_MARGIN_S, world.duration + _RECORD_MARGIN_S]):
            angles = [f"{angle:.7f}" for angle in world.platform.angles_deg(time)]
            print(times.iso(world.epoch, world.start + time), *angles, sep=",", file=file)


def _centroid(world: World) -> dict[str, Any]:
    """Return the Doppler of the beam's centre across the swath, at mid scene."""
    middle = np.array(world.duration / 2)
    first, stop = world.scene.ground.samples or (0, world.window.samples)
    ranges = world.range(np.linspace(first, stop - world.sensor.pulse_samples, _CENTROID_RANGES))
    centroid = world.platform.doppler(middle, world.platform.ground(middle, ranges, world.height_range[1]))
    return {
        "slant_range_m": ranges.tolist(),
        "centroid_hz": centroid.tolist(),
        "ambiguity": round(centroid[_CENTROID_RANGES // 2] / world.sensor.prf_hz),
    }


def _targets(world: World) -> list[dict[str, Any]]:
    if not world.names:
        return []
    places = geodetic(world.points).tolist()
    abeam = world.platform.passing(world.points, np.array(world.duration / 2), zero_doppler=True)
    return [
        {
            "name": name,
            "longitude_deg": place[0],
            "latitude_deg": place[1],
            "height_m": place[2],
            "zero_doppler_time": times.iso(world.epoch, world.start + time),
            "slant_range_m": float(world.platform.distance(np.array(time), point)),
        }
        for name, place, point, time in zip(world.names, places, world.points, abeam, strict=True)
    ]
