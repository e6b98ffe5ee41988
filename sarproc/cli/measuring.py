"""`sarproc locate` and `sarproc assess`: where points lie in a product, and how sharp they are."""

import dataclasses
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import click
import numpy as np

from sarproc.base import times
from sarproc.base.errors import ConfigError, SarprocError
from sarproc.base.messages import note
from sarproc.cli import console
from sarproc.config.loading import load_config
from sarproc.datatypes.context import Context
from sarproc.datatypes.diagnostics import Diagnostics
from sarproc.datatypes.location import SceneExtent
from sarproc.datatypes.terrain import Heights, Points
from sarproc.products.product import Location, Product, open_product
from sarproc.products.publishing import publishing_files
from sarproc.quality import Limits, assess, is_our_plot, plot_assessment
from sarproc.readers.terrain.opening import open_heights
from sarproc.readers.terrain.vectors import read_points
from sarproc.text.documents import read_yaml

Pair = tuple[float, float]

_MOST_FAILURES = 10  # The error names this many. The table has them all.
_COLUMNS = {
    "line": "Line",
    "sample": "Sample",
    "location_error_m": "Error m",
    "map_error_m": "Map m",
    "azimuth_width_m": "Az width m",
    "range_width_m": "Rg width m",
    "azimuth_pslr_db": "Az PSLR",
    "range_pslr_db": "Rg PSLR",
    "azimuth_islr_db": "Az ISLR",
    "range_islr_db": "Rg ISLR",
    "phase_error_deg": "Phase °",
}


def locate_point(
    product: Path, pixel: Pair | None, lonlat: Pair | None, height: float | None, as_json: bool, as_csv: bool
) -> None:
    if as_json and as_csv:
        raise ConfigError("give either --json or --csv")
    if not (pixel or lonlat) or (pixel and lonlat and not as_csv):
        raise ConfigError(
            "give either --pixel LINE SAMPLE or --lonlat LON LAT; or both with --csv, for a control point"
        )
    if lonlat and not (abs(lonlat[0]) <= 360 and abs(lonlat[1]) <= 90):
        swapped = "; these look swapped" if abs(lonlat[0]) <= 90 and abs(lonlat[1]) <= 360 else ""
        raise ConfigError(f"--lonlat: takes a longitude and then a latitude, in degrees{swapped}")
    opened = open_product(product)
    place = _located(opened, pixel, lonlat, height)
    opened.repeat_warnings()
    facts = dataclasses.asdict(place)
    if as_json:
        console.show_json(facts)
    elif as_csv:
        longitude, latitude = lonlat or (place.longitude_deg, place.latitude_deg)
        click.echo("longitude_deg,latitude_deg,height_m,azimuth_time,slant_range_m")
        recorded = opened.image.uncorrected.geometry  # A control point must hold for the raw file too.
        time = times.iso(recorded.epoch, float(recorded.time(place.line)))
        click.echo(f"{longitude:.8f},{latitude:.8f},{place.height_m},{time},{recorded.slant_range(place.sample):.3f}")
    else:
        digits = {name: 8 if name.endswith("deg") else 3 for name, value in facts.items() if isinstance(value, float)}
        console.show_table(
            (name, round(value, digits[name]) if name in digits else value) for name, value in facts.items()
        )


def _located(product: Product, pixel: Pair | None, lonlat: Pair | None, height: float | None) -> Location:
    """Locate the pixel, if one is given, or else the place. Warn if the image has no data there."""
    why = ""
    if pixel:
        place = product.to_ground(*pixel, height)
    else:
        assert lonlat is not None
        place = product.to_pixel(*lonlat, height)
        scene = SceneExtent(product.geometry)
        why = "" if scene.is_near(*lonlat) else f", which {scene.seen_from(*lonlat)}"
    if not place.valid:
        click.echo(f"warning: the image has no data at this point{why}", err=True)
    return place


def _figure(value: float | None) -> str:
    return "-" if value is None else f"{value:.2f}"


def _row(target: dict[str, Any]) -> list[str]:
    cells = [target["fault"]] if "fault" in target else [_figure(target[name]) for name in _COLUMNS]
    return [target["name"], *cells]


def _read_limits(path: Path) -> Limits:
    document = read_yaml(path)
    for name, value in document.items():
        if value is None:  # Elsewhere that means the default, which here would be a check that cannot fail.
            raise ConfigError(f"{path}: {name}: has no value")
    return Limits.parse(document, path.parent, str(path))


def _on_the_ground(points: Points, product: Product) -> Points:
    """Give points without a height that of the ground that the product was mapped on."""
    if np.isfinite(points.places).all():
        return points
    if product.map_path is None:
        return Heights.level(product.geometry.height).under(points)
    terrain = open_heights(load_config(product.map_path.with_name("config.yaml")).geocoding)
    geometry = product.geometry
    return terrain.heights_under(geometry.ground(*geometry.outline(), geometry.height)).under(points)


def assess_product(
    product: Path, targets: Path, limits: Path | None, plot: Path | None, overwrite: bool, as_json: bool
) -> None:
    bounds = _read_limits(limits) if limits else Limits()
    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise ConfigError(f"--plot: {plot} should end in .png, .svg or .pdf")
    if plot and not find_spec("matplotlib"):
        raise ConfigError('--plot: needs matplotlib; in the clone, type: pip install ".[plot]"')
    opened = open_product(product)
    points = _on_the_ground(read_points(targets), opened)
    Context().announce(Diagnostics(tuple(note("table_read", text) for text in points.notes)))
    opened.repeat_warnings()
    with console.progress() as progress:
        result = assess(opened, points, progress)
    failures = result.failures(bounds)
    if plot:
        with publishing_files([plot], is_our_plot, overwrite) as folder:
            plot_assessment(result, folder / plot.name)
    if as_json:
        console.show_json({"targets": result.targets, "summary": result.summary, "failures": failures})
    else:
        console.show_table(map(_row, result.targets), ("Target", *_COLUMNS.values()))
        click.echo()
        console.show_table((name, _figure(value)) for name, value in result.summary.items())
    if failures and (limits or not result.cuts):
        more = f"; and {len(failures) - _MOST_FAILURES} more" if len(failures) > _MOST_FAILURES else ""
        raise SarprocError("; ".join(failures[:_MOST_FAILURES]) + more)
