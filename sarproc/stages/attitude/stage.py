"""The stage's steps, in order."""

from dataclasses import dataclass, replace

import numpy as np

from sarproc.base.errors import NoHeights
from sarproc.base.messages import Message, note, warning
from sarproc.base.numbers import KILOMETRE
from sarproc.config.models import AttitudeConfig
from sarproc.datatypes import report
from sarproc.datatypes.centroid import DOUBTFUL, Centroid, Pointing, doppler_section
from sarproc.datatypes.context import Context
from sarproc.datatypes.diagnostics import Diagnostics
from sarproc.datatypes.echoes import ATTITUDE_PRIOR, NominalBeam, require_orbit
from sarproc.datatypes.report import rounded
from sarproc.datatypes.signal import DWELL_LINES
from sarproc.datatypes.terrain import Heights
from sarproc.geometry.beam import Attitude, Beam, turned
from sarproc.geometry.orbit import StandInOrbit
from sarproc.stages.attitude import pitch_yaw
from sarproc.stages.attitude.elevation_pattern import MEASURABLE, elevation_pattern_bias, fit_roll, range_profile

_HARMLESS_OFFSET = 0.1  # An image loses little if it is this share of the beam's band off the centroid.
_SAME_CENTROID = 0.01  # A pattern that is this share of that band off tilts the spectrum by under 0.3 dB.
_SIGNIFICANT = 3  # A difference counts from this many standard errors on.


_HEIGHT_ROUNDS = 3  # Fitting the attitude and looking up the height take turns this many times.
_SETTLED_HEIGHT_M = 20  # Such an error of height passes for only 0.003° of roll.
_HARMLESS_HEIGHT_M = 100  # This one passes for 0.015°, which changes no brightness by 0.1 dB.

_LINES_PER_POINT = 1000  # The report's history of the attitude has a point for this many lines.
_POINTS = (2, 200)  # The number of those points stays between these.
_DIGITS = 5  # Degrees are reported to this many decimals.
_SPECTRUM_STRETCHES = 8  # The centroid is taken as constant within each of this many stretches of time.


def run(
    centroid: Centroid,
    nominal_beam: NominalBeam | None,
    config: AttitudeConfig | None = None,
    context: Context | None = None,
) -> Pointing:
    """Fit the attitude to the centroid, by least squares and then maximum likelihood, and place the band.

    With `source: given`, or an override of the Doppler stage, the config places the band and the echoes check it.
    Without a config, `nominal_beam` says which it is.
    """
    nominal = _configured(require_orbit(nominal_beam), config)
    context = context or Context()
    with context.timed("attitude"):
        estimate, ground = estimate_over_terrain(centroid, nominal)
        fitted_beam = replace(nominal.beam, attitude=estimate.attitude)
        fitted = Pointing(fitted_beam, ground.mean, centroid, nominal.orbit_source, ground.relief_m)
        pointing = replace(fitted, beam=nominal.beam) if nominal.attitude_is_given else fitted
        pointing = replace(pointing, offset_hz=_offset_hz(pointing, nominal.attitude_is_given))
        warnings = _warnings(pointing, fitted, nominal.attitude_is_given)
        pointing = replace(
            pointing,
            offset_hz=pointing.offset_hz + centroid.offset_hz,
            off_measured_hz=_off_measured_hz(pointing, fitted) + centroid.offset_hz,
        )
        if abs(centroid.offset_hz) > _beam_band_hz(pointing) / 2:
            warnings.append(
                warning(
                    "centroid_contradicted",
                    "doppler.offset_hz moves the band's centre out of the beam, so the image is mostly noise",
                )
            )
        sections = report_sections(pointing, estimate, nominal.attitude_is_given)
        is_real = not isinstance(nominal.beam.orbit, StandInOrbit)
        diagnostics = Diagnostics(
            messages=(*estimate.unsettled, *warnings, *(_notes(centroid, estimate) if is_real else ())),
            report=sections if is_real else sections.model_copy(update={"attitude": None}),
        )
    return replace(pointing, diagnostics=context.announce(diagnostics))


def _configured(nominal: NominalBeam, config: AttitudeConfig | None) -> NominalBeam:
    """Each angle that the config gives counts. A record in a file is in the nominal beam already."""
    if config is None:
        return nominal
    beam = (
        nominal.beam
        if config.path
        else replace(nominal.beam, attitude=nominal.beam.attitude.overridden(config.radians))
    )
    return replace(nominal, beam=beam, attitude_is_given=config.source == "given")


def _offset_hz(pointing: Pointing, attitude_is_given: bool) -> float:
    """Return by how much the Doppler stage's override moves the band off the beam's centroid."""
    override = pointing.centroid.override
    prf = pointing.centroid.echoes.sensor.prf_hz
    if override and override.centroid_hz is not None:
        return override.centroid_hz - pointing.mid_band_centre
    # An attitude that was fitted to the cells has the ambiguity already.
    if override and override.ambiguity is not None and (attitude_is_given or not len(pointing.centroid.cells)):
        return prf * (override.ambiguity - round(pointing.mid_band_centre / prf))
    return 0.0


def _off_measured_hz(pointing: Pointing, fitted: Pointing) -> float:
    """Return how far the band lies off the measured centroid. The echoes show that only modulo the PRF."""
    cells = pointing.centroid.cells
    if not len(cells):
        return 0.0
    prf = pointing.centroid.echoes.sensor.prf_hz
    off_hz = (pointing.mid_band_centre - fitted.mid_band_centre + prf / 2) % prf - prf / 2
    is_sure = abs(off_hz) > _SAME_CENTROID * _beam_band_hz(pointing) + _SIGNIFICANT * cells.sigma_hz.min()
    return off_hz if is_sure else 0.0


@dataclass(frozen=True, eq=False)
class Estimate:
    attitude: Attitude  # Has the prior's value for whatever the echoes do not show.
    covariance: np.ndarray  # (2, 2), for pitch and yaw at mid scene, in rad².
    roll_sigma: float | None = None  # None where the power does not show the roll.
    misfit_hz: float | None = None  # A weighted RMS.
    unsettled: tuple[Message, ...] = ()  # Each solver that reached its limit leaves a warning.

    @property
    def separable(self) -> bool:
        """Tell whether the swath is wide enough to part yaw from pitch."""
        return bool(np.sqrt(self.covariance.diagonal().max()) < MEASURABLE)


def _notes(centroid: Centroid, estimate: Estimate) -> tuple[Message, ...]:
    if estimate.separable or centroid.override or centroid.spectrogram is None or not len(centroid.cells):
        return ()
    kilometres = np.ptp(centroid.spectrogram.ranges) / KILOMETRE
    return (
        note(
            "yaw_inseparable",
            f"these echoes, over {kilometres:.0f} km of slant range, cannot part yaw from pitch; the image does not"
            " suffer from that",
        ),
    )


def _warnings(pointing: Pointing, fitted: Pointing, attitude_is_given: bool) -> list[Message]:
    centroid = pointing.centroid
    override = centroid.override
    if not len(centroid.cells):
        if attitude_is_given or (override and override.centroid_hz is not None):
            return []
        return [
            warning(
                "only_noise",
                f"the echoes show no Doppler centroid, only noise; the geometry's {pointing.mid_band_centre:.0f} Hz was"
                " used. doppler.ambiguity or doppler.centroid_hz overrides it",
            )
        ]
    if override or attitude_is_given:
        return _contradiction(pointing, fitted, override.cause if override else "the given attitude")
    return _departure_from_function(pointing) if centroid.spectrogram is None else []


def _beam_band_hz(pointing: Pointing) -> float:
    echoes = pointing.centroid.echoes
    speed = float(np.linalg.norm(pointing.beam.orbit.state(echoes.mid_time)[1]))
    return echoes.sensor.beam_band(speed)


def _contradiction(pointing: Pointing, fitted: Pointing, cause: str) -> list[Message]:
    """Warn if the config puts the band away from the centroid that the echoes show."""
    centroid = pointing.centroid
    prf = centroid.echoes.sensor.prf_hz
    band_hz = pointing.mid_band_centre
    measured_hz = fitted.mid_band_centre
    if centroid.ambiguity and centroid.ambiguity.confidence >= DOUBTFUL:
        measured_hz += prf * round((centroid.ambiguity.centroid_hz - measured_hz) / prf)
    if (
        abs(measured_hz - band_hz)
        <= _HARMLESS_OFFSET * _beam_band_hz(pointing) + _SIGNIFICANT * centroid.cells.sigma_hz.min()
    ):
        return []
    return [
        warning(
            "centroid_contradicted",
            f"{cause} puts the band at {band_hz:.0f} Hz, but the echoes' centroid is {measured_hz:.0f} Hz",
        )
    ]


def _departure_from_function(pointing: Pointing) -> list[Message]:
    """Warn if a centroid of the user's own is not that of any rigid beam."""
    cells = pointing.centroid.cells
    worst_hz = np.abs(pointing.band_centre(cells.times, cells.ranges) - cells.hz).max()
    if worst_hz <= _HARMLESS_OFFSET * _beam_band_hz(pointing):
        return []
    return [
        warning(
            "centroid_contradicted",
            f"no attitude gives this centroid: the band follows the nearest one, which is up to {worst_hz:.0f} Hz off",
        )
    ]


def estimate_over_terrain(centroid: Centroid, nominal: NominalBeam) -> tuple[Estimate, Heights]:
    """Estimate the attitude, and find the ground that is lit. On a DEM each depends on the other."""
    height = nominal.height
    for number in range(_HEIGHT_ROUNDS):
        estimate = _estimate(centroid, nominal.beam, height)
        beam = nominal.beam if nominal.attitude_is_given else replace(nominal.beam, attitude=estimate.attitude)
        try:
            ground = centroid.echoes.heights_lit(nominal.terrain, beam, height)
        except NoHeights:  # There are some nearby, and the orbit may yet be corrected.
            ground = Heights.level(height)
        change = abs(ground.mean - height)
        if change < _SETTLED_HEIGHT_M or (change < _HARMLESS_HEIGHT_M and number == _HEIGHT_ROUNDS - 1):
            return estimate, ground
        height = ground.mean
    moving = warning(
        "attitude_unsettled",
        f"the mean height under the beam still moved by {change:.0f} m after {_HEIGHT_ROUNDS} rounds, so the roll is"
        " less sure than stated",
    )
    return replace(estimate, unsettled=(*estimate.unsettled, moving)), ground


def _estimate(centroid: Centroid, nominal: Beam, height: float) -> Estimate:
    """Fit the attitude for ground at one height, with a prior about the attitude of `nominal`."""
    echoes = centroid.echoes
    cells = centroid.cells
    if not len(cells):
        return Estimate(nominal.attitude, ATTITUDE_PRIOR**2 * np.eye(2))
    prior = nominal.attitude.at(echoes.mid_time)
    pitch, yaw = pitch_yaw.least_squares(cells, nominal, echoes.sensor.wavelength, height)
    beam = replace(nominal, attitude=Attitude.constant(prior[0], pitch, yaw))

    roll_sigma = None
    bias_hz = np.zeros(len(cells))
    bias_errors = np.zeros((len(cells), 0))
    if centroid.spectrogram:
        profile = range_profile(centroid.spectrogram)
        if fitted := fit_roll(profile, beam, echoes, height):
            roll, roll_sigma = fitted
            beam = turned(beam, roll=roll)
        bias_hz, bias_errors = elevation_pattern_bias(cells, profile, beam, echoes.sensor, height, bool(fitted))

    unbiased = replace(cells, hz=cells.hz - bias_hz)
    shared_errors = np.column_stack([bias_errors, np.full(len(cells), cells.shared_error_hz)])
    fit = pitch_yaw.maximum_likelihood(unbiased, shared_errors, beam, prior[1:], echoes, height)
    unsettled = (
        ()
        if fit.converged
        else (warning("attitude_unsettled", f"pitch and yaw had not settled after {pitch_yaw.MOST_STEPS} steps"),)
    )
    return Estimate(fit.attitude, fit.covariance, roll_sigma, fit.misfit_hz, unsettled)


def report_sections(pointing: Pointing, estimate: Estimate, attitude_is_given: bool) -> report.Sections:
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
        "drifts": len(estimate.attitude.times) > 1,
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
