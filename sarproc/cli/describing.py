"""`sarproc info` and `sarproc init`: what a file is, and a config for it."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sarproc.base import times
from sarproc.base.errors import ConfigError, DataError, SarprocError
from sarproc.base.files import plain_name
from sarproc.base.messages import texts
from sarproc.config import loading
from sarproc.config.loading import load_config
from sarproc.config.models import Config, GeocodingConfig, InputConfig, OrbitConfig, SensorConfig
from sarproc.datatypes.location import scene_of
from sarproc.datatypes.sensor import ANTENNA_KEYS, PULSE_KEYS
from sarproc.geometry import Orbit
from sarproc.geometry.area import Box, footprint
from sarproc.geometry.earth import to_lonlat_deg
from sarproc.products import summary
from sarproc.products.manifests import read_manifest
from sarproc.products.product import Product, is_in_product, open_product
from sarproc.readers import formats, unsupported_formats
from sarproc.readers.missions import ceos, seasat
from sarproc.readers.opening import lit_outline
from sarproc.readers.orbits.elements import holds_elements
from sarproc.readers.orbits.files import format_of, read_state_vectors
from sarproc.readers.orbits.finding import Acquisition, read_orbit
from sarproc.readers.orbits.state_vectors import StateVectors
from sarproc.readers.raw_file import RawFile
from sarproc.readers.repair.lines import LineLayout
from sarproc.readers.scenes import without_companions
from sarproc.text.decoding import read_text

Facts = dict[str, Any]
Rows = list[tuple[str, Any]]
_BOUNDS_DIGITS = 4  # About 10 m.
_SUMMARIES = {"batch": "summary.json", "stack": "stack.json"}


def describe(path: Path, orbit: Path | None = None) -> tuple[Facts, Rows]:
    """Describe a file twice: as facts for JSON, and as rows for the eye."""
    config = Config(input=InputConfig(path=path), orbit=OrbitConfig(path=orbit))
    is_folder = (path / "report.json").is_file() or (path / "slc.h5").is_file()
    is_product = is_folder or is_in_product(path) or formats.is_slc(path)
    other_facts = None if is_product else _other_facts(path)
    if orbit and (is_product or other_facts):
        raise ConfigError(f"--orbit: is for a raw file, which {path} is not")
    if is_product:
        return _describe_product(open_product(path))
    if other_facts and other_facts["kind"] in _SUMMARIES:
        return other_facts, _batch_rows(path, other_facts)
    facts = other_facts or _raw_facts(*formats.open_file(config.input, config.sensor), config)
    rows: Rows = []
    for name, value in facts.items():
        if name == "polarizations":
            rows += [(name, ", ".join(value))] * (len(value) > 1)
        elif name == "bounds_deg":
            rows += [(name, json.dumps(value))]
        elif isinstance(value, dict) and name != "footprint":
            rows += [(f"{name}.{inner}", item) for inner, item in value.items()]
        elif value is not None and name != "footprint":
            rows += [(name, item) for item in (value if isinstance(value, list) else [value])]
    return facts, [(name, f"{value:.10g}" if isinstance(value, float) else value) for name, value in rows]


def _batch_rows(folder: Path, facts: Facts) -> Rows:
    jobs = facts.get("jobs") or facts.get("passes", [])
    rows: Rows = [("kind", facts["kind"])]
    rows += [(job["name"], ": ".join(filter(None, (job["status"], job["error"])))) for job in jobs]
    return rows + [("Open", f"{folder / 'index.html'} in a browser")] * (folder / "index.html").is_file()


def ground_of(raw: Sequence[Path], orbit: Path | None, bounds: Box | None) -> Box:
    """Return the box that a DEM must cover, from the arguments of `sarproc dem`."""
    from sarproc.readers.terrain.copernicus import around

    GeocodingConfig.parse({"bounds_deg": bounds}, Path(), "--bounds")
    scenes = []
    for path in without_companions(raw):
        facts, _ = describe(path, orbit)
        if "bounds_deg" in facts:
            scenes.append(facts["bounds_deg"])
        elif not bounds:
            cause = facts.get("no_footprint_because", "it is no scene")
            raise ConfigError(f"{path}: its place is unknown: {cause}. Or give --bounds")
    if scenes:
        return around(scenes, bounds)
    if not bounds:
        raise ConfigError("name the raw files, or give --bounds")
    return bounds


def _describe_product(product: Product) -> tuple[Facts, Rows]:
    found = product.findings
    where: Facts = {}
    if product.map_path and "slc.h5" not in product.report["files"]:
        item = json.loads(read_text(product.map_path.with_name("item.json")))
        where = _extent(item["geometry"], item["bbox"])
    elif found.image and product.geometry.is_placed:
        geometry = product.geometry
        height = found.map.mean_ground_height_m if found.map else geometry.height
        bounds = (
            load_config(product.map_path.with_name("config.yaml")).geocoding.bounds_deg if product.map_path else None
        )
        where = _footprint(geometry.ground(*geometry.outline(), height), bounds)
        found = found.model_copy(update={"scene": found.scene or scene_of(geometry, height)})  # Old reports lack it.
    rows: Rows = [*summary.headlines(found), *summary.files_to_open(product.path, product.report.get("files", []))]
    rows += [("", ""), *summary.details(found)]
    rows += [("West, south, east, north", json.dumps(where["bounds_deg"]))] if where else []
    rows += [("Repair", f"{repair}: {count}") for repair, count in found.repairs.items()]
    return {"kind": "product"} | product.report | where, rows


def _footprint(ring: np.ndarray, within: Box | None = None) -> Facts:
    return _extent(*footprint(*to_lonlat_deg(ring), within))


def _extent(polygon: Facts, box: Sequence[float]) -> Facts:
    return {"footprint": polygon, "bounds_deg": [round(edge, _BOUNDS_DIGITS) for edge in box]}


def _raw_footprint(raw: RawFile, config: Config) -> Facts:
    """Return the footprint, or None if the file lacks what it takes. That is an error only if an orbit was given."""
    try:
        ring = lit_outline(raw, config)
    except SarprocError as error:
        if config.orbit.path:
            raise
        return {"footprint": None, "no_footprint_because": str(error)}
    if ring is None:
        return {"footprint": None, "no_footprint_because": "the file holds no orbit; --orbit gives one"}
    return _footprint(ring)


def _other_facts(path: Path) -> Facts | None:
    """Describe a batch, a stack, a lone map, an orbit, a lone leader or a config. Return None for anything else."""
    for kind, name in _SUMMARIES.items():
        if (path / name).is_file() and (manifest := read_manifest(path / name)):
            return {"kind": kind} | manifest
    if not path.is_file() or path.suffix.lower() in seasat.SUFFIXES:
        return None
    if path.suffix.lower() in (".tif", ".tiff"):
        return _map_facts(path)
    if path.suffix.lower() in (".yaml", ".yml"):
        return {"kind": "config", "input": str(load_config(path).input.source)}
    if ceos.role(path) == "leader" and not unsupported_formats.identify(path):
        has_signal = any(ceos.role(other) == "signal" for other in path.parent.iterdir())
        return None if has_signal else _leader_facts(ceos.Leader(path))
    try:
        if not format_of(path) and holds_elements(read_text(path)):
            return {"kind": "orbit", "format": "two-line elements"}
        vectors = read_state_vectors(path)
        orbit = vectors.orbit()
    except DataError:
        if plain_name(path).suffix.lower() in (".ebf", ".csv", ".tle") or format_of(path):
            raise
        return None
    return {"kind": "orbit", "format": vectors.kind, "satellite": vectors.satellite or None} | _span(orbit)


def _span(vectors: Orbit | StateVectors) -> Facts:
    return {
        "vectors": len(vectors.times),
        "start_time": times.iso(vectors.epoch, vectors.times[0]),
        "stop_time": times.iso(vectors.epoch, vectors.times[-1]),
    }


def _leader_facts(leader: ceos.Leader) -> Facts:
    return {
        "kind": "leader",
        "mission": leader.mission,
        "centre_time": times.iso(*leader.summary.instant(ceos.CENTRE_TIME)),
        "orbit": _span(leader.state_vectors()),
        "warnings": ["no CEOS signal file lies beside the leader, so there are no echoes to process"],
    }


def _map_facts(path: Path) -> Facts:
    from sarproc.readers.terrain.tiles import Tile, open_georeferenced

    with open_georeferenced(Tile(path)) as raster:
        return {
            "kind": "map",
            "crs": str(raster.crs),
            "width": raster.width,
            "height": raster.height,
            "bounds": dict(zip(("left", "bottom", "right", "top"), raster.bounds, strict=True)),
            "tags": raster.tags(),
        }


def _raw_facts(name: str, raw: RawFile, config: Config) -> Facts:
    placement = LineLayout(raw, config.input)
    facts: Facts = {
        "kind": "raw",
        "format": name,
        "files": [str(path) for path in raw.files],
        "lines": raw.rows,
        "samples": raw.samples,
        "polarization": raw.polarization,
        "polarizations": list(raw.polarizations or filter(None, [raw.polarization])),
    }
    if raw.epoch is not None and raw.start_time is not None:
        ends = placement.rows[[0, -1]]
        lines = ends if raw.lines is None else raw.lines[ends]
        elapsed = lines / raw.sensor["prf_hz"] if raw.pulse_times is None else raw.pulse_times[ends]
        facts["start_time"], facts["stop_time"] = (times.iso(raw.epoch, raw.start_time + end) for end in elapsed)
    return facts | {
        "near_range_m": raw.near_range,
        "sensor": raw.sensor,
        **_raw_footprint(raw, config),
        "header_repairs": placement.repairs(),
        "warnings": list(texts(raw.messages, "warning")),
    }


def starting_config(path: Path, orbit: Path | None, dem: Path | None = None) -> str:
    """The keys that this file needs are set or left blank to fill in; all others are comments."""
    config = InputConfig(path=path.absolute())
    given: Facts = {"input.path": str(config.source)} | ({"geocoding.dem": str(dem.absolute())} if dem else {})
    orbit_key: Facts = {"orbit.path": str(orbit.absolute()) if orbit else None}
    if formats.is_slc(config.source):
        return loading.template(given, {})
    try:
        name, raw = formats.open_file(config, SensorConfig())
    except (ConfigError, DataError) as error:
        # A file that needs one more key still deserves a config to put it in.
        if error.needs is None:
            raise
        return f"# Fill in {error.needs}: {error}\n\n" + loading.template(given | {error.needs: None} | orbit_key, {})

    given |= {f"sensor.{key}": None for key in PULSE_KEYS + ANTENNA_KEYS if raw.sensor.get(key) is None}
    if len(raw.polarizations) > 1:
        given["input.polarization"] = "all"
    if raw.start_time is None:
        given["input.start_time"] = None
    if raw.near_range is None:
        given["input.near_range_m"] = None
    if orbit or raw.orbit is None:
        given |= orbit_key
    if orbit and raw.epoch is not None and raw.start_time is not None:
        stop = raw.start_time + (raw.rows - 1) / raw.sensor["prf_hz"]
        read_orbit(orbit, Acquisition(path, raw.epoch, raw.start_time, stop, raw.sensor.get("name", "")))
    hints = {f"sensor.{key}": value for key, value in raw.sensor.items()} | {"input.format": name}
    blank = [key for key, value in given.items() if value is None]
    head = f"# Fill in {', '.join(blank)}.\n" if blank else ""
    if not dem:
        head += "# A map needs geocoding.dem, which `sarproc dem` fetches, or geocoding.height_m for level ground.\n"
    if "orbit.path" in blank:
        head += "# With orbit.effective_velocity_m_per_s, an image needs no orbit, antenna, look angle or start time.\n"
    return head + "\n" * bool(head) + loading.template(given, hints)
