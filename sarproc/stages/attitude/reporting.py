"""The attitude stage's sections of the report."""

import numpy as np

from sarproc.datatypes import report
from sarproc.datatypes.centroid import doppler_section
from sarproc.datatypes.pointing import Pointing
from sarproc.datatypes.report import rounded
from sarproc.datatypes.spectrogram import DWELL_LINES
from sarproc.stages.attitude.estimation import Estimate

_LINES_PER_POINT = 1000  # Chosen: of the attitude's history,
_POINTS = (2, 200)  # Chosen: within these limits.
_DIGITS = 5  # Chosen: of degrees.
_SPECTRUM_STRETCHES = 8  # The centroid is taken as constant within each of this many stretches of time.


def sections(pointing: Pointing, estimate: Estimate, attitude_is_given: bool) -> report.Sections:
    """The Doppler section is made again, for the band as it will be focused."""
    centroid = pointing.centroid
    ambiguity = None if centroid.override else centroid.ambiguity
    return report.Sections(
        doppler=doppler_section(centroid.echoes, pointing.band_centre, centroid.cells, ambiguity, estimate.misfit_hz),
        attitude=_attitude(pointing, estimate, attitude_is_given),
        spectra=_azimuth_spectrum(pointing),
    )


def _azimuth_spectrum(pointing: Pointing) -> report.Spectra | None:
    """Return the mean Doppler spectrum about the centre of the processed band."""
    if (spectrogram := pointing.centroid.spectrogram) is None:
        return None
    stretches = np.array_split(np.arange(len(spectrogram.times)), min(len(spectrogram.times), _SPECTRUM_STRETCHES))
    sums = np.array([spectrogram.power[dwells[0] : dwells[-1] + 1].sum(0) for dwells in stretches])
    times = np.array([spectrogram.times[dwells].mean() for dwells in stretches])
    centre_bins = np.rint(pointing.band_centre(times[:, None], spectrogram.ranges) / spectrogram.bin_hz).astype(int)
    bins = np.arange(DWELL_LINES) - DWELL_LINES // 2
    power = np.take_along_axis(sums, (centre_bins[..., None] + bins) % DWELL_LINES, 2).mean((0, 1))
    offsets = bins * spectrogram.bin_hz
    spectrum = report.AzimuthSpectrum(offset_hz=rounded(offsets, 1), power_db=report.decibels_under_peak(power))
    return report.Spectra(azimuth=spectrum)


def _angles(values: np.ndarray, sigmas: np.ndarray) -> report.Angles:
    roll, pitch, yaw = rounded(np.degrees(values), _DIGITS)
    roll_sigma, pitch_sigma, yaw_sigma = rounded(np.degrees(sigmas), _DIGITS)
    return report.Angles(
        roll_deg=roll,
        pitch_deg=pitch,
        yaw_deg=yaw,
        roll_sigma_deg=roll_sigma,
        pitch_sigma_deg=pitch_sigma,
        yaw_sigma_deg=yaw_sigma,
    )


def _measured(estimate: Estimate, time: float) -> report.Angles:
    pitch_yaw_sigmas = np.sqrt(estimate.covariance.diagonal()) if estimate.separable else np.full(2, np.nan)
    sigmas = np.r_[estimate.roll_sigma or np.nan, pitch_yaw_sigmas]
    values = np.where(np.isnan(sigmas), np.nan, estimate.attitude.at(time))
    fit = {
        "pitch_yaw_separable": estimate.separable,
        "pitch_yaw_covariance_deg2": (estimate.covariance * np.degrees(1) ** 2).tolist(),
        "drifts": estimate.drifts,
        "converged": not estimate.unsettled,
    }
    return _angles(values, sigmas).model_copy(update=fit)


def _attitude(pointing: Pointing, estimate: Estimate, is_given: bool) -> report.AttitudeSection:
    echoes = pointing.centroid.echoes
    used = pointing.beam.attitude
    times = echoes.time(np.linspace(0, echoes.lines - 1, int(np.clip(echoes.lines / _LINES_PER_POINT, *_POINTS))))
    roll, pitch, yaw = rounded(np.degrees(used.at(times)).T, _DIGITS)
    history = report.AttitudeHistory(
        time_s=rounded(times - echoes.start_time, 3), roll_deg=roll, pitch_deg=pitch, yaw_deg=yaw
    )
    measured = _measured(estimate, echoes.mid_time)
    if not is_given:
        return report.AttitudeSection(**dict(measured), source="estimated", focused_with=history)
    given = _angles(used.at(echoes.mid_time), np.full(3, np.nan))
    return report.AttitudeSection(**dict(given), source="given", estimate=measured, focused_with=history)
