"""The second half of a run: from `slc.h5` to the map and the files that describe it."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from sarproc import __version__
from sarproc.config.loading import dump_config
from sarproc.errors import DataError
from sarproc.image import Image
from sarproc.maps import MASK_NO_DATA, MapGrid, Terrain
from sarproc.pipeline import inputs, reporting
from sarproc.pipeline.job import Job
from sarproc.products import page, quicklook
from sarproc.products.cog import CogWriter
from sarproc.products.folder import require_space
from sarproc.products.slc import Slc
from sarproc.readers.lists import read_points
from sarproc.stages import control_points, geocoding, map_grid, multilook

_SUSPECT_PIXELS = 3.0  # a control point's residual


def make_map(job: Job) -> Callable[[dict[str, Any]], None] | None:
    """Returns what writes `report.html` once the report is complete; None if the run stops before the map."""
    journal, config = job.journal, job.config.geocoding
    with journal.timed("geocoding"):
        slc = Slc(job.folder / "slc.h5")
        looks, resolution = multilook.resolve_looks(slc.image, job.config.multilook)
        job.resolve("multilook", looks=looks)
        if not job.reaches("geocoding"):
            _radar_quicklook(job, slc, looks)
            return None
        plots = job.background.start(partial(_plots, dict(job.report)))
        image = _controlled(job, slc)
        lines, samples = (
            np.linspace(0, image.lines, int(np.clip(image.lines / 200, 48, 400))),
            np.linspace(0, image.samples, 128),
        )
        terrain = (
            inputs.open_terrain(job, image.ground(lines[:, None], samples, image.height))
            if config.dem
            else Terrain.level(config.height_m)
        )
        grid = map_grid.lay_out(image, terrain, config.crs, config.spacing_m or map_grid.default_spacing(resolution))
        job.resolve(
            "geocoding",
            spacing_m=grid.spacing_m,
            crs=grid.crs.srs if config.crs.strip().lower() == "utm" else config.crs,
        )
        require_space(job.folder, grid.used.sum() * grid.tile**2 * (5 if config.dem else 4) * 4 / 3)
        power = multilook.Multilook(image, slc.pixels, looks, grid.spacing_m, config.radiometry == "flatten")
        writer = _geocode(job, image, power, grid, terrain, looks)
    with journal.timed("report"):
        from sarproc.products import stac

        picture = quicklook.picture(writer.overview(quicklook.MOST_PIXELS), config.scale)
        picture.save(job.folder / "quicklook.png", compress_level=1)
        stac.write_item(job.folder, job.name, image, grid, terrain.mean, looks, config.dem is not None)
        drawn = plots()
    return lambda report: page.write_page(
        job.folder / "report.html", job.name, report, dump_config(job.config), picture, drawn
    )


def _plots(report: dict[str, Any]) -> dict[str, bytes]:
    from sarproc.products import figures

    return figures.draw(report)


def _geocode(
    job: Job, image: Image, power: multilook.Multilook, grid: MapGrid, terrain: Terrain, looks: int
) -> CogWriter:
    config, journal = job.config.geocoding, job.journal
    tags = {
        "SOFTWARE": f"sarproc {__version__}",
        "SCALE": config.scale,
        "RADIOMETRY": config.radiometry,
        "LOOKS": str(looks),
    }
    writer = CogWriter(job.folder / "image.tif", grid, "<f4", math.nan, tags)
    mask = (
        CogWriter(job.folder / "mask.tif", grid, "u1", MASK_NO_DATA, {"BITS": "1 layover, 2 shadow"})
        if config.dem
        else None
    )
    counts = geocoding.geocode(
        image, power, grid, terrain, config, (writer.write, mask.write if mask else None), job.threads, journal
    )
    if not counts["imaged"]:
        raise DataError(
            "the map is empty: the image is smaller than a few pixels of geocoding.spacing_m, or the DEM misses it"
        )
    total = counts["imaged"] + counts["without_height"] + counts["outside_beam"]
    if counts["without_height"]:
        journal.warn(
            f"the DEM has voids or does not cover the scene: {counts['without_height']} pixels"
            f" ({counts['without_height'] / total:.1%}) are no-data"
        )
    if counts["outside_beam"]:
        journal.warn(
            f"{counts['outside_beam'] / total:.1%} of the map lies outside the elevation beam and is no-data; check"
            " sensor.look_angle_deg"
        )
    for one in (writer, mask):
        if one:
            one.finish(job.threads)
    job.report["map"] = reporting.map_grid(grid, terrain, config, looks) | {"pixels": counts}
    return writer


def _controlled(job: Job, slc: Slc) -> Image:
    """The image on the orbit that the control points call for."""
    path = job.config.geocoding.control_points
    if path is None:
        return slc.image
    points = read_points(path)
    fit = control_points.adjust(slc.image, slc.pixels, points)
    job.report["control_points"] = reporting.control_points(fit, points)
    off = np.hypot(*(fit.residuals_m / slc.image.ground_steps()).T)
    for name, pixels, metres in zip(points.names, off, np.hypot(*fit.residuals_m.T), strict=True):
        if np.isnan(pixels):
            job.journal.warn(f"control point {name} was not found as a bright target, and was left out")
        elif pixels > _SUSPECT_PIXELS:
            job.journal.warn(
                f"control point {name} is {metres:.0f} m off after the correction; a wrong point shifts the whole map"
            )
    return slc.image.displaced(fit.correction_m)


def _radar_quicklook(job: Job, slc: Slc, looks: int) -> None:
    """The looks in radar geometry, later lines on top."""
    image = slc.image
    spacing = max(np.multiply(image.ground_steps(), (image.lines, image.samples))) / 1000
    power = multilook.Multilook(image, slc.pixels, looks, spacing, job.config.geocoding.radiometry == "flatten")
    rows = np.empty(power.shape, np.float32)
    for first in range(0, len(rows), 64):
        power.fill(first, rows[first : first + 64])
    quicklook.picture(rows[::-1], "power").save(job.folder / "quicklook.png")
