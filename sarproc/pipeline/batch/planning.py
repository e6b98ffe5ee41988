"""From a batch's arguments to its jobs: their configs, their names and their shares of the machine."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sarproc.base import machine
from sarproc.base.compression import plain_name
from sarproc.config.models import LEAST_MEMORY_GB, Config
from sarproc.pipeline.batch.job import Job, owner_of
from sarproc.pipeline.request import read_config
from sarproc.pipeline.run import product_name

_SHARE_OF_MEMORY = 0.5  # Chosen: of the machine's, for all jobs together, unless the user says.


def configs_of(config: Path, overrides: dict[str, Any], raws: Sequence[Path]) -> list[Config]:
    """One for each scene. A shell's `swath.*` names one swath up to three times."""
    loaded = (read_config(config, overrides | {"input.path": raw.absolute()}) for raw in raws)
    by_path = {one.input.path: one for one in loaded}
    plain_names = {plain_name(path) for path in by_path}

    def is_companion(path: Path) -> bool:
        return path.suffix.lower() in (".hdr", ".dis") and path.with_suffix(".dat") in plain_names

    return [one for path, one in by_path.items() if not is_companion(plain_name(path))]


def job_count(config: Config, jobs: int | None, memory_gb: float | None, files: int) -> tuple[int, float]:
    """How many files run at once, and the memory budget of each."""
    each_gb = config.processing.memory_gb
    if memory_gb is None:
        available = None if config.processing.gives("memory_gb") else machine.memory_gb()
        memory_gb = each_gb if available is None else max(_SHARE_OF_MEMORY * available, LEAST_MEMORY_GB)
    affordable = int(memory_gb / each_gb)
    return max(1, min(jobs or machine.core_count(), affordable, files)), min(each_gb, memory_gb)


def plan(configs: list[Config], output: Path, overwrite: bool, local_share: tuple[int, float] | None) -> list[Job]:
    """`local_share` is what `job_count` gives. On a cluster it is None, and each worker's thread takes one file."""
    threads = max(1, machine.core_count() // local_share[0]) if local_share else 1
    jobs = []
    for config, name in zip(configs, product_names([config.input.path for config in configs]), strict=True):
        if local_share:
            config = config.replaced(processing=config.processing.replaced(memory_gb=local_share[1]))
        jobs.append(
            Job(config, _target(output, name, config.input.path), config.processing.threads or threads, overwrite)
        )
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
    # What still clashes lies in one folder, and differs in its extension.
    uses = Counter(names)
    return [
        name + raw.suffix.replace(".", "_") if uses[name] > 1 else name for raw, name in zip(raws, names, strict=True)
    ]


def _target(output: Path, name: str, raw: Path) -> Path:
    """Release 0.1.0 cut a name such as H1.0__A at its dot, and a product that it made is found again."""
    cut = output / Path(name).stem
    return cut if cut.name != name and not (output / name).exists() and owner_of(cut) == raw else output / name
