"""Trial focusing of a short stretch in memory, for the ambiguity and for autofocus."""

import numpy as np

from sarproc.config.models import AzimuthCompressionConfig
from sarproc.image import Image
from sarproc.journal import Journal
from sarproc.pipeline.job import Job
from sarproc.radar import SignalMemory
from sarproc.stages import autofocus, beam_lines
from sarproc.stages.azimuth_compression import Focuser

_LINES = 4096
_NEGLIGIBLE_RAD = 0.1  # of quadratic phase at the band's edges


def look_drift(
    job: Job, signal: SignalMemory, pointing: beam_lines.Pointing, near_time: float, config: AzimuthCompressionConfig
) -> tuple[autofocus.Drift | None, Image]:
    """How two looks register on the ground that is lit around `near_time`."""
    config = config.replaced(window="none", compensate_pattern=True)
    image, apertures = beam_lines.lay_out(signal.echoes, pointing, config)
    processing = job.config.processing
    count = min(_LINES, image.lines, int(0.12e9 * processing.memory_gb / (8 * image.samples)))
    centre = np.searchsorted(apertures.spans.mean(1), (near_time - signal.echoes.start_time) * image.sensor.prf_hz)
    first = int(np.clip(centre - count // 2, 0, image.lines - count))
    pixels = np.zeros((count, image.samples), np.complex64)

    def keep(line: int, sample: int, strip: np.ndarray) -> None:
        pixels[line - first : line - first + len(strip), sample : sample + strip.shape[1]] = strip[
            :, : image.samples - sample
        ]

    smaller = processing.replaced(block_lines=None, memory_gb=processing.memory_gb - pixels.nbytes / 1e9)
    Focuser(signal, image, apertures, config, smaller).focus(
        range(first, first + count), keep, job.workspace, Journal(job.journal.progress), "Trial focus"
    )
    return autofocus.measure(pixels, first, image, job.threads), image


def autofocused(
    job: Job, signal: SignalMemory, pointing: beam_lines.Pointing, near_time: float
) -> AzimuthCompressionConfig:
    """The config with the velocity offset that the echoes call for, if they call for one."""
    start = config = job.config.azimuth_compression
    sigma = None
    for _ in range(5):
        drift, image = look_drift(job, signal, pointing, near_time, config)
        if drift is None:
            config, sigma = start, None  # a correction that leaves no match behind was none
            break
        error, sigma = autofocus.velocity_error(drift, image)
        negligible = autofocus.velocity_for_phase(_NEGLIGIBLE_RAD, image)
        if config is start and abs(error) < max(3 * sigma, negligible):
            break
        config = config.replaced(
            velocity_offset_m_per_s=float(np.clip(config.velocity_offset_m_per_s + error, -500, 500))
        )
        if abs(error) < max(sigma, negligible):
            break
    if sigma and abs(config.velocity_offset_m_per_s - start.velocity_offset_m_per_s) < 3 * sigma:
        config = start
    change = config.velocity_offset_m_per_s - start.velocity_offset_m_per_s
    job.report["autofocus"] = {"evidence": sigma is not None, "correction_m_per_s": change, "sigma_m_per_s": sigma}
    if sigma is None:
        job.journal.warn("autofocus found too little contrast in the scene, and left Ω as it was")
    return config
