"""Whether a finished image is sharp, going by how far its two looks part."""

from dataclasses import dataclass, replace

import numpy as np

from sarproc.base.messages import warning
from sarproc.datatypes import report
from sarproc.datatypes.centroid import MapDrift, Pointing
from sarproc.datatypes.context import Context
from sarproc.datatypes.diagnostics import Diagnostics
from sarproc.datatypes.image import Image, ImageGeometry
from sarproc.stages.azimuth_compression import autofocus
from sarproc.stages.azimuth_compression.autofocus import LookOffset

_WINDOW = (1024, 640)  # The check looks at this many lines and samples.
_PATCHES = 2  # Of those it takes this many patches, where there is most contrast.
_SIGNIFICANT_DRIFT = 3.5  # Fitted: on sharp real and simulated scenes, the looks part by under one stated error.
_SIGNIFICANT_DEFOCUS = 2  # Standard errors.
_BLURRING_RAD = np.pi / 2  # This much quadratic phase at the band's edges widens a target by 6 %.
_BLURRING_CELLS = 0.75  # Looks that part by this many samples in range blur the image.
_WIDTH_PER_DRIFT = (
    0.75  # Fitted: a blurred target's width is the hypotenuse of the sharp one, and this share of the drift.
)


@dataclass(frozen=True)
class Parting:
    """How far the looks of an image part at one place."""

    offset: LookOffset
    geometry: ImageGeometry

    @property
    def drift(self) -> MapDrift:
        return autofocus.in_physical_units(self.offset, self.geometry)

    @property
    def defocus_rad(self) -> float:
        """The quadratic phase at the band's edges. It is 0 unless the looks surely part along track."""
        lines = abs(self.offset.lines.value)
        is_sure = lines > _SIGNIFICANT_DRIFT * self.offset.lines.sigma
        return np.pi / 2 * lines * self.geometry.bands[0] if is_sure else 0.0

    @property
    def is_blurred_along(self) -> bool:
        return bool(self.defocus_rad > _BLURRING_RAD)

    @property
    def is_blurred_across(self) -> bool:
        return bool(
            abs(self.offset.samples.value) > max(_BLURRING_CELLS, _SIGNIFICANT_DRIFT * self.offset.samples.sigma)
        )

    @property
    def is_sharp(self) -> bool:
        return not (self.is_blurred_along or self.is_blurred_across)


def parting_of_looks(image: Image, pointing: Pointing, context: Context, lit_at: float | None = None) -> Parting | None:
    """Measure where the scene has most contrast, or else the break at the time `lit_at`. None means no contrast."""
    geometry = image.geometry
    size = np.array(_WINDOW)
    if lit_at is not None:  # Further from that time, both looks are mostly on one side of it.
        size[0] = min(size[0], autofocus.look_interval_s(geometry) * geometry.sensor.prf_hz)
    with context.timed("sharpness"):
        corner = _place_of_most_contrast(geometry, pointing, lit_at) - size / 2
        line, sample = np.clip(corner, 0, np.maximum(image.shape - size, 0)).astype(int).tolist()
        if lit_at is not None and abs(line - corner[0]) > size[0] / 4:
            return None
        pixels = image.read(slice(line, line + size[0]), slice(sample, sample + size[1]))
        offset = autofocus.offset_of_looks(pixels, (line, sample), geometry, context, _PATCHES)
        if offset and lit_at is not None:
            offset = _less_defocus(offset, pixels, (line, sample), geometry, context)
    return Parting(offset, geometry) if offset else None


def _less_defocus(
    offset: LookOffset, pixels: np.ndarray, first: tuple[int, int], geometry: ImageGeometry, context: Context
) -> LookOffset:
    """Leave only a break between the two looks. A wrong Ω also parts the halves of each look, by half as much."""
    within = []
    for side in (-1, 1):
        tables = replace(geometry.tables, centroid=geometry.tables.centroid + side * geometry.bandwidth / 4)
        look = replace(geometry, tables=tables, bandwidth=geometry.bandwidth / 2)
        if own := autofocus.offset_of_looks(pixels, first, look, context, _PATCHES):
            within.append(own.lines)
    weights = np.array([(2 * one.sigma) ** -2 for one in within])
    defocus = np.average([2 * one.value for one in within], weights=weights) if within else 0.0
    if abs(defocus) * np.sqrt(weights.sum()) < _SIGNIFICANT_DEFOCUS:
        return offset
    return replace(offset, lines=replace(offset.lines, value=offset.lines.value - float(defocus)))


def _place_of_most_contrast(geometry: ImageGeometry, pointing: Pointing, lit_at: float | None) -> np.ndarray:
    """Return the line and sample of the ground that shows most contrast while it is lit."""
    spectrogram = pointing.centroid.spectrogram
    if spectrogram is None:
        return np.array([geometry.lines, geometry.samples]) / 2
    lit_at = autofocus.time_of_most_contrast(spectrogram) if lit_at is None else lit_at
    ground = pointing.beam.footprint(lit_at, autofocus.range_of_most_contrast(spectrogram, lit_at), geometry.height)
    return np.array(geometry.pixel(ground))


def about_blur(parting: Parting | None, scene: report.SceneSection | None) -> Diagnostics:
    """Return the warning of a blurred image, and its scene with the resolution that it really has."""
    if parting is None or parting.is_sharp:
        return Diagnostics()
    apart = np.abs([parting.offset.lines.value, parting.offset.samples.value])
    if parting.is_blurred_along:
        sign = f"{apart[0]:.1f} lines. Check the {'orbit' if scene else 'effective velocity'} and the PRF"
    else:
        sign = f"{apart[1]:.1f} samples in range, as they would with a wrong doppler.ambiguity"
    if scene:
        widths_m = np.hypot(scene.resolution_m, _WIDTH_PER_DRIFT * apart * parting.geometry.ground_steps())
        scene = scene.model_copy(update={"resolution_m": report.rounded(widths_m, 2)})
    blurred = warning("out_of_focus", f"the image looks out of focus: its two looks part by {sign}")
    return Diagnostics((blurred,), report=report.Sections(scene=scene))
