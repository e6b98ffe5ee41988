"""Two estimators from the correlation of neighbouring lines: ACCC for the baseband centroid, MLCC for the absolute.

The phase of the correlation between each line and the next is 2π × centroid / PRF. Bright ground that is only
partly inside the beam biases it, so this is only where `tracking` starts.

Doppler is proportional to the radio frequency, so two range looks, the halves of the chirp's band, see centroids
that differ by centroid × separation / carrier. That is far less than a PRF, so it has no ambiguity. It works on
uniform terrain, but needs many samples.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sarproc.base.numbers import TINY
from sarproc.datatypes.report import AbsoluteEstimate
from sarproc.datatypes.signal import DWELL_LINES, Spectrogram
from sarproc.stages.doppler.centroid_model import CentroidModel, Prediction

_APERTURES_PER_KNOT = 2  # Over this many, the ground that enters the beam balances that which leaves.
_LEAST_KNOT_S = 3  # For radars whose aperture is short.
_SLOPE_TRIALS = np.linspace(-3, 3, 61)  # These standard errors from the geometry's slope are tried.
_SLOPE_PRIOR = 5  # A prior of this many standard errors decides only where the echoes do not.
_SIGNIFICANT = 5  # The correlation must be this many times what white noise would give.
_SILENCE = 1e-9  # A smaller correlation is only rounding.

_COHERENT_PRFS = 0.1  # MLCC sums ACCCs only while a lone target's Doppler falls by this share of the PRF.
_TIME_GROUPS = 16  # MLCC's error comes from the scatter among this many groups in time.
_RANGE_GROUPS = 24  # Each of those has this many groups in range.
_FEW_GROUPS = 4  # The error is doubled where only this many groups carry the result.

_RANGE_REACH = 2  # A target may migrate through this many range cells to either side.
_SIDELOBE_LEVEL = 0.1  # Cells under this share of the level where most energy lies may be only its sidelobes.


def baseband_centroid(spectrogram: Spectrogram, predicted: Prediction) -> CentroidModel | None:
    """Estimate the centroid modulo the PRF by the average cross-correlation coefficient (ACCC).

    It is None where the echoes show no Doppler spectrum.
    """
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


def absolute_centroid(spectrogram: Spectrogram, baseband: CentroidModel) -> AbsoluteEstimate:
    """Estimate the absolute centroid at mid swath and mid scene, by multilook cross-correlation (MLCC)."""
    prf = spectrogram.prf
    dwells, cells = spectrogram.accc.shape[1:]
    coherent_dwells = int(_COHERENT_PRFS * prf / spectrogram.fm_rate.mean() / spectrogram.dwell_interval_s)
    first_dwells = np.arange(0, dwells, max(1, coherent_dwells))
    first_cells = np.arange(0, cells, max(1, cells // _RANGE_GROUPS))

    def in_patches(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(np.add.reduceat(values, first_dwells, -2), first_cells, -1)

    model_hz = baseband.at(spectrogram.times[:, None], spectrogram.ranges)
    flattened = spectrogram.accc * np.exp(-2j * np.pi / prf * model_hz) / local_brightness(spectrogram.power.sum(2))
    lower, upper = in_patches(flattened)

    # A patch's own Doppler differs from the middle's by a known amount, whose share of the phase is taken out.
    relative_separation = spectrogram.separation_hz / spectrogram.echoes.sensor.carrier_hz
    patch_hz = in_patches(model_hz) / in_patches(np.ones(model_hz.shape))
    from_middle = 2 * np.pi * (patch_hz - baseband.middle_hz) / prf + np.angle(lower + upper)
    cross = upper * lower.conj() * np.exp(-1j * (relative_separation * from_middle))

    group_dwells = np.arange(0, dwells, max(1, dwells // _TIME_GROUPS))
    first_patches = np.unique(np.searchsorted(first_dwells, group_dwells, "right") - 1)
    phase, phase_sigma = _mean_phase(np.add.reduceat(cross, first_patches, 0).ravel())
    hz_per_radian = prf / (2 * np.pi * relative_separation)
    return AbsoluteEstimate(
        name="range_frequency", centroid_hz=phase * hz_per_radian, sigma_hz=phase_sigma * hz_per_radian
    )


def _mean_phase(groups: np.ndarray) -> tuple[float, float]:
    """Return the phase of the groups' sum, and its error from their scatter."""
    total = groups.sum() + TINY
    across = (groups * abs(total) / total).imag
    sigma = np.sqrt(np.sum(across**2)) / abs(total)
    effective_groups = np.abs(groups).sum() ** 2 / (np.sum(np.abs(groups) ** 2) + TINY**2)
    return float(np.angle(total)), float(sigma * (1 + _FEW_GROUPS / max(effective_groups, 1)))


def _neighbourhoods(values: np.ndarray, time_reach: int, beyond: str) -> np.ndarray:
    """Return (rows, cells, 2 time_reach + 1, 2 _RANGE_REACH + 1), padded in the manner `beyond`."""
    padded = np.pad(values, [(time_reach,) * 2, (_RANGE_REACH,) * 2], beyond)  # type: ignore[call-overload]
    return sliding_window_view(padded, (2 * time_reach + 1, 2 * _RANGE_REACH + 1))


def neighbourhood_sum(values: np.ndarray) -> np.ndarray:
    """Sum each of (rows, cells) with those that may share a target with it."""
    return _neighbourhoods(values, 1, "constant").sum((2, 3))


def local_brightness(power: np.ndarray, time_reach: int = 1) -> np.ndarray:
    """Return what to divide each of (rows, cells) by, so that no bright target outweighs the scene."""
    power = np.nan_to_num(power).astype(float)
    floor = _SIDELOBE_LEVEL * np.sum(power**2) / (power.sum() + TINY)
    return _neighbourhoods(power, time_reach, "edge").max(axis=(2, 3)) + floor + TINY
