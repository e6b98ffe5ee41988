"""A product's `report.html`, and its picture."""

import io
import math
import zlib
from collections.abc import Sequence
from html import escape
from pathlib import Path

import numpy as np
from PIL import Image

from sarproc.base.numbers import KILOMETRE, TINY
from sarproc.datatypes.map_grid import MapGrid, to_power
from sarproc.datatypes.report import ControlPoints, Report
from sarproc.products import summary
from sarproc.products.page import figures
from sarproc.products.page.markup import embedded, listed, section, table, write_html

_FILES = {
    "image.tif": "The map, as a GeoTIFF for QGIS or rasterio",
    "mask.tif": "The sum of 1 where slopes lie over other ground, 2 in shadow, and 4 where the height was filled in",
    "incidence.tif": "The angle in degrees between the line of sight and the slope's normal",
    "gslc.tif": "The map with its phase, for interferometry",
    "quicklook.png": "The picture on this page",
    "slc.h5": "The focused complex image, in the radar's own geometry",
    "report.json": "All the figures of this report, for programs",
    "item.json": "A STAC item, for catalogues",
    "config.yaml": "The config that makes this product again",
}

# The map's key is laid out in thousandths of the map's longer side.
_SIDE = 1000
_MARGIN = 14
_BOX = 64
_LONGEST_BAR = 0.3  # The scale bar takes at most this share of the map's width.
_ROUND_LENGTHS = (5, 2, 1)  # Its length is one of these times a power of ten.
_PROBE_DEG = 1e-3  # A step of this length along the meridian shows where north lies on the map.

_STRIDE = 7  # One pixel in this many sets the quicklook's stretch.
_DARK_AND_WHITE = (0.002, 0.99)  # These quantiles of the amplitude are dark and white.
_BLACK = 0.7  # This share of the dark amplitude is black.
_GAMMA = 0.75  # Below one, to lift water and smooth fields out of black.


def _map(picture: Image.Image, grid: MapGrid | None) -> str:
    caption = (
        "Calm water is dark, and towns and slopes that face the radar are bright. A good map is sharp, and has no"
        " stripes and no faint copies of bright ground."
    )
    image = embedded("Map", "jpeg", _jpeg_on_white(picture))
    if grid is None:
        return section("Image", f"{image}<p>Range grows to the right, and time upwards. {caption}</p>")
    return section("Map", f'<div class="map">{image}{map_key(grid)}</div><p>{caption}</p>')


def _plot(figure: figures.Figure) -> str:
    image = embedded(figure.title, "svg+xml", figure.chart.svg())
    return section(figure.title, f"{image}<p>{escape(figure.caption)}</p>")


def _links(files: Sequence[str]) -> str:
    rows = [
        f'<tr><td><a href="{name}">{name}</a></td><td>{escape(use)}</td></tr>'
        for name, use in _FILES.items()
        if name in files
    ]
    return f"<table>{''.join(rows)}</table>"


def _jpeg_on_white(picture: Image.Image) -> bytes:
    flat = Image.new("L", picture.size, "white")
    flat.paste(picture.getchannel("L"), mask=picture.getchannel("A"))
    jpeg = io.BytesIO()
    flat.save(jpeg, "JPEG", quality=80)
    return jpeg.getvalue()


def _residuals(control: ControlPoints) -> str:
    def metres(value: float | None) -> str:
        return "not found" if value is None else f"{value:.1f}"

    rows = [
        (point.name, metres(point.along_track_residual_m), metres(point.ground_range_residual_m))
        for point in control.points
    ]
    return section("Control point residuals", table(rows, ("Point", "Along track, m", "Ground range, m")))


def write_page(path: Path, name: str, report: Report, config: str, picture: Image.Image, grid: MapGrid | None) -> None:
    """`picture` is of the map on `grid`, or else of the image in the radar's geometry."""
    assert report.sensor and report.raw
    title = f"{name}: {report.sensor.name}"
    subtitle = "These echoes were focused by sarproc, and not mapped."
    if scene := report.scene:
        title += f" at {summary.place_in_words(scene)}, {report.raw.start_time[:10]}"
    if scene and report.map:
        along_m, across_m = summary.resolution_on_map(report)
        subtitle = (
            f"This {scene.direction} pass was seen at about {sum(scene.incidence_deg) / 2:.0f}° of incidence, and"
            f" mapped by sarproc at a resolution of {along_m:.0f} m by {across_m:.0f} m."
        )
    headlines = [row for row in summary.headlines(report) if not row[0].startswith("Warning")]
    repairs = [(repair.replace("_", " "), count) for repair, count in report.repairs.items()]
    timings = [(step.replace("_", " "), f"{seconds:.2f} s") for step, seconds in report.timings_s.items()]
    versions = ", ".join(f"{package} {version}" for package, version in report.versions.items())
    cells = [
        _map(picture, grid),
        f"<div>{section('Summary', table(headlines))}{section('Files', _links(report.files))}</div>",
        section("What the run found", table(summary.details(report))),
        section("Repairs", table(repairs)),
        _residuals(report.control_points) if report.control_points else "",
        *map(_plot, figures.draw(report)),
        section("Timings", table(timings)),
        section("Inputs", table([(file.path, file.sha256) for file in report.inputs], ("File", "SHA-256"))),
        section("Versions", table([("", versions)])),
    ]
    parts = [
        section("Warnings", listed(report.warnings) or "<p>None.</p>"),
        f'<div class="grid">{"".join(cells)}</div>',
        f"<h2>Config</h2><details><summary>config.yaml</summary><pre>{escape(config)}</pre></details>",
    ]
    write_html(path, title, subtitle, "".join(parts))


def map_key(grid: MapGrid) -> str:
    """Return a scale bar and a north arrow as SVG. Both are measured on the ellipsoid, at the map's middle."""
    width, height = np.array(grid.shape[::-1]) * _SIDE / max(grid.shape)
    metres_per_pixel, north_deg = _at_middle(grid)
    longest_m = _LONGEST_BAR * grid.shape[1] * metres_per_pixel
    decade = 10.0 ** math.floor(math.log10(longest_m))
    bar_m = next(factor * decade for factor in _ROUND_LENGTHS if factor * decade <= longest_m)
    bar = bar_m / metres_per_pixel * _SIDE / max(grid.shape)
    words = f"{bar_m / KILOMETRE:g} km" if bar_m >= KILOMETRE else f"{bar_m:g} m"
    plate = 'fill="white" fill-opacity="0.85"'
    return (
        f'<svg viewBox="0 0 {width:.1f} {height:.1f}" font-size="26" text-anchor="middle" role="img"'
        f' aria-label="A scale bar of {words}, and an arrow to the north">'
        f'<g transform="translate({_MARGIN} {height - _MARGIN - _BOX:.1f})">'
        f'<rect width="{bar + 2 * _MARGIN:.1f}" height="{_BOX}" {plate}/>'
        f'<path d="M{_MARGIN} 42v10h{bar:.1f}v-10" fill="none" stroke="black" stroke-width="4"/>'
        f'<text x="{_MARGIN + bar / 2:.1f}" y="34">{words}</text></g>'
        f'<g transform="translate({width - _BOX:.1f} {_BOX}) rotate({north_deg:.1f})"><circle r="50" {plate}/>'
        '<path d="M0 -10l15 48l-15 -11l-15 11z"/><text y="-16">N</text></g></svg>'
    )


def _at_middle(grid: MapGrid) -> tuple[float, float]:
    """Return the width of a pixel in metres, and the degrees clockwise from the map's top to true north."""
    import pyproj

    row, column = np.divide(grid.shape, 2)
    longitude, latitude = grid.lonlat(np.full(2, row), column + np.arange(2))
    metres = pyproj.Geod(ellps="WGS84").line_length(longitude, latitude)
    x, y = grid.from_lonlat.transform(longitude[[0, 0]], np.minimum(latitude[0] + [-_PROBE_DEG, _PROBE_DEG], 90))
    return metres, math.degrees(math.atan2((x[1] - x[0]) / grid.step[0], (y[1] - y[0]) / grid.step[1]))


def quicklook_of(values: np.ndarray, scale: str) -> Image.Image:
    """Draw a map of this `geocoding.scale` in grey, with no-data transparent."""
    amplitude = np.sqrt(to_power(values, scale))
    imaged = np.isfinite(amplitude)
    sample = amplitude[imaged][::_STRIDE]
    dark, white = np.quantile(sample, _DARK_AND_WHITE).tolist() if len(sample) else (0.0, 1.0)
    black = _BLACK * dark
    grey = np.clip((np.where(imaged, amplitude, dark) - black) / max(white - black, TINY), 0, 1) ** _GAMMA
    bands = ((grey * 255).astype(np.uint8) * imaged, imaged * np.uint8(255))
    return Image.merge("LA", [Image.fromarray(band) for band in bands])


def save_png(image: Image.Image, path: Path) -> None:
    """Save a PNG. Speckle repeats nothing, so only runs are sought."""
    image.save(path, compress_level=1, compress_type=zlib.Z_RLE)
