"""Whether a finished image shows signs of being out of focus: its two azimuth looks then part."""

import numpy as np

from sarproc.config.models import AzimuthCompressionConfig
from sarproc.datatypes.context import Context
from sarproc.datatypes.image import Image
from sarproc.datatypes.pointing import Pointing
from sarproc.datatypes.result import Account
from sarproc.stages.azimuth_compression import map_drift

_LINES = 1024  # Chosen: one row of patches,
_PATCHES = 2  # Chosen: of which those of most contrast are looked at.
_SIGNIFICANT = 5  # Chosen: standard errors.
_BLURRING_RAD = np.pi / 2  # Chosen: of quadratic phase at the band's edges. It widens a target by 6 %.
_BLURRING_CELLS = 0.75  # Chosen: of range between the looks.


def check_sharpness(image: Image, pointing: Pointing, config: AzimuthCompressionConfig, context: Context) -> Account:
    """A warning, from the lines where the scene has most contrast. A scene without any gives none."""
    if config.partial_aperture:  # the two looks may then be of different ground
        return Account()
    geometry = image.geometry
    spectrogram = pointing.centroid.spectrogram
    lit_at = spectrogram.time_of_most_contrast if spectrogram else pointing.centroid.echoes.mid_time
    centroid_hz = geometry.tables.centroid_at(geometry.mid_time, geometry.mid_range)
    abeam = lit_at + centroid_hz / geometry.sensor.fm_rate(geometry.mid_omega, geometry.mid_range)
    middle = (abeam - geometry.start_time) * geometry.sensor.prf_hz
    first = int(np.clip(middle - _LINES / 2, 0, max(geometry.lines - _LINES, 0)))
    with context.timed("sharpness"):
        offset = map_drift.offset_of_looks(
            image.read(slice(first, first + _LINES)), first, geometry, context.threads, _PATCHES
        )
    if offset is None:
        return Account()

    phase = np.pi / 2 * abs(offset.lines.value) * geometry.bandwidth / geometry.sensor.prf_hz
    if phase > _BLURRING_RAD and abs(offset.lines.value) > _SIGNIFICANT * offset.lines.sigma:
        sign = f"{abs(offset.lines.value):.1f} lines. Check the orbit and the PRF, or set azimuth_compression.autofocus"
    elif abs(offset.samples.value) > max(_BLURRING_CELLS, _SIGNIFICANT * offset.samples.sigma):
        sign = f"{abs(offset.samples.value):.1f} samples in range, as they would with a wrong doppler.ambiguity"
    else:
        return Account()
    return context.announce(Account(warnings=(f"the image looks out of focus: its two looks part by {sign}",)))
