"""`sarproc info` and `sarproc init`: what a file is, and a config for it."""

from pathlib import Path
from typing import Any

from sarproc import times
from sarproc.config import reference
from sarproc.config.models import InputConfig, SensorConfig
from sarproc.errors import ConfigError, DataError
from sarproc.products import page
from sarproc.products.product import open_product
from sarproc.readers import opening
from sarproc.readers.lines import LineGrid
from sarproc.readers.orbits import read_orbit
from sarproc.readers.take import Take


def _raw_facts(name: str, take: Take, config: InputConfig) -> dict[str, Any]:
    grid = LineGrid(take, config, None)
    facts: dict[str, Any] = {"kind": "raw", "format": name, "files": [str(path) for path in take.files]}
    facts |= {"lines": take.rows, "samples": take.samples, "polarization": take.polarization}
    if take.epoch is not None and take.start_time is not None:
        first, prf = grid.first_line, take.sensor["prf_hz"]
        facts["start_time"] = times.iso(take.epoch, take.start_time + first / prf)
        facts["stop_time"] = times.iso(take.epoch, take.start_time + (first + len(grid.present) - 1) / prf)
    repairs = {repair: count for repair, count in grid.repairs().items() if count}
    return facts | {
        "near_range_m": take.near_range,
        "sensor": take.sensor,
        "header_repairs": repairs,
        "warnings": take.warnings,
    }


def describe(path: Path) -> tuple[dict[str, Any], list[tuple[str, Any]]]:
    """For JSON, and as rows for the eye."""
    config = InputConfig(path=path)
    if (path / "report.json").is_file() or (path / "slc.h5").is_file() or opening.recognise(config) == "slc":
        report = open_product(path).report
        rows: list[tuple[str, Any]] = [
            *page.summary(report),
            *(("Repair", f"{k}: {n}") for k, n in report["repairs"].items()),
        ]
        return {"kind": "product"} | report, rows + [("Warning", warning) for warning in report["warnings"]]
    facts = _raw_facts(*opening.open_take(config, SensorConfig()), config)
    rows = []
    for name, value in facts.items():
        if isinstance(value, dict):
            rows += [(f"{name}.{inner}", item) for inner, item in value.items()]
        elif value is not None:
            rows += [(name, item) for item in (value if isinstance(value, list) else [value])]
    return facts, rows


def starting_config(raw: Path, orbit: Path | None) -> str:
    """The keys that this file needs are set or left blank to fill in; all others are comments."""
    config = InputConfig(path=raw.absolute())
    given: dict[str, Any] = {"input.path": str(config.path)}
    hints: dict[str, Any] = {}
    name = opening.recognise(config)
    if name != "slc":
        try:
            take = opening.open_take(config, SensorConfig())[1]
        except (ConfigError, DataError) as error:
            # A file that needs one more key still deserves a config to put it in.
            needed = next(
                (key for key in ("input.dataset", "input.start_time", "input.lines") if key in str(error)), None
            )
            if needed is None:
                raise
            return f"# Fill in {needed}: {error}\n\n" + reference.template(
                given | {needed: None, "orbit.path": orbit and str(orbit.absolute())}, hints
            )
        hints = {f"sensor.{key}": value for key, value in take.sensor.items()} | {"input.format": name}
        given |= {f"sensor.{key}": None for key in opening.REQUIRED if take.sensor.get(key) is None}
        given |= {
            f"input.{key}": None
            for key, value in (("start_time", take.start_time), ("near_range_m", take.near_range))
            if value is None
        }
        if orbit or take.orbit is None:
            given["orbit.path"] = str(orbit.absolute()) if orbit else None
        if orbit and take.epoch is not None and take.start_time is not None:
            read_orbit(orbit, raw, take.epoch, take.start_time, take.start_time + take.rows / take.sensor["prf_hz"])
    blank = [key for key, value in given.items() if value is None]
    return (f"# Fill in {', '.join(blank)}.\n\n" if blank else "") + reference.template(given, hints)
