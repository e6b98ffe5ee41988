"""The first look at the echoes, which settles the chirp's sign and the sideband."""

from dataclasses import replace
from functools import partial

import numpy as np

from sarproc.centroids import Spectrogram
from sarproc.config.models import WindowConfig
from sarproc.geometry import earth
from sarproc.geometry.history import omega
from sarproc.pipeline.inputs import Scene
from sarproc.pipeline.job import Job
from sarproc.radar import Echoes, SignalMemory
from sarproc.stages import cleaning, range_compression, spectrogram


def signal_memory(job: Job, echoes: Echoes, survey: cleaning.Survey, window: WindowConfig) -> SignalMemory:
    tones = survey.tones if job.config.range_compression.remove_tones else []
    return range_compression.compress(echoes, window, partial(cleaning.notches, tones), job.config.processing.fft)


def _reversed_chirp(echoes: Echoes) -> Echoes:
    return replace(echoes, sensor=replace(echoes.sensor, chirp_rate_hz_per_s=-echoes.sensor.chirp_rate_hz_per_s))


def check_signs(job: Job, scene: Scene) -> tuple[Echoes, cleaning.Survey, Spectrogram]:
    """Test the chirp's sign and the sideband. A preset gives way to the data; a config's word stands."""
    config, journal, echoes = job.config, job.journal, scene.raw.echoes
    point = scene.nominal.footprint(echoes.mid_time, echoes.mid_range, scene.height)
    speed = float(earth.norm(scene.nominal.orbit.state(echoes.mid_time)[1]))
    velocity = (
        np.sqrt(omega(scene.nominal.orbit, point, echoes.mid_time)) + config.azimuth_compression.velocity_offset_m_per_s
    )

    def look(echoes: Echoes, survey: cleaning.Survey) -> Spectrogram:
        signal = signal_memory(job, echoes, survey, WindowConfig(window="none"))
        return spectrogram.measure(signal, velocity**2, speed, job.threads, partial(journal.progress, "Doppler"))

    with journal.timed("cleaning"):
        survey = cleaning.survey(echoes)
    best = _reversed_chirp(echoes) if survey.chirp_is_contradicted else echoes
    spec = look(best, survey)
    sideband = spectrogram.sideband_evidence(spec)
    job.report["signs"] = {"chirp_evidence": round(survey.chirp_evidence, 1), "sideband_evidence": round(sideband, 1)}
    # An inverted sideband reverses the chirp too, so with that found it needs less proof.
    if sideband < (-3 if survey.chirp_is_contradicted else -6):
        best = replace(_reversed_chirp(best), conjugate=not best.conjugate)
    if best is echoes:
        return echoes, survey, spec
    findings = []
    if best.conjugate != echoes.conjugate:
        findings.append(f"the sideband is inverted (input.conjugate: {str(best.conjugate).lower()})")
    if best.sensor != echoes.sensor:
        findings.append(
            f"the chirp has the other sign (sensor.chirp_rate_hz_per_s: {best.sensor.chirp_rate_hz_per_s:g})"
        )
    if abs(sideband) < 3:
        findings[-1] += ", unless the sideband is inverted (input.conjugate), of which the scene shows nothing"
    if config.sensor.chirp_rate_hz_per_s is None and config.input.conjugate is None:
        journal.warn(f"the echoes contradict the preset, and were processed as they are: {' and '.join(findings)}")
        journal.count("signs_corrected", len(findings))
        echoes = best
    else:
        journal.warn(f"the echoes contradict the config, so the image will be blurred: {' and '.join(findings)}")
    survey = cleaning.survey(echoes)
    return echoes, survey, look(echoes, survey)
