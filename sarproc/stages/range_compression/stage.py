"""The stage's steps, in order."""

import dataclasses

from sarproc.base.messages import warning
from sarproc.config.models import RangeCompressionConfig
from sarproc.datatypes import report
from sarproc.datatypes.context import Context
from sarproc.datatypes.diagnostics import Diagnostics
from sarproc.datatypes.echoes import Echoes
from sarproc.datatypes.signal import DWELL_LINES, SignalMemory
from sarproc.dsp.spectrogram import spectrogram_of
from sarproc.stages.range_compression import signs
from sarproc.stages.range_compression.cleaning import gaps
from sarproc.stages.range_compression.cleaning.passes import clean
from sarproc.stages.range_compression.cleaning.steady_rfi import RawSpectra, sample_spectra
from sarproc.stages.range_compression.execution import CompressedSpectra
from sarproc.stages.range_compression.matched_filter import kept_band


def run(echoes: Echoes, config: RangeCompressionConfig | None = None, context: Context | None = None) -> SignalMemory:
    """Range-compress the echoes. No orbit is needed, but without one the sideband is not tested.

    The lines are only looked at now. They are cleaned and compressed when they are read.
    """
    config = config or RangeCompressionConfig()
    context = context or Context()

    with context.timed("cleaning"):
        cleaned = clean(echoes, config, context)
        echoes = cleaned.echoes
        sample = sample_spectra(echoes)
        chirp_evidence = signs.chirp_evidence(sample, echoes)

    # The sideband is tested on compressed lines, so with the chirp that fits.
    compressible = signs.with_likelier_chirp(echoes, chirp_evidence)
    spectra = _compressed(compressible, sample, config, context)
    sideband_evidence = None
    if echoes.nominal_beam and echoes.lines >= DWELL_LINES:
        sideband_evidence = signs.sideband_evidence(spectrogram_of(spectra, echoes.nominal_beam, context))
    check = signs.check(echoes, chirp_evidence, sideband_evidence)

    if check.contradictions:
        sample = sample_spectra(check.echoes)
        spectra = _compressed(check.echoes, sample, config, context)
    diagnostics = cleaned.diagnostics + _diagnostics(check, sample, config)
    diagnostics += Diagnostics(messages=gaps.about_breaks(cleaned.breaks, cleaned.correlation, check.echoes))
    return SignalMemory(spectra, context.announce(diagnostics))


def _compressed(
    echoes: Echoes, sample: RawSpectra, config: RangeCompressionConfig, context: Context
) -> CompressedSpectra:
    tones = sample.tones if config.remove_tones else ()
    return CompressedSpectra(
        echoes, config, kept_band(echoes.sensor, config.bandwidth_hz), tones, context.processing.fft
    )


def _diagnostics(check: signs.SignCheck, sample: RawSpectra, config: RangeCompressionConfig) -> Diagnostics:
    echoes = check.echoes
    messages = [warning("signs_contradicted", check.in_words)] if check.contradictions else []
    if sample.tones and not config.remove_tones:
        messages.append(
            warning("left_in", f"{len(sample.tones)} tones were left in, as range_compression.remove_tones asks")
        )
    sensor = dataclasses.asdict(echoes.sensor)
    raw = echoes.report.raw
    return Diagnostics(
        messages=tuple(messages),
        repairs={
            "signs_corrected": 0 if echoes.signs_are_stated else len(check.contradictions),
            "tones_removed": len(sample.tones) if config.remove_tones else 0,
        },
        resolved={"input.conjugate": echoes.conjugate} | {f"sensor.{key}": value for key, value in sensor.items()},
        report=report.Sections(
            sensor=echoes.sensor,
            raw=raw.model_copy(update={"conjugated": echoes.conjugate}) if raw else None,
            tones=list(sample.tones),
            signs=check.evidence,
            spectra=report.Spectra(range=sample.for_report()),
        ),
    )
