"""The stage's steps, in order."""

from dataclasses import replace
from functools import partial

import numpy as np

from sarproc.base.errors import ConfigError, DataError
from sarproc.base.messages import Message, warning
from sarproc.config.models import DopplerConfig
from sarproc.datatypes.centroid import (
    DOUBTFUL,
    Ambiguity,
    Centroid,
    CentroidCells,
    CentroidOverride,
    TrialFocus,
    doppler_section,
)
from sarproc.datatypes.context import Context
from sarproc.datatypes.diagnostics import Diagnostics
from sarproc.datatypes.echoes import NominalBeam, require_orbit
from sarproc.datatypes.report import Sections
from sarproc.datatypes.signal import DWELL_LINES, SignalMemory, Spectrogram
from sarproc.dsp.spectrogram import spectrogram_of
from sarproc.stages.doppler import ambiguity, correlation, tracking
from sarproc.stages.doppler.centroid_model import REACH_DEG, CentroidModel, Prediction, predict

_POOR_CENTROID = 0.03  # An error of the centroid beyond this share of the beam's band is warned of.


def run(
    signal: SignalMemory,
    nominal_beam: NominalBeam | None,
    config: DopplerConfig | None = None,
    context: Context | None = None,
    trial_focus: TrialFocus | None = None,
) -> Centroid:
    """Measure the absolute Doppler centroid.

    Where the geometry and MLCC leave its ambiguity in doubt, `trial_focus` is asked, if there is one.
    """
    nominal = require_orbit(nominal_beam)
    config = config or DopplerConfig()
    context = context or Context()
    if signal.shape[0] < DWELL_LINES:
        raise DataError(f"the Doppler centroid needs at least {DWELL_LINES} lines, and there are {signal.shape[0]}")

    with context.timed("doppler"):
        spectrogram = spectrogram_of(signal.spectra, nominal, context)
        predicted = predict(nominal, signal.echoes)
        override = _override(config, nominal, predicted, spectrogram.prf)
        baseband = correlation.baseband_centroid(spectrogram, predicted)
        centroid_near = partial(_centroid_near, spectrogram, baseband, predicted)

        # Under an override the echoes only check the config, which is not worth a trial focus.
        drift_near = (lambda hz: trial_focus(centroid_near(hz))) if trial_focus and not override else None
        resolved = ambiguity.resolve(spectrogram, baseband, predicted, config.ambiguity_source, drift_near)
        centroid = centroid_near(override.near_hz if override else resolved.centroid_hz, resolved, override)
    context.announce(centroid.diagnostics)
    return replace(centroid, offset_hz=config.offset_hz)


def _override(
    config: DopplerConfig, nominal: NominalBeam, predicted: Prediction, prf: float
) -> CentroidOverride | None:
    if config.centroid_hz is not None:
        if config.ambiguity not in (None, round(config.centroid_hz / prf)):
            raise ConfigError(
                f"doppler.centroid_hz: is absolute, and {config.centroid_hz:g} Hz does not have doppler.ambiguity"
                f" {config.ambiguity}"
            )
        override = CentroidOverride("doppler.centroid_hz", config.centroid_hz, centroid_hz=config.centroid_hz)
    elif config.ambiguity is not None:
        override = CentroidOverride("doppler.ambiguity", config.ambiguity * prf, ambiguity=config.ambiguity)
    elif nominal.attitude_is_given:
        override = CentroidOverride("the given attitude", predicted.hz)
    else:
        return None
    if not predicted.allows(override.near_hz):
        raise ConfigError(
            f"{override.cause}: {override.near_hz:.0f} Hz is over {REACH_DEG}° of attitude from the geometry's"
            f" {predicted.hz:.0f} Hz"
        )
    return override


def _centroid_near(
    spectrogram: Spectrogram,
    baseband: CentroidModel | None,
    predicted: Prediction,
    near_hz: float,
    resolved: Ambiguity | None = None,
    override: CentroidOverride | None = None,
) -> Centroid:
    """Measure the centroid within half a PRF of `near_hz`. Where the echoes show none, take the geometry's."""
    echoes = spectrogram.echoes
    if baseband is None:
        cells = CentroidCells(*np.zeros((4, 0)))
        model = CentroidModel(np.array([echoes.mid_time]), np.array([predicted.hz]), predicted.slope, echoes, predicted)
    else:
        cells, model = tracking.measure_near(spectrogram, baseband, near_hz)
    relied_on = None if override else resolved
    diagnostics = Diagnostics(
        messages=_about_estimate(cells, relied_on, spectrogram) if relied_on and len(cells) else (),
        report=Sections(doppler=doppler_section(echoes, model.at, cells, relied_on)),
    )
    return Centroid(echoes, model.at, cells, diagnostics, spectrogram, resolved, override)


def _about_estimate(cells: CentroidCells, resolved: Ambiguity, spectrogram: Spectrogram) -> tuple[Message, ...]:
    messages = []
    if resolved.confidence < DOUBTFUL:
        messages.append(
            warning(
                "ambiguity_in_doubt",
                f"the Doppler ambiguity is in doubt: {resolved.centroid_hz:.0f} Hz has a confidence of"
                f" {int(100 * resolved.confidence)}%, against {resolved.runner_up_hz:.0f} Hz. A wrong one blurs the"
                " image and moves it by kilometres; doppler.ambiguity or doppler.centroid_hz overrides it",
            )
        )
    if cells.error_hz > _POOR_CENTROID * spectrogram.beam_band_hz:
        messages.append(
            warning(
                "centroid_unsure",
                f"the echoes give the Doppler centroid only to ±{cells.error_hz:.0f} Hz; doppler.centroid_hz overrides"
                " it",
            )
        )
    if not cells.converged:
        messages.append(
            warning(
                "centroid_unsure",
                f"the Doppler centroid had not settled after {tracking.MOST_STEPS} steps; doppler.centroid_hz"
                " overrides it",
            )
        )
    return tuple(messages)
