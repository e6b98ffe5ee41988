"""A batch: a job for each raw file, and the summary and the page of all that its folder holds."""

import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from sarproc.base.progress import Progress
from sarproc.config.models import Config
from sarproc.pipeline.batch.identity import input_of
from sarproc.pipeline.batch.job import Job, Outcome
from sarproc.pipeline.batch.listing import listing_of, read_listing, tell
from sarproc.pipeline.batch.workers import Workers
from sarproc.pipeline.run import product_name, read_config
from sarproc.products import upgrades
from sarproc.products.manifests import write_json
from sarproc.products.page import overview
from sarproc.products.publishing import owning
from sarproc.readers.scenes import without_companions

_SUMMARY = "summary.json"
_SUMMARY_EVERY_S = 1  # Writing it more often would grow as the square of the inputs.
_SUMMARY_WAIT_S = 600  # Batches may share a folder, and take turns at its summary.


def run_batch(
    configs: list[Config], output: Path, workers: Workers, overwrite: bool, progress: Progress
) -> dict[str, Any]:
    """Run the jobs, and return their summary. `summary.json` is kept up to date meanwhile, with any earlier jobs."""
    folder = output.resolve()
    with owning(folder / _SUMMARY, _SUMMARY_WAIT_S):
        earlier = {outcome["input"]: outcome for outcome in read_listing(folder / _SUMMARY, "jobs")["jobs"]}
    planned = plan(configs, folder, overwrite, earlier)
    folder.mkdir(parents=True, exist_ok=True)
    outcomes = {job.target: job.unfinished() for job in planned}
    written_at = 0.0
    progress("Batch", 0.0)
    try:
        with closing(workers.outcomes(planned)) as running:
            for count, (job, outcome) in enumerate(running, 1):
                outcomes[job.target] = outcome
                tell(job, outcome)
                progress("Batch", count / len(planned))
                if outcome["status"] == "done" or time.monotonic() > written_at + _SUMMARY_EVERY_S:
                    _save(folder, list(outcomes.values()), with_page=False)
                    written_at = time.monotonic()
    finally:
        _save(folder, list(outcomes.values()), with_page=True)
    return listing_of(list(outcomes.values()), "jobs", folder)


def _save(folder: Path, outcomes: list[Outcome], with_page: bool) -> None:
    """List these outcomes after those of other commands, whose product or input is still there."""
    inputs = {outcome["input"] for outcome in outcomes}
    made = {outcome["name"] for outcome in outcomes if outcome["product"]}
    with owning(folder / _SUMMARY, _SUMMARY_WAIT_S) as work:
        others = [
            one
            for one in read_listing(folder / _SUMMARY, "jobs")["jobs"]
            if one["input"] not in inputs and one["name"] not in made and Path(one["product"] or one["input"]).exists()
        ]
        write_json(work.new / _SUMMARY, listing_of(others + outcomes, "jobs", folder))
        pages = overview.of_batch(folder, others + outcomes, work.new) if with_page else []
        work.publish([_SUMMARY, *pages])


def configs_of(config: Path, overrides: dict[str, Any], raws: Sequence[Path]) -> list[Config]:
    """Return a config for each scene."""
    loaded = (read_config(config, overrides | {"input.path": raw.absolute()}) for raw in raws)
    by_path = {one.input.source: one for one in loaded}
    return [by_path[path] for path in without_companions(list(by_path))]


def plan(configs: list[Config], output: Path, overwrite: bool, earlier: dict[str, Outcome]) -> list[Job]:
    jobs = []
    for config, name in zip(configs, product_names([config.input.source for config in configs]), strict=True):
        if (made := earlier.get(str(config.input.source))) and made["product"]:
            name = made["name"]  # Its name may have come from a clash with a file that is not in this batch.
        jobs.append(Job(config, _target(output, name, config.input.source), overwrite))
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
    names = [
        name + raw.suffix.replace(".", "_") if uses[name] > 1 else name for raw, name in zip(raws, names, strict=True)
    ]
    uses = Counter(names)
    return [raw.name.replace(".", "_") if uses[name] > 1 else name for raw, name in zip(raws, names, strict=True)]


def _target(output: Path, name: str, raw: Path) -> Path:
    """A product that an earlier release named otherwise is found again."""
    cut = output / upgrades.name_in_batch(name)
    return cut if cut.name != name and not (output / name).exists() and input_of(cut) == raw else output / name
