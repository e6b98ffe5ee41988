"""A scene file to a folder of raw files, truth and a config that processes them."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from sarproc.config.models import Config
from sarproc.parallel import core_count
from sarproc.products.folder import publishing, require_outside, require_space, write_manifest
from sarproc.simulation import ceos_files, downlink, receiver, seasat_files, truth
from sarproc.simulation.scene import Scene
from sarproc.simulation.world import World
from sarproc.text.documents import dump_yaml, read_yaml

DEMO_SCENE = Path(__file__).with_name("demo.yaml")
_WRITERS = {"seasat": seasat_files.write, "ers": ceos_files.write_ers, "palsar": ceos_files.write_palsar}


def simulate(
    source: Path,
    output: Path,
    overwrite: bool = False,
    progress: Callable[[str, float], None] = lambda task, done: None,
) -> Path:
    """Returns the path of the config."""
    scene = Scene.parse(read_yaml(source), source.absolute().parent, str(source))
    require_outside(
        output, [path for path in (source, scene.orbit.path, scene.ground.reflectivity) if isinstance(path, Path)]
    )
    Config.parse(_config(scene, {"input": {"path": "raw"}}), output, f"{source}: config")
    with publishing(output, "truth.json", overwrite) as folder:
        progress("Simulating", 0.0)
        world = World(scene, source)
        require_space(folder, scene.lines * 2 * world.samples * (1.7 if scene.telemetry else 1.05))
        rows = receiver.rows(world, min(core_count(), 8), partial(progress, "Simulating"))
        files = _WRITERS[scene.format.split("-")[0]](world, rows, folder)
        if scene.telemetry:
            downlink.write_telemetry(folder / "swath.dat", folder / "telemetry.bin", scene.telemetry, scene.seed)
        if scene.ground.relief_m:
            truth.write_dem(world, folder / "dem.tif")
        (folder / "config.yaml").write_text(dump_yaml(_config(scene, files)), encoding="utf-8")
        write_manifest(folder / "truth.json", truth.write_truth(world, folder))
    return output / "config.yaml"


def _config(scene: Scene, files: dict[str, Any]) -> dict[str, Any]:
    ground, config = scene.ground, dict(files)
    config["sensor"] = scene.sensor.model_dump(exclude_none=True)
    config["geocoding"] = (
        {"dem": "dem.tif", "dem_datum": "ellipsoid"} if ground.relief_m else {"height_m": ground.height_m}
    )
    if ground.samples:
        config["input"] |= {"samples": list(ground.samples)}
    for section, keys in scene.config.items():
        config[section] = config.get(section, {}) | keys
    return {section: keys for section, keys in config.items() if keys}
