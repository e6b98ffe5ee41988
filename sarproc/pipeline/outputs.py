"""Writing a run's results into the product folder."""

import shutil
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from sarproc.config.loading import dump_config, with_keys
from sarproc.config.models import FORMAT_VERSION, Config
from sarproc.datatypes.context import Context
from sarproc.datatypes.image import Image
from sarproc.datatypes.looks import Looks
from sarproc.datatypes.report import Report
from sarproc.datatypes.result import Account, Result
from sarproc.datatypes.signal import SignalMemory
from sarproc.pipeline import preflight, reporting
from sarproc.pipeline.request import Request
from sarproc.products import folder, provenance
from sarproc.products.signal_file import write_signal
from sarproc.products.slc import SlcFile, SlcWriter, open_slc
from sarproc.stages.azimuth_compression import FocusedImage

if TYPE_CHECKING:
    from PIL.Image import Image as Picture

    from sarproc.stages.geocoding import Map, TiledRaster

_FOCUSING_SECTIONS = ("input", "sensor", "orbit", "range_compression", "doppler", "attitude", "azimuth_compression")
_RADAR_QUICKLOOK_PIXELS = 1000  # Chosen: resolution cells along the longer side.


class Outputs:
    """Each `write_` or `copy_` method makes the files of one result. `finish` adds the reports.

    Modules that take long to import are imported only if their file is made.
    """

    def __init__(self, request: Request, context: Context, checksums: provenance.Checksums) -> None:
        self._request = request
        self._folder = request.folder
        self._context = context
        self._checksums = checksums
        self._picture: Picture | None = None  # of the map, for report.html

    def start_checksums(self, result: Result) -> None:
        self._checksums.add(result.account.files)

    def write_signal(self, signal: SignalMemory) -> None:
        with self._context.timed("range_compression"):
            write_signal(self._folder / "signal.h5", signal, self._context)

    def write_slc(self, image: FocusedImage, results: Sequence[Result]) -> Image:
        """Returns the image as it is read back, with the account of all the `results` that led to it."""
        preflight.check_image(image.geometry, self._request)
        account = reporting.combined(results)
        config = with_keys(self._request.config, account.resolved)
        path = self._folder / "slc.h5"
        read_again = self._request.reaches("multilook")
        with self._context.timed("slc_writing"):
            with SlcWriter(path, image.geometry, read_again) as writer:
                image.stream(writer.write)
                writer.finish(config.model_dump(mode="json"), reporting.findings(account))
            return replace(open_slc(path), account=account)

    def copy_slc(self) -> Image:
        """Take the finished SLC that is the input, and its account of how it was focused, into the new product."""
        config = self._request.config
        with self._context.timed("reading"):
            source = SlcFile(config.input.path)
            resolved: dict[str, object] = {"input.format": "slc"}
            has_ground = config.geocoding.dem or "height_m" in config.geocoding.model_fields_set
            if not has_ground and not source.image.height_is_assumed:
                resolved["geocoding.height_m"] = source.geometry.height
            warnings = source.account.warnings + _idle_keys(config, source)
            account = self._context.announce(replace(source.account, warnings=warnings, resolved=resolved, files=()))
            preflight.check_image(source.geometry, self._request)
            shutil.copyfile(source.path, self._folder / "slc.h5")
            return replace(open_slc(self._folder / "slc.h5"), account=account)

    def write_radar_quicklook(self, looks: Looks) -> None:
        """The looks in radar geometry, later lines on top."""
        from sarproc.products import quicklook

        geometry = looks.image.geometry
        spacing_m = max(np.multiply(geometry.ground_steps(), looks.image.shape)) / _RADAR_QUICKLOOK_PIXELS
        flatten = self._request.config.geocoding.radiometry == "flatten"
        with self._context.timed("geocoding"):
            power = looks.for_map(geometry, spacing_m, flatten).read()
            quicklook.picture(power[::-1], "power").save(self._folder / "quicklook.png")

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

        with self._context.timed("report"):
            from sarproc.products import stac

            self._picture = quicklook.picture(files.overview(quicklook.MOST_PIXELS), config.scale)
            self._picture.save(self._folder / "quicklook.png", compress_level=1)
            ring = mapped.geometry.ground(*mapped.geometry.outline(), mapped.heights.mean)
            stac.write_item(self._folder, self._request.name, mapped.geometry, ring, mapped.looks.looks, grids, config)

    def finish(self, results: Sequence[Result], of_config: Account, asked: Config) -> None:
        """Write `config.yaml`, `report.html` if there is a map, and last `report.json`."""
        account = of_config + reporting.combined(results)
        config_text = dump_config(with_keys(self._request.config, account.resolved))
        (self._folder / "config.yaml").write_text(config_text, encoding="utf-8")
        report = self._report(account, asked)
        if self._picture:
            from sarproc.products.page import write_page

            write_page(self._folder / "report.html", self._request.name, report, config_text, self._picture)
        folder.write_json(self._folder / "report.json", report.plain())

    def _report(self, account: Account, asked: Config) -> Report:
        stopwatch = self._context.stopwatch
        assert stopwatch is not None
        with stopwatch.timed("report"):
            self._checksums.add(account.files)
            inputs = self._checksums.entries()
            versions = provenance.versions()
        still_to_come = ["report.json", "report.html"] if self._picture else ["report.json"]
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


def _idle_keys(config: Config, slc: SlcFile) -> tuple[str, ...]:
    """A warning, if the config asks for another focus than the one that was made."""
    asked = config.model_dump(mode="json", exclude_defaults=True)
    differing = [
        f"{section}.{name}"
        for section in _FOCUSING_SECTIONS
        for name, value in asked.get(section, {}).items()
        if slc.config[section].get(name) != value
    ]
    idle = [key for key in differing if key not in ("input.path", "input.format")]
    return (f"{slc.path.name} is focused already, so these keys have no effect: {', '.join(idle)}",) if idle else ()
