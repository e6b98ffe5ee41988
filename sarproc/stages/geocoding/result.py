"""The map: the geocoding stage's result."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sarproc.base.errors import DataError, OutsideArea
from sarproc.base.messages import Message, warning
from sarproc.config.models import GeocodingConfig
from sarproc.datatypes import report
from sarproc.datatypes.context import Context
from sarproc.datatypes.diagnostics import Diagnostics
from sarproc.datatypes.image import ImageGeometry, Looks
from sarproc.datatypes.map_grid import MASK_NO_DATA, MapGrid, TileSink
from sarproc.datatypes.report import Sections
from sarproc.datatypes.result import ALL, Result
from sarproc.datatypes.terrain import Heights
from sarproc.stages.geocoding.complex_map import ComplexMap
from sarproc.stages.geocoding.execution import MapResampler, TiledRaster
from sarproc.stages.geocoding.slopes import incidence_factor


@dataclass(frozen=True, eq=False)
class Map(TiledRaster, Result):
    """`read` gives float32 (rows, columns), north up, in the config's scale, with NaN for no data.

    Its `report` gains the section `map`, with the counts of the pixels, once all of those have been read.
    """

    looks: Looks  # Smoothed for this map.
    grid: MapGrid
    heights: Heights
    config: GeocodingConfig
    context: Context
    diagnostics: Diagnostics  # Known before any pixel is.
    complex: ComplexMap | None = None  # `geocoding.complex` asks for it.
    further: tuple[Looks, ...] = ()  # The other channels.
    is_levelled: bool = False  # What `config.radiometry` leaves across the swath is taken out as the image shows it.
    _counts: list[report.PixelCounts] = field(default_factory=list, init=False)  # Making all tiles adds one.

    @property
    def geometry(self) -> ImageGeometry:
        """The image's geometry, on the orbit that the map is made with."""
        return self.looks.image.geometry

    @property
    def layers(self) -> dict[str, MapGrid]:
        layers = dict.fromkeys([*self._channels, *["mask"] * bool(self.heights.dem)], self.grid)
        if self.config.radiometry == "rtc":
            layers["incidence"] = self.grid.coarser(incidence_factor(self.grid, self.heights))
        return layers

    @property
    def _channels(self) -> dict[str, Looks]:
        return {"image": self.looks} | {f"image-{looks.image.geometry.polarization}": looks for looks in self.further}

    @property
    def messages(self) -> tuple[Message, ...]:
        counts = self._counts[0] if self._counts else self._resampler.foreseen_counts()
        return self.diagnostics.messages + _lost_pixels(counts)

    @property
    def report(self) -> Sections:
        return (self.final_diagnostics() if self._counts else self.diagnostics).report

    def read_mask(self, lines: slice = ALL, samples: slice = ALL) -> np.ndarray:
        """Return uint8: 0 is clear, 1 layover, 2 shadow, 4 a filled height, their sums, and 255 no data."""
        if "mask" not in self.layers:
            return np.isnan(self.read(lines, samples)) * np.uint8(MASK_NO_DATA)
        return self._read_layer("mask", lines, samples)

    def read_incidence(self, lines: slice = ALL, samples: slice = ALL) -> np.ndarray:
        """Return the local incidence angle in degrees, with NaN for no data. It needs `radiometry: rtc`."""
        if "incidence" not in self.layers:
            raise ValueError("only a map with `radiometry: rtc` has incidence angles")
        return self._read_layer("incidence", lines, samples)

    @cached_property
    def _resampler(self) -> MapResampler:
        return MapResampler(self._channels, self.grid, self.heights, self.config, self.is_levelled, self.context)

    def _make_tiles(self, wanted: np.ndarray, sink: TileSink) -> None:
        counts = self._resampler.make_tiles(wanted, sink)
        if self._counts or not np.all(wanted >= self.grid.used):
            return
        if self.config.bounds_deg and not (counts.imaged or counts.without_height or counts.outside_beam):
            raise OutsideArea("geocoding.bounds_deg: the area lies just outside the part of the scene that is in focus")
        if not counts.imaged:
            raise DataError(
                "the map is empty: the image is smaller than a few pixels of geocoding.spacing_m, or the DEM misses it"
            )
        self.context.announce(Diagnostics(messages=_lost_pixels(counts)))
        self._counts.append(counts)

    def final_diagnostics(self) -> Diagnostics:
        """Return the diagnostics with the count of the pixels, which are made now if they have not all been."""
        if not self._counts:
            self.stream(lambda row, column, layers: None)
        counts = self._counts[0]
        section = report.MapSection(
            crs=self.crs.srs,
            crs_name=self.crs.name,
            spacing_m=self.grid.spacing_m,
            height=self.shape[0],
            width=self.shape[1],
            transform=list(self.transform),
            looks=self.looks.looks,
            scale=self.config.scale,
            radiometry=self.config.radiometry,
            levelled=self.is_levelled,
            mean_ground_height_m=self.heights.mean,
            pixels=counts,
        )
        return self.diagnostics + Diagnostics(messages=_lost_pixels(counts), report=report.Sections(map=section))


def _lost_pixels(counts: report.PixelCounts) -> tuple[Message, ...]:
    total = counts.imaged + counts.without_height + counts.outside_beam
    messages = []
    if counts.without_height:
        messages.append(
            warning(
                "dem_voids",
                f"the DEM has voids or does not cover the scene: {counts.without_height} pixels"
                f" ({counts.without_height / total:.1%}) are no-data; `sarproc dem` writes one that has none",
            )
        )
    if counts.outside_beam:
        messages.append(
            warning(
                "outside_beam",
                f"{counts.outside_beam / total:.1%} of the map lies outside the elevation beam and is no-data; check"
                " sensor.look_angle_deg",
            )
        )
    return tuple(messages)
