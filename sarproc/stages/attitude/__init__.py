"""Stage 3, the attitude: pitch and yaw from the Doppler centroid, and roll from the power across the swath."""

from dataclasses import replace

import numpy as np

from sarproc.base.numbers import KILOMETRE
from sarproc.config.models import AttitudeConfig
from sarproc.datatypes.centroid import DOUBTFUL, Centroid, Pointing
from sarproc.datatypes.context import Context
from sarproc.datatypes.echoes import NominalBeam, require_orbit
from sarproc.geometry.beam import Attitude
from sarproc.report.diagnostics import Diagnostics
from sarproc.stages.attitude.estimate import Estimate, estimate_over_terrain, report_sections

__all__ = ["run"]

_HARMLESS_OFFSET = 0.1  # An image loses little if it is this share of the beam's band off the centroid.
_SAME_CENTROID = 0.01  # A pattern that is this share of that band off tilts the spectrum by under 0.3 dB.
_SIGNIFICANT = 3  # A difference counts from this many standard errors on.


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
        fitted = Pointing(fitted_beam, ground.mean, centroid, nominal.orbit_source)
        pointing = replace(fitted, beam=nominal.beam) if nominal.attitude_is_given else fitted
        pointing = replace(pointing, offset_hz=_offset_hz(pointing, nominal.attitude_is_given))
        pointing = replace(pointing, off_measured_hz=_off_measured_hz(pointing, fitted))
        diagnostics = Diagnostics(
            notes=_notes(centroid, estimate),
            warnings=(*estimate.unsettled, *_warnings(pointing, fitted, nominal.attitude_is_given)),
            report=report_sections(pointing, estimate, nominal.attitude_is_given),
            files=ground.files,
        )
    return replace(pointing, diagnostics=context.announce(diagnostics))


def _configured(nominal: NominalBeam, config: AttitudeConfig | None) -> NominalBeam:
    """The config's angles count if it sets any. A record in a file is in the nominal beam already."""
    if config is None:
        return nominal
    beam = nominal.beam
    if config.path is None and config.gives("roll_deg", "pitch_deg", "yaw_deg"):
        beam = replace(beam, attitude=Attitude.constant(*config.radians))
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


def _notes(centroid: Centroid, estimate: Estimate) -> tuple[str, ...]:
    if estimate.separable or centroid.override or centroid.spectrogram is None or not len(centroid.cells):
        return ()
    kilometres = np.ptp(centroid.spectrogram.ranges) / KILOMETRE
    return (
        f"these echoes, over {kilometres:.0f} km of slant range, cannot part yaw from pitch; the image does not"
        " suffer from that",
    )


def _warnings(pointing: Pointing, fitted: Pointing, attitude_is_given: bool) -> list[str]:
    centroid = pointing.centroid
    override = centroid.override
    if not len(centroid.cells):
        if attitude_is_given or (override and override.centroid_hz is not None):
            return []
        return [
            f"the echoes show no Doppler centroid, only noise; the geometry's {pointing.mid_band_centre:.0f} Hz was"
            " used. doppler.ambiguity or doppler.centroid_hz overrides it"
        ]
    if override or attitude_is_given:
        return _contradiction(pointing, fitted, override.cause if override else "the given attitude")
    return _departure_from_function(pointing) if centroid.spectrogram is None else []


def _beam_band_hz(pointing: Pointing) -> float:
    echoes = pointing.centroid.echoes
    speed = float(np.linalg.norm(pointing.beam.orbit.state(echoes.mid_time)[1]))
    return echoes.sensor.beam_band(speed)


def _contradiction(pointing: Pointing, fitted: Pointing, cause: str) -> list[str]:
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
    return [f"{cause} puts the band at {band_hz:.0f} Hz, but the echoes' centroid is {measured_hz:.0f} Hz"]


def _departure_from_function(pointing: Pointing) -> list[str]:
    """Warn if a centroid of the user's own is not that of any rigid beam."""
    cells = pointing.centroid.cells
    worst_hz = np.abs(pointing.band_centre(cells.times, cells.ranges) - cells.hz).max()
    if worst_hz <= _HARMLESS_OFFSET * _beam_band_hz(pointing):
        return []
    return [f"no attitude gives this centroid: the band follows the nearest one, which is up to {worst_hz:.0f} Hz off"]
