"""From the echoes to where the band lies: centroid, ambiguity and attitude."""

from dataclasses import dataclass, replace

import numpy as np

from sarproc.centroids import CentroidGrid, Spectrogram, Witness
from sarproc.config.models import WindowConfig
from sarproc.errors import ConfigError, SarprocError
from sarproc.pipeline import signs, trials
from sarproc.pipeline.inputs import Scene, mean_height
from sarproc.pipeline.job import Job
from sarproc.radar import Echoes
from sarproc.stages import ambiguity, attitude, autofocus, cleaning, doppler, spectrogram
from sarproc.stages.beam_lines import Pointing

_OVERRIDES = "doppler.ambiguity or doppler.centroid_hz overrides it"
_REACH = 12  # errors of the geometry's prediction, beyond which no centroid is believed


@dataclass(frozen=True)
class Findings:
    """All that was learnt from the echoes before focusing."""

    echoes: Echoes  # with the signs that they showed
    survey: cleaning.Survey
    spectrogram: Spectrogram
    grid: CentroidGrid
    estimate: attitude.Estimate
    pointing: Pointing
    verdict: ambiguity.Verdict | None = None  # None where the config settles the ambiguity

    @property
    def centroid_hz(self) -> float:
        """Of the band, at mid swath and mid scene."""
        echoes, where = self.echoes, self.pointing
        hz = where.beam.centroid(echoes.mid_time, echoes.mid_range, echoes.sensor.wavelength, where.height)
        return float(hz) + where.offset_hz


class _Inquiry:
    """The echoes' evidence, which any multiple of the PRF can be tried against."""

    def __init__(self, job: Job, scene: Scene) -> None:
        self.job, self.scene = job, scene
        self.echoes, self.survey, self.spec = signs.check_signs(job, scene)
        self.prf = self.echoes.sensor.prf_hz
        self.expected, slope, slope_sigma = attitude.prediction(scene.nominal, self.echoes, scene.height)
        self.profile = spectrogram.power_profile(self.spec)
        self.trend = doppler.first_trend(self.spec, slope, slope_sigma)

    def is_reachable(self, hz: float) -> bool:
        return abs(hz - self.expected.hz) < _REACH * self.expected.sigma_hz

    def settle(self, near_hz: float) -> Findings:
        """Measure the centroid that is nearest to `near_hz`, and fit the attitude to it."""
        nominal, height = self.scene.nominal, self.scene.height
        grid, trend = CentroidGrid(np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(0), 0.0), self.trend
        if trend is not None:
            grid, trend = doppler.measure(self.spec, trend.moved(self._turns(trend, near_hz)))
            if turns := self._turns(trend, near_hz):  # refining carried it past half a PRF
                grid, _ = doppler.measure(self.spec, trend.moved(turns))
        with self.job.journal.timed("attitude"):
            for _ in range(3):  # on a DEM, the attitude and the height under the beam depend on each other
                estimate = attitude.estimate(grid, self.spec.ranges, self.profile, nominal, self.echoes, height)
                beam = (
                    nominal
                    if self.job.config.attitude.source == "given"
                    else replace(nominal, attitude=estimate.attitude)
                )
                before, height = height, mean_height(self.job, self.echoes, beam, height)
                if abs(height - before) < 20:
                    break
        pointing = Pointing(replace(nominal, attitude=estimate.attitude), height)
        return Findings(self.echoes, self.survey, self.spec, grid, estimate, pointing)

    def verdict(self, may_focus: bool) -> ambiguity.Verdict:
        """From the witnesses that the config allows; from the geometry where the others are at a loss."""
        source = self.job.config.doppler.ambiguity_source
        if self.trend is None:
            return ambiguity.resolve(self.expected.hz, self.prf, [self.expected])
        baseband, witnesses = self._middle(self.trend), [self.expected] if source != "echoes" else []
        if source != "geometry":
            witnesses.append(doppler.frequency_witness(self.spec, self.trend))
        verdict = ambiguity.resolve(baseband, self.prf, witnesses)
        guess = ambiguity.resolve(baseband, self.prf, [self.expected, witnesses[-1]]).centroid_hz
        if may_focus and source != "geometry" and verdict.confidence < ambiguity.CERTAIN:
            verdict = self._with_looks(guess, witnesses)
        if verdict.confidence > 0.5 and self.is_reachable(verdict.centroid_hz):
            return verdict
        fallback = (
            guess if self.is_reachable(guess) else ambiguity.resolve(baseband, self.prf, [self.expected]).centroid_hz
        )
        return ambiguity.resolve(baseband, self.prf, verdict.witnesses, fallback)

    def _with_looks(self, assumed: float, witnesses: list[Witness]) -> ambiguity.Verdict:
        """Focus a stretch at an assumed centroid, and let the registration of two looks correct it."""
        job, verdict = self.job, ambiguity.resolve(assumed, self.prf, witnesses)
        signal = signs.signal_memory(job, self.echoes, self.survey, WindowConfig())
        when = spectrogram.liveliest_time(self.spec)
        for _ in range(3):
            if not self.is_reachable(assumed):
                break
            try:
                where = self.settle(assumed).pointing
                drift, image = trials.look_drift(job, signal, where, when, job.config.azimuth_compression)
            except SarprocError:
                break  # this centroid cannot be focused; whether the final one can is for the run to say
            if drift is None:
                break
            verdict = ambiguity.resolve(
                assumed, self.prf, [*witnesses, autofocus.registration_witness(drift, image, assumed)]
            )
            if abs(verdict.centroid_hz - assumed) < self.prf / 2:
                break
            assumed = verdict.centroid_hz
        return verdict

    def _turns(self, trend: doppler.Trend, near_hz: float) -> float:
        """The whole PRFs, in Hz, that bring a trend nearest to `near_hz`."""
        return self.prf * round((near_hz - self._middle(trend)) / self.prf)

    def _middle(self, trend: doppler.Trend) -> float:
        return float(trend.at(self.echoes.mid_time, self.echoes.mid_range))


def find_pointing(job: Job, scene: Scene) -> Findings:
    config, inquiry = job.config.doppler, _Inquiry(job, scene)
    given, prf = job.config.attitude.source == "given", inquiry.prf
    if config.centroid_hz is not None:
        key, stated = "doppler.centroid_hz", config.centroid_hz
        if config.ambiguity not in (None, round(stated / prf)):
            raise ConfigError(
                f"{key}: is absolute, and {stated:g} Hz does not have doppler.ambiguity {config.ambiguity}"
            )
    elif config.ambiguity is not None:
        key, stated = "doppler.ambiguity", config.ambiguity * prf
    elif given:
        key, stated = "the given attitude", inquiry.expected.hz
    else:
        verdict = inquiry.verdict(may_focus=True)
        found = replace(inquiry.settle(verdict.centroid_hz), verdict=verdict)
        _warn_of_doubts(job, found, verdict)
        return found
    if not inquiry.is_reachable(stated):
        raise ConfigError(
            f"{key}: {stated:.0f} Hz is over {_REACH}° of attitude from the geometry's {inquiry.expected.hz:.0f} Hz"
        )

    # The config has its way, and the echoes check it.
    verdict, found = inquiry.verdict(may_focus=False), inquiry.settle(stated)
    heard = verdict.centroid_hz if verdict.confidence >= ambiguity.DOUBTFUL else found.centroid_hz
    heard = found.centroid_hz + prf * round((heard - found.centroid_hz) / prf)
    if given:
        found = replace(found, pointing=replace(found.pointing, beam=scene.nominal))
    offset = 0.0
    if config.centroid_hz is not None:
        offset = config.centroid_hz - found.centroid_hz
    elif config.ambiguity is not None and (given or not len(found.grid.hz)):
        offset = prf * (config.ambiguity - round(found.centroid_hz / prf))
    found = replace(found, pointing=replace(found.pointing, offset_hz=offset))
    tolerance = 0.1 * found.spectrogram.beam_band_hz + 3 * float(found.grid.sigma_hz.min(initial=np.inf))
    if abs(heard - found.centroid_hz) > tolerance:
        job.journal.warn(
            f"{key} puts the band at {found.centroid_hz:.0f} Hz, but the echoes' centroid is {heard:.0f} Hz"
        )
    elif not len(found.grid.hz) and not given and config.centroid_hz is None:
        _warn_of_doubts(job, found, verdict)
    return found


def _warn_of_doubts(job: Job, found: Findings, verdict: ambiguity.Verdict) -> None:
    if not len(found.grid.hz):
        job.journal.warn(
            f"the echoes show no Doppler centroid, only noise; the geometry's {found.centroid_hz:.0f} Hz was used."
            f" {_OVERRIDES}"
        )
        return
    if verdict.confidence < ambiguity.DOUBTFUL:
        job.journal.warn(
            f"the Doppler ambiguity is in doubt: {verdict.centroid_hz:.0f} Hz has a confidence of"
            f" {verdict.confidence:.0%}, against {verdict.runner_up_hz:.0f} Hz. A wrong one blurs the image and moves"
            f" it by kilometres; {_OVERRIDES}"
        )
    error = float(np.sum(found.grid.sigma_hz**-2.0) ** -0.5)
    if error > 0.03 * found.spectrogram.beam_band_hz:
        job.journal.warn(
            f"the echoes give the Doppler centroid only to ±{error:.0f} Hz; doppler.centroid_hz overrides it"
        )
    if not found.estimate.separable:
        km = np.ptp(found.spectrogram.ranges) / 1e3
        job.journal.warn(
            f"these echoes, over {km:.0f} km of slant range, cannot part yaw from pitch; the image does not suffer from"
            " that"
        )
