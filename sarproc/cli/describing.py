"""`sarproc info` and `sarproc init`: what a file is, and a config for it."""

from pathlib import Path
from typing import Any

from sarproc.base import times
from sarproc.base.errors import ConfigError, DataError
from sarproc.config import reference
from sarproc.config.loading import load_config
from sarproc.config.models import InputConfig, SensorConfig
from sarproc.datatypes.sensor import ANTENNA_KEYS, PULSE_KEYS
from sarproc.products.product import Product, is_in_product, open_product
from sarproc.products.summary import summary
from sarproc.readers import formats, seasat
from sarproc.readers.elements import holds_elements
from sarproc.readers.lines import LinePlacement
from sarproc.readers.orbits import read_orbit
from sarproc.readers.raw_file import RawFile
from sarproc.readers.state_vectors import read_state_vectors
from sarproc.text.decoding import read_text

Facts = dict[str, Any]
Rows = list[tuple[str, Any]]
_KEYS_THAT_OPEN_A_FILE = ("input.dataset", "input.start_time", "input.lines")


def describe(path: Path) -> tuple[Facts, Rows]:
    """For JSON, and as rows for the eye."""
    config = InputConfig(path=path)
    if (path / "report.json").is_file() or (path / "slc.h5").is_file() or is_in_product(path) or formats.is_slc(path):
        return _describe_product(open_product(path))
    facts = _other_facts(path) or _raw_facts(*formats.open_file(config, SensorConfig()), config)
    rows: Rows = []
    for name, value in facts.items():
        if isinstance(value, dict):
            rows += [(f"{name}.{inner}", item) for inner, item in value.items()]
        elif value is not None:
            rows += [(name, item) for item in (value if isinstance(value, list) else [value])]
    return facts, rows


def _describe_product(product: Product) -> tuple[Facts, Rows]:
    found = product.findings
    repairs = [("Repair", f"{repair}: {count}") for repair, count in found.repairs.items()]
    warnings = [("Warning", warning) for warning in found.warnings]
    return {"kind": "product"} | product.report, [*summary(found), *repairs, *warnings]


def _other_facts(path: Path) -> Facts | None:
    """Of a map on its own, an orbit or a config; None for anything else."""
    if not path.is_file() or seasat.recognises(path):
        return None
    if path.suffix.lower() in (".tif", ".tiff"):
        return _map_facts(path)
    if path.suffix.lower() in (".yaml", ".yml"):
        return {"kind": "config", "input": str(load_config(path).input.path)}
    try:
        if holds_elements(read_text(path)):
            return {"kind": "orbit", "format": "two-line elements"}
        orbit, _ = read_state_vectors(path)
    except DataError:
        if path.suffix.lower() in (".ebf", ".csv", ".tle"):
            raise
        return None
    return {
        "kind": "orbit",
        "format": "state vectors",
        "vectors": len(orbit.times),
        "start_time": times.iso(orbit.epoch, orbit.times[0]),
        "stop_time": times.iso(orbit.epoch, orbit.times[-1]),
    }


def _map_facts(path: Path) -> Facts:
    from sarproc.readers.rasters import open_georeferenced

    with open_georeferenced(path) as raster:
        return {
            "kind": "map",
            "crs": raster.crs.to_string(),
            "width": raster.width,
            "height": raster.height,
            "bounds": dict(zip(("left", "bottom", "right", "top"), raster.bounds, strict=True)),
            "tags": raster.tags(),
        }


def _raw_facts(name: str, raw: RawFile, config: InputConfig) -> Facts:
    placement = LinePlacement(raw, config)
    facts: Facts = {
        "kind": "raw",
        "format": name,
        "files": [str(path) for path in raw.files],
        "lines": raw.rows,
        "samples": raw.samples,
        "polarization": raw.polarization,
    }
    if raw.epoch is not None and raw.start_time is not None:
        last_line = placement.first_line + placement.lines - 1
        facts["start_time"] = times.iso(raw.epoch, raw.start_time + placement.first_line / raw.sensor["prf_hz"])
        facts["stop_time"] = times.iso(raw.epoch, raw.start_time + last_line / raw.sensor["prf_hz"])
    return facts | {
        "near_range_m": raw.near_range,
        "sensor": raw.sensor,
        "header_repairs": placement.repairs(),
        "warnings": raw.warnings,
    }


def starting_config(path: Path, orbit: Path | None) -> str:
    """The keys that this file needs are set or left blank to fill in; all others are comments."""
    config = InputConfig(path=path.absolute())
    given: Facts = {"input.path": str(config.path)}
    orbit_key: Facts = {"orbit.path": str(orbit.absolute()) if orbit else None}
    if formats.recognise(config) == "slc":
        return reference.template(given, {})
    try:
        name, raw = formats.open_file(config, SensorConfig())
    except (ConfigError, DataError) as error:
        # A file that needs one more key still deserves a config to put it in.
        needed = next((key for key in _KEYS_THAT_OPEN_A_FILE if key in str(error)), None)
        if needed is None:
            raise
        return f"# Fill in {needed}: {error}\n\n" + reference.template(given | {needed: None} | orbit_key, {})

    given |= {f"sensor.{key}": None for key in PULSE_KEYS + ANTENNA_KEYS if raw.sensor.get(key) is None}
    if raw.start_time is None:
        given["input.start_time"] = None
    if raw.near_range is None:
        given["input.near_range_m"] = None
    if orbit or raw.orbit is None:
        given |= orbit_key
    if orbit and raw.epoch is not None and raw.start_time is not None:
        read_orbit(orbit, path, raw.epoch, raw.start_time, raw.start_time + raw.rows / raw.sensor["prf_hz"])
    hints = {f"sensor.{key}": value for key, value in raw.sensor.items()} | {"input.format": name}
    blank = [key for key, value in given.items() if value is None]
    return (f"# Fill in {', '.join(blank)}.\n\n" if blank else "") + reference.template(given, hints)
