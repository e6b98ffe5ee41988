"""The absolute centroid by multilook cross-correlation (MLCC).

Doppler is proportional to the radio frequency, so two range looks, the halves of the chirp's band, see centroids
that differ by centroid × separation / carrier. That is far less than a PRF, so it has no ambiguity. It works on
uniform terrain, but needs many samples.
"""

import numpy as np

from sarproc.base.numbers import TINY
from sarproc.datatypes.report import AbsoluteEstimate
from sarproc.datatypes.spectrogram import Spectrogram
from sarproc.stages.doppler.trend import CentroidModel
from sarproc.stages.doppler.weighting import local_brightness

_COHERENT_PRFS = 0.1  # Chosen: ACCCs are summed only while a lone target's Doppler falls by so little.
_TIME_GROUPS = 16  # Chosen: the error comes from the scatter among so many groups in time,
_RANGE_GROUPS = 24  # Chosen: times so many in range.
_FEW_GROUPS = 4  # Chosen: the error is doubled where only so many groups carry the result.


def absolute_centroid(spectrogram: Spectrogram, baseband: CentroidModel) -> AbsoluteEstimate:
    """At mid swath and mid scene."""
    prf = spectrogram.prf
    dwells, cells = spectrogram.accc.shape[1:]
    coherent_dwells = int(_COHERENT_PRFS * prf / spectrogram.fm_rate.mean() / spectrogram.dwell_interval_s)
    first_dwells = np.arange(0, dwells, max(1, coherent_dwells))
    first_cells = np.arange(0, cells, max(1, cells // _RANGE_GROUPS))

    def in_patches(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(np.add.reduceat(values, first_dwells, -2), first_cells, -1)

    trend_hz = baseband.at(spectrogram.times[:, None], spectrogram.ranges)
    flattened = spectrogram.accc * np.exp(-2j * np.pi / prf * trend_hz) / local_brightness(spectrogram.power.sum(2))
    lower, upper = in_patches(flattened)

    # A patch's own Doppler differs from the middle's by a known amount, whose share of the phase is taken out.
    relative_separation = spectrogram.separation_hz / spectrogram.echoes.sensor.carrier_hz
    patch_hz = in_patches(trend_hz) / in_patches(np.ones(trend_hz.shape))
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
    """The phase of the groups' sum, and its error from their scatter."""
    total = groups.sum() + TINY
    across = (groups * abs(total) / total).imag
    sigma = np.sqrt(np.sum(across**2)) / abs(total)
    effective_groups = np.abs(groups).sum() ** 2 / (np.sum(np.abs(groups) ** 2) + TINY**2)
    return float(np.angle(total)), float(sigma * (1 + _FEW_GROUPS / max(effective_groups, 1)))
