"""Echo power against time, range and Doppler frequency, and what can be read straight off it."""

from dataclasses import dataclass

import numpy as np

from sarproc.datatypes.echoes import Echoes
from sarproc.datatypes.result import ReadOnlyArrays

DWELL_LINES = 64  # Derived: a dwell is what range compression makes at a time. It has as many Doppler bins.

POWER_FLOOR = 1e-3  # Chosen: of the mean power, so that silent cells do not rule a logarithm.


@dataclass(frozen=True, eq=False)
class Spectrogram(ReadOnlyArrays):
    """Azimuth spectra of short dwells of lines, averaged over cells of range. Power is in units of its mean."""

    echoes: Echoes
    times: np.ndarray  # (dwells,) s, evenly spaced
    ranges: np.ndarray  # (cells,) m, evenly spaced
    power: np.ndarray  # (dwells, cells, DWELL_LINES Doppler bins)
    # The average cross-correlation coefficient: the complex correlation of each line with the next.
    accc: np.ndarray  # (2, dwells, cells), in the lower and the upper half of the chirp's band
    usable: np.ndarray  # (dwells,) bool; the others lack lines, and are copies of a neighbour
    separation_hz: float  # between the centres of the two halves
    cell_samples: int  # range samples in a cell
    fm_rate: np.ndarray  # (cells,) Hz/s, positive
    beam_band_hz: float  # between the outer beam lines

    @property
    def prf(self) -> float:
        return self.echoes.sensor.prf_hz

    @property
    def bin_hz(self) -> float:
        return self.prf / DWELL_LINES

    @property
    def dwell_interval_s(self) -> float:
        """From one dwell to the next; infinite if there is only one."""
        return float(np.diff(self.times, append=np.inf)[0])

    @property
    def prf_aperture_s(self) -> float:
        """The time in which a target's Doppler falls by one PRF."""
        return float(self.prf / self.fm_rate.mean())

    def log_power(self, dwells: slice = slice(None)) -> np.ndarray:
        return np.log(self.power[dwells] + np.float32(POWER_FLOOR))
