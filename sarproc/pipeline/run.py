"""One run, from a config to a product folder."""

import contextlib
import os
import re
from collections.abc import Mapping
from pathlib import Path
from shlex import quote
from typing import TYPE_CHECKING, Any

from sarproc.base import machine
from sarproc.base.errors import ConfigError, SarprocError
from sarproc.base.files import plain_name
from sarproc.base.numbers import GIGABYTE
from sarproc.base.parallel import Background
from sarproc.base.progress import Progress, Stopwatch, no_progress
from sarproc.config.loading import ConfigSource, input_files, load_config, with_keys
from sarproc.config.models import LEAST_MEMORY_GB, Config, InputConfig
from sarproc.datatypes.context import Context
from sarproc.pipeline.request import Request
from sarproc.products import provenance
from sarproc.products.publishing import publishing
from sarproc.stages import STAGES

if TYPE_CHECKING:
    from sarproc.products.product import Product


_EXTENSION = re.compile(r"\.[^\W_]{1,4}$")  # CEOS names hold dots of their own, as in H1.0__A.
_USABLE_MEMORY = 0.8  # A machine or container that is smaller than the default budget gives this share.
_WARMED_PER_RAW_BYTE = 3.2  # Fitted: a frame of 5-bit samples, each in a byte, is focused in a little more.
_MOST_WARMED = 0.45  # This share of the budget leaves room for the early stages.


def product_name(raw: Path) -> str:
    return raw.name if raw.is_dir() else _EXTENSION.sub("", plain_name(raw).name) or raw.name


def run(
    config: Config | ConfigSource,
    output: str | os.PathLike[str] | None = None,
    *,
    until: str | None = None,
    threads: int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> "Product":
    """Process a config, or the YAML file or dict that holds one, and open the product. Raises SarprocError.

    `output` and `threads` override the config. `until` names the last stage. `progress` is called with a
    task and its fraction done. Warnings and notes go to the logger "sarproc", and into the report.
    """
    stopwatch = Stopwatch()
    asked = config if isinstance(config, Config) else read_config(config)
    if until is not None and until not in STAGES:
        raise ConfigError(f"until: should be one of {', '.join(STAGES)}, not {until!r}")
    if until and STAGES.index(until) > STAGES.index(asked.last_stage):
        raise ConfigError(f"until: {until} needs orbit.path; orbit.effective_velocity_m_per_s gives no place")
    if threads is not None and threads < 1:
        raise ConfigError(f"threads: should be 1 or more, not {threads}")
    target = _target(asked, output)
    processing = asked.processing.replaced(threads=threads or asked.processing.threads, memory_gb=_budget_gb(asked))
    threads = Context(processing).threads
    config = with_keys(
        asked.replaced(processing=processing), {"processing.threads": threads, "output.directory": target}
    )

    with publishing(target, "report.json", overwrite, input_files(asked)) as staging, Background(threads) as background:
        request = Request(config, until or config.last_stage, target.name, staging)
        # The chores begin now, so that they run while the stages are imported.
        memory = machine.WarmMemory(_bytes_to_warm(request))
        background.start(lambda: memory.warm(background.abandoned))
        checksums = provenance.Checksums(background, config)
        checksums.begin(filter(Path.is_file, input_files(config)))
        with stopwatch.timed("start"):
            from sarproc.pipeline import chain
            from sarproc.pipeline.outputs import Outputs
            from sarproc.products.product import open_product

        scratch = staging.with_name("scratch")
        context = Context(
            config.processing, progress or no_progress, scratch=scratch, stopwatch=stopwatch, warm_memory=memory
        )
        outputs = Outputs(request, context, checksums, background)
        outputs.finish(chain.process(request, outputs, context), asked)
    return open_product(target)


def _budget_gb(config: Config) -> float:
    """Return the memory budget. The default gives way to a small machine, but what the config sets stands."""
    available = machine.memory_gb()
    if available is None or config.processing.gives("memory_gb"):
        return config.processing.memory_gb
    return min(config.processing.memory_gb, max(round(_USABLE_MEMORY * available, 2), LEAST_MEMORY_GB))


def _target(config: Config, output: str | os.PathLike[str] | None) -> Path:
    """Return the product's folder. Unless it is given, it is named after the input, in the working folder."""
    if given := output or config.output.directory:
        return Path(given).resolve()
    target = Path(product_name(config.input.source)).resolve()
    return target.with_name(f"{target.name}-product") if target == config.input.source.resolve() else target


def _bytes_to_warm(request: Request) -> int:
    """Guess what the focus will need, if it is that of a whole file of 5-bit samples."""
    raw = request.config.input
    is_part = raw.lines or raw.samples or request.config.geocoding.bounds_deg
    is_five_bit = raw.source.is_file() and raw.near_range_m is None and raw.source.suffix != ".h5"
    if is_part or not is_five_bit or not request.reaches("azimuth_compression"):
        return 0
    budget = request.config.processing.memory_gb * GIGABYTE
    return int(min(_WARMED_PER_RAW_BYTE * raw.source.stat().st_size, _MOST_WARMED * budget))


def read_config(source: ConfigSource, overrides: Mapping[str, Any] | None = None) -> Config:
    """Load a config as `load_config` does, with advice for those who name their data in its place."""
    try:
        return load_config(source, overrides)
    except ConfigError:
        if not isinstance(source, Mapping) and (advice := _instead_of_config(Path(source))):
            raise ConfigError(f"{source}: {advice}") from None
        raise


def _instead_of_config(path: Path) -> str | None:
    if path.suffix.lower() in (".yaml", ".yml") or not path.exists():
        return None
    from sarproc.readers import formats, unsupported_formats
    from sarproc.readers.scenes import find_frames

    if (path / "config.yaml").is_file():
        return f"is a folder, not a config. Type: sarproc run {quote(str(path / 'config.yaml'))}"
    with contextlib.suppress(SarprocError):
        raw = InputConfig(path=path)
        kind = "a focused image" if formats.recognise(find_frames(raw)[0], raw) == "slc" else "a raw file"
        return (
            f"is {kind}, not a config. Type: sarproc init {quote(str(path))} > my.yaml, and then: sarproc run my.yaml"
        )
    return unsupported_formats.identify(path)
