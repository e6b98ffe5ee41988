"""One config over many raw files. Each is a `job`, which the `workers` do. Finished products are kept."""

import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from sarproc.base.errors import ConfigError
from sarproc.base.files import plain_name, replacing
from sarproc.base.progress import Progress, log
from sarproc.config.models import FORMAT_VERSION, Config
from sarproc.pipeline.batch.job import Job, Outcome, owner_of
from sarproc.pipeline.batch.workers import Workers
from sarproc.pipeline.run import product_name, read_config
from sarproc.products import publishing
from sarproc.products.publishing import clear_debris

_SUMMARY_EVERY_S = 1  # Writing it more often would grow as the square of the inputs.
_STATUSES = ("done", "skipped", "failed", "pending")


def run_batch(
    configs: list[Config], output: Path, workers: Workers, overwrite: bool, progress: Progress
) -> dict[str, Any]:
    """Run the jobs, and return their summary. `summary.json` is kept up to date meanwhile, with any earlier jobs."""
    from sarproc.products.page import overview

    summary_path = output.resolve() / "summary.json"
    earlier = {outcome["input"]: outcome for outcome in read_summary(summary_path).get("jobs", [])}
    planned = plan(configs, summary_path.parent, overwrite, earlier)
    summary_path.parent.mkdir(parents=True, exist_ok=True)
    outcomes = {job.target: job.outcome("pending") for job in planned}
    written_at = 0.0

    def all_outcomes() -> list[Outcome]:
        inputs = {outcome["input"] for outcome in outcomes.values()}
        # A job that was refused a folder must not take the place of that folder's product.
        others = [outcome for outcome in earlier.values() if outcome["input"] not in inputs]
        made = {outcome["name"] for outcome in outcomes.values() if outcome["product"]}
        return [*(one for one in others if one["name"] not in made), *outcomes.values()]

    progress("Batch", 0.0)
    try:
        with closing(workers.outcomes(planned)) as running:
            for count, (job, outcome) in enumerate(running, 1):
                outcomes[job.target] = outcome
                tell(job, outcome)
                progress("Batch", count / len(planned))
                if outcome["status"] == "done" or time.monotonic() > written_at + _SUMMARY_EVERY_S:
                    write_summary(summary_path, summary_of(all_outcomes()))
                    written_at = time.monotonic()
    finally:
        write_summary(summary_path, summary_of(all_outcomes()))
        overview.of_batch(summary_path.parent, all_outcomes())
    return summary_of(list(outcomes.values()))


def tell(job: Job, outcome: Outcome) -> None:
    name = outcome["name"]
    if outcome["error"]:
        clear_debris(job.target)
        log.info(f"{name}: {outcome['status']}: {outcome['error']}")
        return
    log.info(f"{name}: {outcome['status']}" + ("" if outcome["product"] else f": {outcome['reason']}"))
    if outcome["status"] == "done":
        for warning in outcome["warnings"]:
            log.warning(f"{name}: {warning}")


def summary_of(outcomes: list[Outcome], key: str = "jobs") -> dict[str, Any]:
    tally = Counter(outcome["status"] for outcome in outcomes)
    summary: dict[str, Any] = {"software": "sarproc", "format_version": FORMAT_VERSION}
    return summary | {status: tally[status] for status in _STATUSES} | {key: outcomes}


def read_summary(path: Path) -> dict[str, Any]:
    """Return what an earlier run has left, which may be nothing."""
    summary = publishing.read_manifest(path) if path.exists() else {}
    if summary is None:
        raise ConfigError(f"{path}: exists and was not written by sarproc")
    return summary


def write_summary(path: Path, summary: dict[str, Any]) -> None:
    with replacing(path) as partial:
        publishing.write_json(partial, summary)


def configs_of(config: Path, overrides: dict[str, Any], raws: Sequence[Path]) -> list[Config]:
    """Return a config for each scene."""
    loaded = (read_config(config, overrides | {"input.path": raw.absolute()}) for raw in raws)
    by_path = {one.input.path: one for one in loaded}
    return [by_path[path] for path in without_companions(list(by_path))]


def without_companions(raws: Sequence[Path]) -> list[Path]:
    """A shell's `swath.*` names one swath up to three times."""
    plain_names = {plain_name(path) for path in raws}

    def is_companion(path: Path) -> bool:
        return path.suffix.lower() in (".hdr", ".dis") and path.with_suffix(".dat") in plain_names

    return [path for path in raws if not is_companion(plain_name(path))]


def plan(configs: list[Config], output: Path, overwrite: bool, earlier: dict[str, Outcome]) -> list[Job]:
    jobs = []
    for config, name in zip(configs, product_names([config.input.path for config in configs]), strict=True):
        if (made := earlier.get(str(config.input.path))) and made["product"]:
            name = made["name"]  # Its name may have come from a clash with a file that is not in this batch.
        jobs.append(Job(config, _target(output, name, config.input.path), overwrite))
    return jobs


def product_names(raws: list[Path]) -> list[str]:
    """A product is named after its input; where names clash, after as many of its folders as it takes."""
    names = [product_name(raw) for raw in raws]
    for depth in range(max(len(raw.parents) for raw in raws)):
        folders_of_name = defaultdict(set)
        for raw, name in zip(raws, names, strict=True):
            folders_of_name[name].add(raw.parent)
        for index, raw in enumerate(raws):
            if len(folders_of_name[names[index]]) > 1 and depth < len(raw.parents) - 1:
                names[index] = f"{raw.parents[depth].name}_{names[index]}"
    # What still clashes lies in one folder, and differs in one or two extensions.
    uses = Counter(names)
    names = [name + raw.suffix.replace(".", "_") * (uses[name] > 1) for raw, name in zip(raws, names, strict=True)]
    uses = Counter(names)
    return [raw.name.replace(".", "_") if uses[name] > 1 else name for raw, name in zip(raws, names, strict=True)]


def _target(output: Path, name: str, raw: Path) -> Path:
    """The first release cut a name such as H1.0__A at its dot, and a product that it made is found again."""
    cut = output / Path(name).stem
    return cut if cut.name != name and not (output / name).exists() and owner_of(cut) == raw else output / name
