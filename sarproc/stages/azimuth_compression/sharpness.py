"""Whether a finished image shows signs of being out of focus: its two azimuth looks then part."""

import numpy as np

from sarproc.config.models import AzimuthCompressionConfig
from sarproc.datatypes.context import Context
from sarproc.datatypes.image import Image
from sarproc.datatypes.image_geometry import ImageGeometry
from sarproc.datatypes.pointing import Pointing
from sarproc.report.diagnostics import Diagnostics
from sarproc.stages.azimuth_compression import map_drift

_WINDOW = (1024, 640)  # Chosen: lines and samples,
_PATCHES = 2  # Chosen: in which so many patches of most contrast are looked at.
_SIGNIFICANT_DRIFT = 3.5  # Fitted: stated errors. On sharp real and simulated scenes the looks part by under one.
_BLURRING_RAD = np.pi / 2  # Chosen: of quadratic phase at the band's edges. It widens a target by 6 %.
_BLURRING_CELLS = 0.75  # Chosen: of range between the looks.


def _place_of_most_contrast(geometry: ImageGeometry, pointing: Pointing) -> np.ndarray:
    """The line and sample of the ground that shows most contrast while it is lit."""
    spectrogram = pointing.centroid.spectrogram
    if spectrogram is None:
        return np.array([geometry.lines, geometry.samples]) / 2
    lit_at = map_drift.time_of_most_contrast(spectrogram)
    ground = pointing.beam.footprint(lit_at, map_drift.range_of_most_contrast(spectrogram, lit_at), geometry.height)
    return np.array(geometry.pixel(ground))


def check_sharpness(
    image: Image, pointing: Pointing, config: AzimuthCompressionConfig, context: Context
) -> Diagnostics:
    """A warning, from the place where the scene has most contrast. A scene without any gives none."""
    if config.partial_aperture:  # the two looks may then be of different ground
        return Diagnostics()
    geometry = image.geometry
    with context.timed("sharpness"):
        corner = np.clip(_place_of_most_contrast(geometry, pointing) - np.divide(_WINDOW, 2), 0, None)
        line, sample = np.minimum(corner, np.maximum(np.subtract(image.shape, _WINDOW), 0)).astype(int).tolist()
        pixels = image.read(slice(line, line + _WINDOW[0]), slice(sample, sample + _WINDOW[1]))
        offset = map_drift.offset_of_looks(pixels, (line, sample), geometry, context, _PATCHES)
    if offset is None:
        return Diagnostics()

    phase = np.pi / 2 * abs(offset.lines.value) * geometry.bandwidth / geometry.sensor.prf_hz
    if phase > _BLURRING_RAD and abs(offset.lines.value) > _SIGNIFICANT_DRIFT * offset.lines.sigma:
        sign = f"{abs(offset.lines.value):.1f} lines. Check the orbit and the PRF, or set azimuth_compression.autofocus"
    elif abs(offset.samples.value) > max(_BLURRING_CELLS, _SIGNIFICANT_DRIFT * offset.samples.sigma):
        sign = f"{abs(offset.samples.value):.1f} samples in range, as they would with a wrong doppler.ambiguity"
    else:
        return Diagnostics()
    return context.announce(Diagnostics(warnings=(f"the image looks out of focus: its two looks part by {sign}",)))
