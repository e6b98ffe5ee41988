"""Writing a run's results into the product folder."""

from typing import TYPE_CHECKING

import numpy as np

from sarproc import __version__
from sarproc.base import times
from sarproc.base.parallel import Background
from sarproc.config.loading import dump_config, with_keys
from sarproc.config.models import Config
from sarproc.datatypes.context import Context
from sarproc.datatypes.diagnostics import Diagnostics
from sarproc.datatypes.image import Looks
from sarproc.datatypes.map_grid import MapGrid
from sarproc.datatypes.report import Report
from sarproc.datatypes.signal import SignalMemory
from sarproc.dsp.levelling import levelling_gains
from sarproc.pipeline.request import Request
from sarproc.products import provenance
from sarproc.products.manifests import write_json
from sarproc.products.slc import write_signal
from sarproc.readers.sources import dem_files, source_files

if TYPE_CHECKING:
    from PIL.Image import Image as Picture

    from sarproc.stages.geocoding import Map, TiledRaster

_RADAR_QUICKLOOK_PIXELS = 1000  # The picture has this many resolution cells along its longer side.


class Outputs:
    """Each `write_` method makes the files of one result. `finish` adds the reports.

    Modules that take long to import are imported only if their file is made.
    """

    def __init__(
        self, request: Request, context: Context, checksums: provenance.Checksums, background: Background
    ) -> None:
        self.background = background
        self._request = request
        self._folder = request.folder
        self._context = context
        self.checksums = checksums
        self._shown: tuple[Picture, MapGrid | None] | None = None  # report.html shows this picture.

    def write_signal(self, signal: SignalMemory, name: str = "signal.h5") -> None:
        with self._context.timed("range_compression"):
            write_signal(self._folder / name, signal, self._context)

    def write_radar_quicklook(self, looks: Looks) -> None:
        """Draw the looks in radar geometry, with later lines on top."""
        from sarproc.products.page import report_page

        geometry = looks.image.geometry
        spacing_m = max(np.multiply(geometry.ground_steps(), looks.image.shape)) / _RADAR_QUICKLOOK_PIXELS
        with self._context.timed("geocoding"):
            smoothed = looks.for_map(geometry, spacing_m)
            power = smoothed.read()
            if self._request.config.geocoding.radiometry != "none":
                power *= levelling_gains(smoothed, self._context)
            self._shown = report_page.quicklook_of(power[::-1], "power"), None
            report_page.save_png(self._shown[0], self._folder / "quicklook.png")

    def write_map(self, mapped: "Map") -> None:
        with self._context.timed("start"):
            from sarproc.products.cog.writing import write_rasters
            from sarproc.products.page import report_page

        config = mapped.config
        rasters: list[TiledRaster] = [mapped, mapped.complex] if mapped.complex else [mapped]
        grids = {name: grid for raster in rasters for name, grid in raster.layers.items()}
        streams = [raster.stream for raster in rasters]
        compress = self._request.config.output.compress
        tags = {name: _geotiff_tags(mapped, name) for name in grids}
        assert mapped.diagnostics.report.scene
        dem = dem_files(config, mapped.diagnostics.report.scene)
        self.checksums.begin(dem)  # Planning the map leaves a core idle.
        for name in mapped.complex.layers if mapped.complex else ():
            tags[name]["DEM_SHA256"] = self.checksums.of_all(dem) or f"level {mapped.heights.mean:g}"
        with self._context.timed("geocoding"):
            overview = write_rasters(self._folder, grids, streams, tags, compress, self._context)

        with self._context.timed("report"):
            picture = report_page.quicklook_of(overview, config.scale)
            self._shown = picture, mapped.grid
            wait = self.background.start(lambda: report_page.save_png(picture, self._folder / "quicklook.png"))
            from sarproc.products import stac

            ring = mapped.geometry.ground(*mapped.geometry.outline(), mapped.heights.mean)
            stac.write_item(self._folder, self._request.name, mapped.geometry, ring, mapped.looks.looks, grids, config)
            wait()

    def finish(self, diagnostics: Diagnostics, asked: Config) -> None:
        """Write `config.yaml`, then `report.html` if there is a picture, and last `report.json`."""
        config_text = dump_config(with_keys(self._request.config, diagnostics.resolved))
        (self._folder / "config.yaml").write_text(config_text, encoding="utf-8")
        stopwatch = self._context.stopwatch
        assert stopwatch is not None
        with stopwatch.timed("report"):
            inputs = self.checksums.entries(source_files(asked, diagnostics.findings()))
            versions = provenance.versions()
        still_to_come = ["report.json", "report.html"] if self._shown else ["report.json"]
        report = Report(
            **dict(diagnostics.findings()),
            software="sarproc",
            until=self._request.until,
            inputs=inputs,
            request_sha256=provenance.request_digest(asked),
            versions=versions,
            timings_s={step: round(s, 3) for step, s in (stopwatch.seconds | {"total": stopwatch.total_s}).items()},
            peak_memory_gb=stopwatch.peak_memory_gb,
            files=sorted([*(path.name for path in self._folder.iterdir()), *still_to_come]),
        )
        if self._shown:
            from sarproc.products.page.report_page import write_page

            write_page(self._folder / "report.html", self._request.name, report, config_text, *self._shown)
        checksums = {path.name: provenance.sampled_sha256(path) for path in sorted(self._folder.iterdir())}
        write_json(self._folder / "report.json", report.plain() | {"sampled_sha256": checksums})


def _geotiff_tags(mapped: "Map", layer: str) -> dict[str, str]:
    """`BAND` also becomes the band's name."""
    config = mapped.config
    geometry = mapped.geometry
    kind, _, further = layer.partition("-")
    time = times.iso(geometry.epoch, geometry.mid_time)
    polarization = further or geometry.polarization or ""
    own = {
        "image": {"SCALE": config.scale, "RADIOMETRY": config.radiometry, "LOOKS": str(mapped.looks.looks)},
        "mask": {"BITS": "1 layover, 2 shadow, 4 filled height"},
        "incidence": {"CONTENT": "local incidence angle in degrees"},
        "gslc": {
            "CONTENT": "the complex image times exp(+4 pi i R0 / wavelength) of each ground point",
            "WAVELENGTH_M": repr(geometry.sensor.wavelength),
        },
    }[kind]
    band = " ".join(filter(None, [kind, polarization, time[:10]]))
    return own | {"SOFTWARE": f"sarproc {__version__}", "TIME": time, "POLARIZATION": polarization, "BAND": band}
