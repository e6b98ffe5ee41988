"""The baseband centroid by the average cross-correlation coefficient (ACCC).

The phase of the correlation between each line and the next is 2π × centroid / PRF. Bright ground that is only
partly inside the beam biases it, so this is only where `tracking` starts.
"""

import numpy as np

from sarproc.datatypes.spectrogram import DWELL_LINES, Spectrogram
from sarproc.stages.doppler.prediction import Prediction
from sarproc.stages.doppler.trend import CentroidModel
from sarproc.stages.doppler.weighting import local_brightness

_APERTURES_PER_KNOT = 2  # Chosen: over so many the ground that enters the beam balances that which leaves.
_LEAST_KNOT_S = 3  # Chosen: for radars whose aperture is short.
_SLOPE_TRIALS = np.linspace(-3, 3, 61)  # Chosen: standard errors from the geometry's slope.
_SLOPE_PRIOR = 5  # Chosen: standard errors. So wide a prior only decides where the echoes do not.
_SIGNIFICANT = 5  # Chosen: times the correlation that white noise would give.
_SILENCE = 1e-9  # Chosen: a correlation that is only rounding.


def baseband_centroid(spectrogram: Spectrogram, predicted: Prediction) -> CentroidModel | None:
    """The centroid modulo the PRF; None where the echoes show no Doppler spectrum."""
    echoes = spectrogram.echoes
    knot_s = max(_APERTURES_PER_KNOT * spectrogram.prf_aperture_s, _LEAST_KNOT_S)
    stretches = np.array_split(np.arange(len(spectrogram.times)), max(1, int(np.ptp(spectrogram.times) / knot_s)))
    power = spectrogram.power.sum(2)
    brightness = local_brightness(np.array([power[dwells].sum(0) for dwells in stretches]), time_reach=0)
    accc = np.array([spectrogram.accc[:, dwells].sum((0, 1)) for dwells in stretches]) / brightness

    # The right slope with range makes the cells of each stretch add in phase.
    slopes = predicted.slope + predicted.slope_sigma * _SLOPE_TRIALS
    flattening = np.exp(-2j * np.pi / spectrogram.prf * slopes[:, None] * (spectrogram.ranges - echoes.mid_range))
    sums = np.einsum("rc,sc->sr", accc, flattening)
    prior = np.exp(-(_SLOPE_TRIALS**2) / (2 * _SLOPE_PRIOR**2))
    best = int(np.argmax(np.abs(sums).sum(1) * prior))

    independent_samples = DWELL_LINES * spectrogram.cell_samples / 2
    squares = np.array([(power[dwells] ** 2).sum(0) for dwells in stretches]) / brightness**2
    of_white_noise = np.sqrt(squares.sum(1) / independent_samples)
    significant = np.abs(sums[best]) > _SIGNIFICANT * of_white_noise + _SILENCE
    if not significant.any():
        return None
    times = np.array([spectrogram.times[dwells].mean() for dwells in stretches])
    hz = np.unwrap(np.angle(sums[best, significant])) * spectrogram.prf / (2 * np.pi)
    return CentroidModel(times[significant], hz, slopes[best], echoes, predicted)
