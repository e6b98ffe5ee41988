"""Two uses of map drift: autofocus, which corrects √Ω for the whole scene, and the check of a finished image."""

import numpy as np

from sarproc import report
from sarproc.config.models import LARGEST_VELOCITY_OFFSET, AzimuthCompressionConfig
from sarproc.datatypes.centroid import Pointing
from sarproc.datatypes.context import Context
from sarproc.datatypes.image import Image, ImageGeometry
from sarproc.datatypes.signal import SignalMemory
from sarproc.report.diagnostics import Diagnostics
from sarproc.stages.azimuth_compression import map_drift

_MOST_TRIALS = 5  # Each trial leaves about a tenth of the error before it.
_SIGNIFICANT = 3  # A correction of fewer standard errors is not made.
_NEGLIGIBLE_RAD = 0.1  # This much quadratic phase at the band's edges does no harm.


_WINDOW = (1024, 640)  # The check of sharpness looks at this many lines and samples.
_PATCHES = 2  # Of those it takes this many patches, where there is most contrast.
_SIGNIFICANT_DRIFT = 3.5  # Fitted: on sharp real and simulated scenes, the looks part by under one stated error.
_BLURRING_RAD = np.pi / 2  # This much quadratic phase at the band's edges widens a target by 6 %.
_BLURRING_CELLS = 0.75  # Looks that part by this many samples in range blur the image.


def autofocus(
    signal: SignalMemory, pointing: Pointing, config: AzimuthCompressionConfig, context: Context
) -> tuple[float, Diagnostics]:
    """Return the velocity offset in m/s that the echoes call for, with the config's, and the diagnostics."""
    start = offset = config.velocity_offset_m_per_s
    for trial in range(_MOST_TRIALS):
        drift, geometry = map_drift.measure_map_drift(
            signal, pointing, config.replaced(velocity_offset_m_per_s=offset), context
        )
        if drift is None:  # A correction that leaves no match behind was none.
            section = report.Autofocus(evidence=False, correction_m_per_s=0.0, sigma_m_per_s=None)
            warning = "autofocus found too little contrast in the scene, and left Ω as it was"
            return start, Diagnostics(warnings=(warning,), report=report.Sections(autofocus=section))
        negligible = _negligible_velocity(geometry)
        sigma = drift.velocity_sigma
        sharp_already = trial == 0 and abs(drift.velocity_error) < max(_SIGNIFICANT * sigma, negligible)
        if not sharp_already:
            offset = float(np.clip(offset + drift.velocity_error, -LARGEST_VELOCITY_OFFSET, LARGEST_VELOCITY_OFFSET))
        converged = sharp_already or abs(drift.velocity_error) < max(sigma, negligible)
        if converged:
            break
    if abs(offset - start) < _SIGNIFICANT * sigma:
        offset = start
    section = report.Autofocus(
        evidence=True, correction_m_per_s=offset - start, sigma_m_per_s=sigma, converged=converged
    )
    unsettled = f"autofocus had not settled after {_MOST_TRIALS} trials, so the image may be blurred"
    return offset, Diagnostics(
        warnings=() if converged else (unsettled,),
        notes=(f"autofocus changed √Ω by {offset - start:+.2f} m/s",) if offset != start else (),
        report=report.Sections(autofocus=section),
    )


def _negligible_velocity(geometry: ImageGeometry) -> float:
    """Return the error in √Ω, in m/s, that gives a negligible phase."""
    velocity = float(np.sqrt(geometry.mid_omega))
    return _NEGLIGIBLE_RAD * velocity / (np.pi * geometry.bandwidth * map_drift.look_interval_s(geometry))


def _place_of_most_contrast(geometry: ImageGeometry, pointing: Pointing) -> np.ndarray:
    """Return the line and sample of the ground that shows most contrast while it is lit."""
    spectrogram = pointing.centroid.spectrogram
    if spectrogram is None:
        return np.array([geometry.lines, geometry.samples]) / 2
    lit_at = map_drift.time_of_most_contrast(spectrogram)
    ground = pointing.beam.footprint(lit_at, map_drift.range_of_most_contrast(spectrogram, lit_at), geometry.height)
    return np.array(geometry.pixel(ground))


def check_sharpness(
    image: Image, pointing: Pointing, config: AzimuthCompressionConfig, context: Context
) -> Diagnostics:
    """Warn if the two looks part where the scene has most contrast. A scene without any gives no warning."""
    if config.partial_aperture:  # The two looks may then be of different ground.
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
