"""`sarproc locate`."""

import dataclasses
from pathlib import Path

import click

from sarproc.base.errors import ConfigError
from sarproc.cli import console
from sarproc.products.product import Location, Product, open_product
from sarproc.report.location import SceneExtent

Pair = tuple[float, float]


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
    place = _located(open_product(product), pixel, lonlat, height)
    facts = dataclasses.asdict(place)
    if as_json:
        console.show_json(facts)
    elif as_csv:
        longitude, latitude = lonlat or (place.longitude_deg, place.latitude_deg)
        click.echo("longitude_deg,latitude_deg,height_m,azimuth_time,slant_range_m")
        click.echo(f"{longitude:.8f},{latitude:.8f},{place.height_m},{place.azimuth_time},{place.slant_range_m:.3f}")
    else:
        console.show_table((name, console.to_the_millimetre(name, value)) for name, value in facts.items())


def _located(product: Product, pixel: Pair | None, lonlat: Pair | None, height: float | None) -> Location:
    """The pixel, if one is given, or else the place; with a warning if the image has no data there."""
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
