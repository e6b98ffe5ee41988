"""The first half of a run: to `slc.h5`."""

import dataclasses
import shutil

import numpy as np

from sarproc.config.models import FORMAT_VERSION, AzimuthCompressionConfig, SensorConfig
from sarproc.errors import DataError
from sarproc.image import Image
from sarproc.pipeline import inputs, pointing, reporting, signs, trials
from sarproc.pipeline.job import Job
from sarproc.products.folder import require_space
from sarproc.products.slc import Slc, SlcWriter
from sarproc.radar import Apertures
from sarproc.readers import opening, orbits
from sarproc.stages import beam_lines, cleaning, spectrogram
from sarproc.stages.azimuth_compression import Focuser

_FOCUSING_SECTIONS = ("sensor", "orbit", "range_compression", "doppler", "attitude", "azimuth_compression")


def make_slc(job: Job) -> bool:
    """Leave `slc.h5` in the job's folder; False if the run stops before that."""
    journal = job.journal
    with journal.timed("reading"):
        if opening.recognise(job.config.input) == "slc":
            _reuse_slc(job)
            return True
        scene = inputs.open_scene(job)
    job.resolve("input", format=scene.raw.format, polarization=scene.raw.take.polarization)
    if not job.reaches("doppler"):
        _account(job, scene, cleaning.survey(scene.raw.echoes))
        return False
    with journal.timed("doppler"):
        found = pointing.find_pointing(job, scene)
        job.report |= reporting.pointing(found, scene.nominal, job.config)
    scene.raw.echoes = echoes = found.echoes
    job.resolve("input", conjugate=echoes.conjugate)
    job.config = job.config.replaced(sensor=SensorConfig(**dataclasses.asdict(echoes.sensor)))
    if not job.reaches("azimuth_compression"):
        _account(job, scene, found.survey)
        return False

    with journal.timed("beam_lines"):
        config = job.config.azimuth_compression
        signal = signs.signal_memory(job, echoes, found.survey, job.config.range_compression)
        image, apertures = _lay_out(job, scene, found.pointing, config)
    if config.autofocus:
        with journal.timed("autofocus"):
            config = trials.autofocused(job, signal, found.pointing, spectrogram.liveliest_time(found.spectrogram))
            image, apertures = _lay_out(job, scene, found.pointing, config)
    with journal.timed("beam_lines"):
        focuser = Focuser(signal, image, apertures, config, job.config.processing)
        job.resolve("azimuth_compression", bandwidth_hz=image.bandwidth)
        job.resolve("processing", block_lines=focuser.block_lines)
        job.report |= reporting.image(image)
    with journal.timed("slc_writing"), SlcWriter(job.folder / "slc.h5", image, job.reaches("multilook")) as writer:
        focuser.focus(range(image.lines), writer.write, job.workspace, journal)
        if not image.valid.any():
            raise DataError(f"{job.config.input.path}: so many lines are missing or blank that no aperture is usable")
        _account(job, scene, found.survey)
        _warn_of_holes(job, image, apertures, echoes.present)
        account = {"format_version": FORMAT_VERSION, "warnings": journal.warnings, "repairs": journal.repairs}
        writer.finish(job.config.model_dump(mode="json"), account | job.report)
    return True


def _lay_out(
    job: Job, scene: inputs.Scene, where: beam_lines.Pointing, config: AzimuthCompressionConfig
) -> tuple[Image, Apertures]:
    echoes, orbit = scene.raw.echoes, where.beam.orbit
    image, apertures = beam_lines.lay_out(echoes, where, config)
    times = np.r_[echoes.time(np.array([0, echoes.lines - 1])), image.time(np.array([0, image.lines - 1]))]
    orbits.require_cover(orbit, times.min(), times.max(), scene.orbit_source)
    pixels = image.lines * image.samples
    map_bytes = _map_bytes(job, image) or 2 * pixels * job.reaches("geocoding")
    require_space(job.folder, 8 * pixels + 1.4 * map_bytes + 1e7)
    return dataclasses.replace(image, polarization=scene.raw.take.polarization), apertures


def _map_bytes(job: Job, image: Image) -> float:
    corners = image.ground(np.array([[0], [image.lines]]), np.array([0, image.samples]), image.height)
    return inputs.require_mappable(job, image.sensor.elevation_beamwidth_deg, corners, image.lines * image.samples)


def _account(job: Job, scene: inputs.Scene, survey: cleaning.Survey) -> None:
    """Count the repairs, now that the lines have been read."""
    for repair, count in scene.raw.grid.repairs().items():
        job.journal.count(repair, count)
    removed = job.config.range_compression.remove_tones
    job.journal.count("tones_removed", len(survey.tones) * removed)
    if survey.tones and not removed:
        job.journal.warn(f"{len(survey.tones)} tones were left in, as range_compression.remove_tones asks")
    job.report |= reporting.raw(scene.raw, survey, job.config.input.start_time is not None) | {
        "spectra": job.report.get("spectra", {}) | reporting.range_spectrum(survey)
    }


def _warn_of_holes(job: Job, image: Image, apertures: Apertures, present: np.ndarray) -> None:
    missing, span = np.cumsum(~present), min(int(apertures.length), len(present) - 1)
    worst = (missing[span:] - missing[:-span]).max() / span
    if worst > 0.02:
        voided = job.journal.repairs.get("image_lines_voided", 0)
        job.journal.warn(
            f"{missing[-1]} lines are missing or blank, up to {worst:.0%} of an aperture, which dims targets and raises"
            " their sidelobes"
            + (f"; {voided} of {image.lines} image lines lack too much and were left empty" if voided else "")
        )


def _reuse_slc(job: Job) -> None:
    """Take a finished SLC, and its account of how it was focused, into the new product."""
    source = job.config.input.path
    slc, asked = Slc(source), job.config.model_dump(mode="json", exclude_defaults=True)
    asked["input"] = {name: value for name, value in asked["input"].items() if name not in ("path", "format")}
    changed = [
        f"{section}.{name}"
        for section in ("input", *_FOCUSING_SECTIONS)
        for name, value in asked.get(section, {}).items()
        if slc.config[section].get(name) != value
    ]
    for warning in slc.report["warnings"]:
        job.journal.warn(warning)
    if changed:
        job.journal.warn(f"{source.name} is focused already, so these keys have no effect: {', '.join(changed)}")
    job.journal.repairs |= slc.report["repairs"]
    job.report |= {name: part for name, part in slc.report.items() if name not in ("warnings", "repairs")}
    job.resolve("input", format="slc")
    if "height_m" not in job.config.geocoding.model_fields_set:
        job.resolve("geocoding", height_m=slc.image.height)
    require_space(job.folder, source.stat().st_size + 1.4 * _map_bytes(job, slc.image) + 1e7)
    shutil.copyfile(source, job.folder / "slc.h5")
