"""A scene file to a folder of raw files, truth and a config that processes them."""

from pathlib import Path
from typing import Any

from sarproc.base.log import Progress, ProgressSpan, no_progress
from sarproc.base.machine import core_count, require_space
from sarproc.config.models import Config, ProcessingConfig
from sarproc.datatypes.context import Context
from sarproc.products.folder import require_outside, write_manifest
from sarproc.products.publishing import publishing
from sarproc.simulation import downlink, ers_files, l0b_files, palsar_files, receiver, seasat_files, truth
from sarproc.simulation.scene import Scene
from sarproc.simulation.world import World
from sarproc.text.documents import dump_yaml, read_yaml

DEMO_SCENE = Path(__file__).with_name("demo.yaml")
_WRITERS = {
    "seasat": seasat_files.write,
    "ers": ers_files.write_ceos,
    "ers-envisat": ers_files.write_envisat,
    "palsar-fbs": palsar_files.write,
    "palsar-fbd": palsar_files.write,
    "palsar-plr": palsar_files.write,
    "nisar": l0b_files.write,
}
_TIME_OF_STEPS = (15, 82, 3)  # Fitted: to the demo's ground, its echoes and its truth.
_MOST_THREADS = 8  # Chosen: each holds its own lines in memory.
# Derived: bytes written for each byte of echoes, rounded up. Telemetry adds 5 bits for every 8.
_SIZE_WITH_HEADERS = 1.05
_SIZE_WITH_TELEMETRY = 1.7


def simulate(source: Path, output: Path, overwrite: bool = False, progress: Progress = no_progress) -> Path:
    """Simulate the scene that `source` describes into the folder `output`. Returns the path of the config."""
    scene = Scene.parse(read_yaml(source), source.absolute().parent, str(source))
    inputs = (source, scene.orbit.path, scene.ground.reflectivity, scene.ground.dem)
    require_outside(output, [path for path in inputs if isinstance(path, Path)])
    # A mistake in the scene's `config` is refused before the work, not after it.
    Config.parse(_config(scene, {"input": {"path": "raw"}}), output, f"{source}: config")
    with publishing(output, "truth.json", overwrite) as folder:
        shaping, recording, describing = ProgressSpan(progress, "Simulating").parts(*_TIME_OF_STEPS)
        shaping(0)
        world = World(scene, source)
        echo_bytes = scene.lines * world.samples * (4 if scene.format == "nisar" else 2)
        require_space(folder, echo_bytes * (_SIZE_WITH_TELEMETRY if scene.telemetry else _SIZE_WITH_HEADERS))
        world.shape_ground(shaping)
        rows = receiver.rows(world, Context(ProcessingConfig(threads=min(core_count(), _MOST_THREADS))), recording)
        files = _WRITERS[scene.format](world, rows, folder)
        if scene.telemetry:
            downlink.write_telemetry(folder / "swath.dat", folder / "telemetry.bin", scene.telemetry, scene.seed)
        if scene.ground.has_relief and not scene.ground.dem:
            truth.write_dem(world, folder / "dem.tif")
        (folder / "config.yaml").write_text(dump_yaml(_config(scene, files)), encoding="utf-8")
        write_manifest(folder / "truth.json", truth.write_truth(world, folder))
        describing(1)
    return output / "config.yaml"


def _config(scene: Scene, files: dict[str, Any]) -> dict[str, Any]:
    """The config that processes the scene, given the keys that name its `files`."""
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
