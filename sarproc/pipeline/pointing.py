"""From the echoes to where the band lies: signs, centroid, ambiguity and attitude."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sarproc.centroids import CentroidGrid, Spectrogram, Witness
from sarproc.config.models import WindowConfig
from sarproc.errors import DataError
from sarproc.geometry import earth
from sarproc.geometry.history import omega
from sarproc.pipeline import trials
from sarproc.pipeline.inputs import Scene
from sarproc.pipeline.job import Job
from sarproc.radar import Echoes, SignalMemory
from sarproc.stages import ambiguity, attitude, autofocus, cleaning, doppler, range_compression, spectrogram
from sarproc.stages.beam_lines import Pointing

_OVERRIDES = "doppler.ambiguity or doppler.centroid_hz overrides it"


@dataclass
class Findings:
    """All that was learnt from the echoes before focusing."""

    echoes: Echoes  # with the signs that they showed
    survey: cleaning.Survey
    spectrogram: Spectrogram
    grid: CentroidGrid
    estimate: attitude.Estimate
    verdict: ambiguity.Verdict | None  # None where the config settles the ambiguity
    pointing: Pointing

    @property
    def centroid_hz(self) -> float:
        """Of the band, at mid swath and mid scene."""
        return _middle_centroid(self.echoes, self.pointing)


def _middle_centroid(echoes: Echoes, pointing: Pointing) -> float:
    hz = pointing.beam.centroid(echoes.mid_time, echoes.mid_range, echoes.sensor.wavelength, pointing.height)
    return float(hz) + pointing.offset_hz


def signal_memory(job: Job, echoes: Echoes, survey: cleaning.Survey, window: WindowConfig) -> SignalMemory:
    tones = survey.tones if job.config.range_compression.remove_tones else []
    return range_compression.compress(echoes, window, partial(cleaning.notches, tones), job.config.processing.fft)


def _reversed_chirp(echoes: Echoes) -> Echoes:
    return replace(echoes, sensor=replace(echoes.sensor, chirp_rate_hz_per_s=-echoes.sensor.chirp_rate_hz_per_s))


def _check_signs(job: Job, scene: Scene) -> tuple[Echoes, cleaning.Survey, Spectrogram]:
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
    if sideband < -6:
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
    if config.sensor.chirp_rate_hz_per_s is None and config.input.conjugate is None:
        journal.warn(f"the echoes contradict the preset, and were processed as they are: {' and '.join(findings)}")
        journal.count("signs_corrected", len(findings))
        echoes = best
    else:
        journal.warn(f"the echoes contradict the config, so the image will be blurred: {' and '.join(findings)}")
    survey = cleaning.survey(echoes)
    return echoes, survey, look(echoes, survey)


def find_pointing(job: Job, scene: Scene) -> Findings:
    config, journal = job.config.doppler, job.journal
    given = job.config.attitude.source == "given"
    echoes, survey, spec = _check_signs(job, scene)
    prf, nominal = echoes.sensor.prf_hz, scene.nominal
    expected, slope, slope_sigma = attitude.prediction(nominal, echoes, scene.height)
    profile, trend = spectrogram.power_profile(spec), doppler.first_trend(spec, slope, slope_sigma)

    def middle(trend: doppler.Trend) -> float:
        return float(trend.at(echoes.mid_time, echoes.mid_range))

    def settle(near_hz: float, verdict: ambiguity.Verdict | None) -> Findings:
        """Measure the centroid that is nearest to `near_hz`, and fit the attitude to it."""
        grid = CentroidGrid(np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(0), 0.0)
        if trend is not None:
            grid, fitted = doppler.measure(spec, trend.moved(prf * round((near_hz - middle(trend)) / prf)))
            if turns := round((near_hz - middle(fitted)) / prf):  # refining carried it past half a PRF
                grid, _ = doppler.measure(spec, fitted.moved(prf * turns))
        with journal.timed("attitude"):
            estimate = attitude.estimate(grid, spec.ranges, profile, nominal, echoes, scene.height)
        pointing = Pointing(replace(nominal, attitude=estimate.attitude), scene.height)
        return Findings(echoes, survey, spec, grid, estimate, verdict, pointing)

    if config.centroid_hz is not None or config.ambiguity is not None:
        found = settle(prf * (config.ambiguity or 0) if config.centroid_hz is None else config.centroid_hz, None)
    elif trend is None:
        found = settle(expected.hz, ambiguity.resolve(expected.hz, prf, [expected]))
    else:
        witnesses: list[Witness] = [expected] if config.ambiguity_source != "echoes" else []
        if config.ambiguity_source != "geometry":
            witnesses.append(doppler.frequency_witness(spec, trend))
        verdict = ambiguity.resolve(middle(trend), prf, witnesses)
        if verdict.confidence < ambiguity.CERTAIN and config.ambiguity_source != "geometry" and not given:
            # Focusing needs a start that the geometry can reach, however wild a weak witness is.
            verdict = _call_looks(
                job, settle, ambiguity.resolve(middle(trend), prf, [expected, witnesses[-1]]), witnesses
            )
        found = settle(verdict.centroid_hz, verdict)

    estimated_hz = found.centroid_hz
    if given:
        found.pointing = Pointing(nominal, scene.height)
    if config.centroid_hz is not None:
        found.pointing = replace(found.pointing, offset_hz=config.centroid_hz - found.centroid_hz)
    elif config.ambiguity is not None:
        found.pointing = replace(
            found.pointing,
            offset_hz=prf * (config.ambiguity - round(found.centroid_hz / prf)) * (given or not len(found.grid.hz)),
        )
    _warn(job, found, estimated_hz)
    return found


def _call_looks(
    job: Job, settle: Callable[[float, None], Findings], start: ambiguity.Verdict, witnesses: list[Witness]
) -> ambiguity.Verdict:
    """Focus a stretch at the likeliest centroid, and let the registration of two looks correct it."""
    assumed, more = start.centroid_hz, list[Witness]()
    for _ in range(3):
        found = settle(assumed, None)
        prf = found.echoes.sensor.prf_hz
        signal = signal_memory(job, found.echoes, found.survey, WindowConfig())
        try:
            drift, image = trials.look_drift(
                job,
                signal,
                found.pointing,
                spectrogram.liveliest_time(found.spectrogram),
                job.config.azimuth_compression,
            )
        except DataError:
            drift = None  # this centroid cannot be focused; whether the final one can is for the run to say
        if drift:
            more = [autofocus.registration_witness(drift, image, assumed)]
        verdict = ambiguity.resolve(assumed, prf, witnesses + more)
        if not drift or abs(verdict.centroid_hz - assumed) < prf / 2:
            break
        assumed = verdict.centroid_hz
    return (
        verdict
        if verdict.confidence > 0.5
        else replace(start, confidence=verdict.confidence, witnesses=verdict.witnesses)
    )


def _warn(job: Job, found: Findings, estimated_hz: float) -> None:
    config, journal, verdict = job.config, job.journal, found.verdict
    sure = len(found.grid.hz) > 0 and (verdict is None or verdict.confidence >= ambiguity.DOUBTFUL)
    if config.doppler.centroid_hz is not None or config.attitude.source == "given":
        if sure and abs(estimated_hz - found.centroid_hz) > 0.1 * found.spectrogram.beam_band_hz:
            key = "the given attitude" if config.doppler.centroid_hz is None else "doppler.centroid_hz"
            journal.warn(
                f"{key} puts the band at {found.centroid_hz:.0f} Hz, but the echoes' centroid is {estimated_hz:.0f} Hz"
            )
        return
    if not len(found.grid.hz):
        journal.warn(
            f"the echoes show no Doppler centroid, only noise; the geometry's {found.centroid_hz:.0f} Hz was used."
            f" {_OVERRIDES}"
        )
        return
    if verdict and not sure:
        journal.warn(
            f"the Doppler ambiguity is in doubt: {verdict.centroid_hz:.0f} Hz has a confidence of"
            f" {verdict.confidence:.0%}, and {verdict.runner_up_hz:.0f} Hz comes next. A wrong one blurs the image and"
            f" moves it by kilometres; {_OVERRIDES}"
        )
    if not found.estimate.separable:
        km = np.ptp(found.spectrogram.ranges) / 1e3
        journal.warn(
            f"the echoes from {km:.0f} km of slant range cannot part yaw from pitch; the centroid and the image do not"
            " suffer from that"
        )
