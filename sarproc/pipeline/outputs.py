"""Writing a run's results into the product folder."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from sarproc.base.parallel import Background
from sarproc.config.loading import dump_config, with_keys
from sarproc.config.models import FORMAT_VERSION, Config
from sarproc.datatypes.context import Context
from sarproc.datatypes.looks import Looks
from sarproc.datatypes.map_grid import MapGrid
from sarproc.datatypes.report import Report
from sarproc.datatypes.result import Account, Result
from sarproc.datatypes.signal import SignalMemory
from sarproc.pipeline import reporting
from sarproc.pipeline.request import Request
from sarproc.products import folder, provenance
from sarproc.products.signal_file import write_signal

if TYPE_CHECKING:
    from PIL.Image import Image as Picture

    from sarproc.stages.geocoding import Map, TiledRaster

_RADAR_QUICKLOOK_PIXELS = 1000  # Chosen: resolution cells along the longer side.


class Outputs:
    """Each `write_` method makes the files of one result. `finish` adds the reports.

    Modules that take long to import are imported only if their file is made.
    """

    def __init__(
        self, request: Request, context: Context, checksums: provenance.Checksums, background: Background
    ) -> None:
        self._background = background
        self._request = request
        self._folder = request.folder
        self._context = context
        self._checksums = checksums
        self._shown: tuple[Picture, MapGrid] | None = None  # the map, for report.html

    def start_checksums(self, result: Result) -> None:
        self._checksums.add(result.account.files)

    def write_signal(self, signal: SignalMemory) -> None:
        with self._context.timed("range_compression"):
            write_signal(self._folder / "signal.h5", signal, self._context)

    def write_radar_quicklook(self, looks: Looks) -> None:
        """The looks in radar geometry, later lines on top."""
        from sarproc.products import quicklook

        geometry = looks.image.geometry
        spacing_m = max(np.multiply(geometry.ground_steps(), looks.image.shape)) / _RADAR_QUICKLOOK_PIXELS
        flatten = self._request.config.geocoding.radiometry == "flatten"
        with self._context.timed("geocoding"):
            power = looks.for_map(geometry, spacing_m, flatten).read()
            quicklook.save(quicklook.picture(power[::-1], "power"), self._folder / "quicklook.png")

    def write_map(self, mapped: "Map") -> None:
        """The GeoTIFFs, the quicklook and the STAC item."""
        with self._context.timed("start"):
            from sarproc.products import map_files, quicklook

        config = mapped.config
        rasters: list[TiledRaster] = [mapped, mapped.complex] if mapped.complex else [mapped]
        grids = {name: raster.grid for raster in rasters for name in raster.layers}
        with self._context.timed("geocoding"):
            files = map_files.MapFiles(self._folder, grids, config, mapped.looks)
            for raster in rasters:
                raster.stream(files.write_tile)
            files.finish(self._context.threads)
            overview = files.overview(quicklook.MOST_PIXELS)
            if self._request.config.output.compress:
                files.compress(self._context)

        with self._context.timed("report"):
            picture = quicklook.picture(overview, config.scale)
            self._shown = picture, mapped.grid
            wait = self._background.start(lambda: quicklook.save(picture, self._folder / "quicklook.png"))
            from sarproc.products import stac

            ring = mapped.geometry.ground(*mapped.geometry.outline(), mapped.heights.mean)
            stac.write_item(self._folder, self._request.name, mapped.geometry, ring, mapped.looks.looks, grids, config)
            wait()

    def finish(self, results: Sequence[Result], of_config: Account, asked: Config) -> None:
        """Write `config.yaml`, `report.html` if there is a map, and last `report.json`."""
        account = of_config + reporting.combined(results)
        config_text = dump_config(with_keys(self._request.config, account.resolved))
        (self._folder / "config.yaml").write_text(config_text, encoding="utf-8")
        report = self._report(account, asked)
        if self._shown:
            from sarproc.products.page import write_page

            write_page(self._folder / "report.html", self._request.name, report, config_text, *self._shown)
        folder.write_json(self._folder / "report.json", report.plain())

    def _report(self, account: Account, asked: Config) -> Report:
        stopwatch = self._context.stopwatch
        assert stopwatch is not None
        with stopwatch.timed("report"):
            self._checksums.add(account.files)
            inputs = self._checksums.entries()
            versions = provenance.versions()
        still_to_come = ["report.json", "report.html"] if self._shown else ["report.json"]
        return Report(
            **account.report.sections(),
            software="sarproc",
            format_version=FORMAT_VERSION,
            until=self._request.until,
            warnings=list(account.warnings),
            notes=list(account.notes),
            repairs=dict(account.repairs),
            inputs=inputs,
            request_sha256=provenance.request_digest(asked),
            versions=versions,
            timings_s={step: round(s, 3) for step, s in (stopwatch.seconds | {"total": stopwatch.total_s}).items()},
            peak_memory_gb=stopwatch.peak_memory_gb,
            files=sorted([*(path.name for path in self._folder.iterdir()), *still_to_come]),
        )
