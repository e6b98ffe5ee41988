"""One run, from a config to a product folder."""

import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from sarproc.config.loading import dump_config, input_files, load_config
from sarproc.config.models import FORMAT_VERSION, Config
from sarproc.errors import ConfigError
from sarproc.journal import Journal
from sarproc.parallel import Background, core_count
from sarproc.pipeline.job import Job
from sarproc.products import folder, provenance
from sarproc.stages import STAGES
from sarproc.workspace import Workspace

if TYPE_CHECKING:
    from sarproc.products.product import Product


def product_name(raw: Path) -> str:
    """A raw file's name without a short extension; CEOS names hold dots of their own."""
    return raw.name if raw.is_dir() or len(raw.suffix) > 5 else raw.stem


def run(
    config: Config | str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    until: str | None = None,
    threads: int | None = None,
    overwrite: bool = False,
    progress: Callable[[str, float], None] | None = None,
) -> "Product":
    """Process a config, or the YAML file that holds one, and open the product. Raises SarprocError.

    `output` and `threads` override the config. `until` names the last stage. `progress` is called with a
    task and its fraction done. Warnings go to the logger "sarproc", and into the report.
    """
    started = time.perf_counter()
    config = config if isinstance(config, Config) else load_config(config)
    if until is not None and until not in STAGES:
        raise ConfigError(f"until: should be one of {', '.join(STAGES)}, not {until!r}")
    if threads is not None and threads < 1:
        raise ConfigError(f"threads: should be 1 or more, not {threads}")
    raw = config.input.path
    target = Path(output or config.output.directory or product_name(raw)).resolve()
    if target == raw.resolve() and not (output or config.output.directory):
        target = target.with_name(f"{target.name}-product")
    folder.require_outside(target, input_files(config))
    # Each thread has some 25 MB of scratch arrays, which the memory budget must cover.
    threads = min(threads or config.processing.threads or core_count(), max(2, int(4 * config.processing.memory_gb)))
    journal = Journal(progress) if progress else Journal()
    with folder.publishing(target, "report.json", overwrite) as staging, Background(threads) as background:
        # Both begin now, so that they run while the stages are imported.
        checksums, workspace = provenance.Checksums(background), Workspace(_expected_workspace(config, until))
        background.start(lambda: workspace.warm(background.abandoned))
        checksums.add(input_files(config))
        job = Job(config, staging, target.name, until or STAGES[-1], threads, journal, background, checksums, workspace)
        job.resolve("processing", threads=threads)
        job.resolve("output", directory=target)
        with journal.timed("start"):
            from sarproc.pipeline import focusing
        finish_page = _map(job) if focusing.make_slc(job) and job.reaches("multilook") else None
        with journal.timed("report"):
            inputs, versions = checksums.entries(), provenance.versions()
        report = {
            "format_version": FORMAT_VERSION,
            "until": job.until,
            "warnings": journal.warnings,
            "repairs": journal.repairs,
        }
        report |= job.report | {
            "inputs": inputs,
            "request_sha256": provenance.request_digest(config),
            "versions": versions,
        }
        report["timings_s"] = {
            k: round(s, 3) for k, s in (journal.timings_s | {"total": time.perf_counter() - started}).items()
        }
        report["peak_memory_gb"] = journal.peak_memory_gb
        (staging / "config.yaml").write_text(dump_config(job.config), encoding="utf-8")
        if finish_page:
            finish_page(report)
        folder.write_manifest(staging / "report.json", report)

    from sarproc.products.product import open_product

    return open_product(target)


def _map(job: Job) -> Callable[[dict], None] | None:
    with job.journal.timed("start"):
        from sarproc.pipeline import mapping
    return mapping.make_map(job)


def _expected_workspace(config: Config, until: str | None) -> float:
    """A guess at the bytes that focusing will need, from the size of a file of 5-bit samples."""
    raw = config.input
    whole_file = not (raw.lines or raw.samples) and raw.path.is_file()
    five_bit = raw.near_range_m is None and raw.path.suffix != ".h5"
    if until in STAGES[: STAGES.index("azimuth_compression")] or not (whole_file and five_bit):
        return 0
    return min(3.6 * raw.path.stat().st_size, (0.8 * config.processing.memory_gb - 0.4) * 1e9)
