"""A product's point targets: their impulse responses, and their places against known positions and limits."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import rasterio

from sarproc.base.errors import DataError
from sarproc.base.numbers import TINY
from sarproc.base.progress import Progress, no_progress
from sarproc.config.models import WindowConfig
from sarproc.config.section import Section, key
from sarproc.datatypes.location import SceneExtent
from sarproc.datatypes.map_grid import to_power
from sarproc.datatypes.terrain import Points
from sarproc.dsp.chip import Chip
from sarproc.dsp.filters import across_band, width_at_3_db
from sarproc.geometry import earth
from sarproc.geometry.earth import WGS84
from sarproc.products.product import Location, Product

_POINTS_PER_CELL = 64  # A cut has this many for each resolution cell.
_CUT_CELLS = 14  # This many to either side hold the tenth null under any window.
_NULLS = 10  # Sidelobes are integrated out to this null, where a sinc has −10.16 dB.

_SEARCH_PIXELS = 24  # A target is sought this far from where it should be.
_LEAST_CONTRAST_DB = 16  # Of a target over the median. The brightest speckle reaches 12 dB.

_HALF_WINDOW = 16  # On the map it is sought this many pixels to either side.
_SIGMA_PIXELS = 2.0  # Its centre of brightness is taken under a Gaussian of this width.
_MOST_STEPS = 30  # A point target settles in a third of these.
_SETTLED_PIXELS = 0.01  # A peak whose last step was longer has no one centre.

_MOST_NAMED = 10  # The plot has this many colours.
_PLOT_TITLE = "Point targets, by sarproc assess"


@dataclass(frozen=True, eq=False)
class Cut:
    offsets: np.ndarray  # In pixels from the peak.
    power: np.ndarray  # Relative to the peak's.
    width: float  # In pixels, at 3 dB.
    pslr_db: float  # The peak sidelobe ratio.
    islr_db: float  # The integrated sidelobe ratio.


def cuts_through(chip: Chip, line: float, sample: float) -> tuple[Cut, Cut]:
    cells = np.arange(-_CUT_CELLS * _POINTS_PER_CELL, _CUT_CELLS * _POINTS_PER_CELL + 1) / _POINTS_PER_CELL
    lines, samples = np.outer(chip.cell, cells)
    in_azimuth = chip.magnitudes(line + lines, np.array([sample]))[:, 0]
    in_range = chip.magnitudes(np.array([line]), sample + samples)[0]
    return measure_cut(lines, in_azimuth**2 + TINY**2), measure_cut(samples, in_range**2 + TINY**2)


def measure_cut(offsets: np.ndarray, power: np.ndarray) -> Cut:
    """The main lobe lies between the first nulls; sidelobes count out to the tenth."""
    centre = int(np.argmin(np.abs(offsets)))
    power = power / power[centre]
    width_in_points = 0.0
    main_lobe = -1.0  # Both halves hold the peak.
    sidelobes = []
    for half in (power[centre:], power[centre::-1]):
        if below := int(np.argmax(half < 0.5)):
            width_in_points += below - 1 + (half[below - 1] - 0.5) / (half[below - 1] - half[below])
        else:  # The target is so blurred that it is wider than the cut.
            width_in_points += len(half) - 1
        inner = half[1:-1]
        nulls = np.flatnonzero((inner <= half[:-2]) & (inner < half[2:]) & (inner < 0.5)) + 1
        first, last = (nulls[0], nulls[:_NULLS][-1]) if len(nulls) > 1 else (len(half) - 2, len(half))
        main_lobe += half[:first].sum()
        sidelobes.append(half[first:last])
    lobes = np.concatenate(sidelobes) + TINY
    return Cut(
        offsets=offsets,
        power=power,
        width=float(width_in_points * (offsets[1] - offsets[0])),
        pslr_db=float(10 * np.log10(lobes.max())),
        islr_db=float(10 * np.log10(lobes.sum() / main_lobe)),
    )


class Limits(Section):
    """The worst that each figure may be. A figure that is left out is not checked."""

    location_error_m: float | None = key(None, "Of any target in slc.h5, from its true place.", 0)
    location_rms_m: float | None = key(None, "The root mean square of those.", 0)
    map_error_m: float | None = key(None, "Of any target in image.tif.", 0)
    map_rms_m: float | None = key(None, "The root mean square of those.", 0)
    width_error_percent: float | None = key(None, "Of the 3 dB width, from theory.", 0)
    pslr_db: float | None = key(None, "On either axis.", None, 0)
    islr_db: float | None = key(None, "On either axis.", None, 0)
    phase_error_deg: float | None = key(None, "From −4πR₀/λ.", 0, 180)


@dataclass(frozen=True)
class Assessment:
    targets: list[dict[str, Any]]  # Each has a name, and either its figures or a `fault`.
    cuts: dict[str, tuple[Cut, Cut]]  # Each name has one in azimuth and one in range.

    @property
    def summary(self) -> dict[str, float | None]:
        """The figures that `Limits` names, with None where there is nothing to measure."""

        def column(*names: str) -> np.ndarray:
            values = [target.get(name) for target in self.targets for name in names]
            return np.array([value for value in values if value is not None])

        def worst(values: np.ndarray) -> float | None:
            return float(values.max()) if len(values) else None

        def rms(values: np.ndarray) -> float | None:
            return float(np.sqrt(np.mean(values**2))) if len(values) else None

        return {
            "location_error_m": worst(column("location_error_m")),
            "location_rms_m": rms(column("location_error_m")),
            "map_error_m": worst(column("map_error_m")),
            "map_rms_m": rms(column("map_error_m")),
            "width_error_percent": worst(np.abs(column("azimuth_width_error_percent", "range_width_error_percent"))),
            "pslr_db": worst(column("azimuth_pslr_db", "range_pslr_db")),
            "islr_db": worst(column("azimuth_islr_db", "range_islr_db")),
            "phase_error_deg": worst(np.abs(column("phase_error_deg"))),
        }

    def failures(self, limits: Limits) -> list[str]:
        """List the missed limits. A target that cannot be measured fails, so that a blank image cannot pass."""
        found = [f"{target['name']}: {target['fault']}" for target in self.targets if "fault" in target]
        if limits.map_error_m is not None or limits.map_rms_m is not None:
            measured = [target for target in self.targets if "fault" not in target]
            found += [f"{target['name']}: not on the map" for target in measured if target["map_error_m"] is None]
        summary = self.summary
        for name, limit in limits:
            value = summary[name]
            if limit is not None and value is not None and not value <= limit:
                found.append(f"{name} is {value:.3f}, past the limit of {limit:g}")
        return found


def assess(product: Product, points: Points, progress: Progress = no_progress) -> Assessment:
    """Measure each of the points, which must have heights."""
    windows = [WindowConfig.of(product.focusing[stage]) for stage in ("azimuth_compression", "range_compression")]
    ideal_widths = [width_at_3_db(*across_band(window)) for window in windows]
    targets = []
    cuts = {}
    scene = SceneExtent(product.geometry)
    with ExitStack() as stack:
        probe = MapProbe(stack.enter_context(rasterio.open(product.map_path))) if product.map_path else None
        for name, place in zip(points.names, points.places, strict=True):
            if scene.is_near(place[0], place[1]):
                figures, target_cuts = _measure(product, place, ideal_widths, probe)
            else:
                figures = {"fault": f"outside the valid image: it {scene.seen_from(place[0], place[1])}"}
                target_cuts = None
            targets.append({"name": name} | figures)
            if target_cuts:
                cuts[name] = target_cuts
            progress("Assessing", len(targets) / len(points.names))
    return Assessment(targets, cuts)


def _expected_place(product: Product, place: np.ndarray) -> Location | None:
    try:
        expected = product.to_pixel(*place)
    except DataError:
        return None
    return expected if expected.valid else None


class MapProbe:
    def __init__(self, raster: rasterio.DatasetReader) -> None:
        self._raster = raster
        self._to_map = pyproj.Transformer.from_crs(WGS84, raster.crs, always_xy=True)

    def measure(self, longitude: float, latitude: float) -> tuple[float, float] | None:
        """Return the metres from these degrees to the peak near them, and the dB around it, or None."""
        raster = self._raster
        x, y = self._to_map.transform(longitude, latitude)
        if raster.crs.is_geographic:  # The map may run on past the antimeridian.
            x += 360 * round((raster.bounds.left - x) / 360)
        middle = np.array(raster.index(x, y), int)
        if not np.all((middle >= 0) & (middle < raster.shape)):
            return None
        power = self._power_around(middle)
        centre = None if np.isnan(power[_HALF_WINDOW, _HALF_WINDOW]) else _centre_of_brightness(np.nan_to_num(power))
        if centre is None:
            return None
        found_x, found_y = raster.xy(*(middle - _HALF_WINDOW + centre))
        found_longitude, found_latitude = self._to_map.transform(found_x, found_y, direction="INVERSE")
        _, _, distance = pyproj.Geod(ellps="WGS84").inv(found_longitude, found_latitude, longitude, latitude)
        return distance, float(10 * np.log10(np.nansum(power) + TINY))

    def _power_around(self, middle: np.ndarray) -> np.ndarray:
        """Return a square about this row and column, with NaN beyond the map."""
        wanted = middle[:, None] + [-_HALF_WINDOW, _HALF_WINDOW + 1]
        held = np.clip(wanted, 0, np.array(self._raster.shape)[:, None])
        values = self._raster.read(1, window=rasterio.windows.Window.from_slices(*held.tolist())).astype(float)
        return to_power(np.pad(values, np.abs(wanted - held), constant_values=np.nan), self._raster.tags()["SCALE"])


def _measure(
    product: Product, place: np.ndarray, ideal_widths: list[float], probe: MapProbe | None
) -> tuple[dict[str, Any], tuple[Cut, Cut] | None]:
    """Return the figures and the cuts of the target at this longitude, latitude and height."""
    geometry = product.geometry
    expected = _expected_place(product, place)
    if expected is None:
        return {"fault": "outside the valid image"}, None
    line, sample = Chip(product.image, expected.line, expected.sample).peak(_SEARCH_PIXELS)
    chip = Chip(product.image, line, sample)
    if chip.contrast_db(line, sample) < _LEAST_CONTRAST_DB:
        return {"fault": f"no bright target within {_SEARCH_PIXELS} pixels"}, None

    longitude, latitude, height = place
    true_point = earth.to_ecef(np.radians(longitude), np.radians(latitude), height)
    line_m, sample_m = geometry.ground_steps(line, sample)
    path_phase = np.exp(4j * np.pi * expected.slant_range_m / geometry.sensor.wavelength)
    figures: dict[str, Any] = {
        "line": line,
        "sample": sample,
        "location_error_m": float(earth.norm(geometry.ground(line, sample, height) - true_point)),
        "azimuth_error_m": (line - expected.line) * line_m,
        "ground_range_error_m": (sample - expected.sample) * sample_m,
        "phase_error_deg": float(np.degrees(np.angle(chip.value(expected.line, expected.sample) * path_phase))),
        "peak_db": float(20 * np.log10(abs(chip.value(line, sample)))),
    }
    cuts = cuts_through(chip, line, sample)
    metres_per_pixel = line_m, geometry.sensor.range_step
    for index, axis in enumerate(("azimuth", "range")):
        cut = cuts[index]
        figures |= {
            f"{axis}_width_m": cut.width * metres_per_pixel[index],
            f"{axis}_width_error_percent": float(100 * (cut.width / (chip.cell[index] * ideal_widths[index]) - 1)),
            f"{axis}_pslr_db": cut.pslr_db,
            f"{axis}_islr_db": cut.islr_db,
        }
    on_map = probe.measure(longitude, latitude) if probe else None
    figures["map_error_m"], figures["map_power_db"] = on_map or (None, None)
    return figures, cuts


def _centre_of_brightness(power: np.ndarray) -> np.ndarray | None:
    """Return its row and column, by mean shift. A map's undersampling biases a peak, but not a mean."""
    pixels = np.indices(power.shape).reshape(2, -1).T
    place = pixels[np.argmax(power)].astype(float)
    for _ in range(_MOST_STEPS):
        before = place
        weights = power.ravel() * np.exp(-np.sum((pixels - place) ** 2, axis=1) / (2 * _SIGMA_PIXELS**2))
        place = weights @ pixels / (weights.sum() + TINY**2)
    return place if np.abs(place - before).max() < _SETTLED_PIXELS else None


def plot_assessment(assessment: Assessment, path: Path) -> None:
    """Draw the cuts in azimuth and range, and the location errors, of all measured targets."""
    from matplotlib.figure import Figure  # Its import takes a third of a second.

    figure = Figure((13, 4.2), layout="constrained")
    *cut_axes, errors = figure.subplots(1, 3)
    for target in assessment.targets:
        if target["name"] in assessment.cuts and not target.get("fault"):
            for axes, cut in zip(cut_axes, assessment.cuts[target["name"]], strict=True):
                axes.plot(cut.offsets, 10 * np.log10(cut.power), linewidth=0.8)
            errors.plot(
                target["ground_range_error_m"], target["azimuth_error_m"], "o", label=target["name"].replace("$", r"\$")
            )
    for axes, title, unit in zip(cut_axes, ("Azimuth", "Range"), ("lines", "samples"), strict=True):
        axes.set(title=title, xlabel=f"{unit} from the peak", ylabel="dB", ylim=(-45, 1))
        axes.grid(alpha=0.3)
    errors.plot(0, 0, "k+")
    errors.set(title="Location error in slc.h5", xlabel="ground range, m", ylabel="along track, m")
    errors.axis("equal")
    errors.grid(alpha=0.3)
    if 0 < len(assessment.cuts) <= _MOST_NAMED:
        figure.legend(loc="outside right center", fontsize="small")
    figure.savefig(path, dpi=110, metadata={"Title": _PLOT_TITLE})


def is_our_plot(path: Path) -> bool:
    return _PLOT_TITLE.encode() in path.read_bytes()
