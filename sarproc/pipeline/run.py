"""One run, from a config to a product folder."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from sarproc.base.errors import ConfigError
from sarproc.base.log import Progress, no_progress
from sarproc.base.numbers import GIGABYTE
from sarproc.base.parallel import Background
from sarproc.base.stopwatch import Stopwatch
from sarproc.base.workspace import Workspace
from sarproc.config.loading import as_config, input_files, with_keys
from sarproc.config.models import Config
from sarproc.datatypes.context import Context
from sarproc.pipeline.request import Request
from sarproc.products import folder, provenance
from sarproc.stages import STAGES

if TYPE_CHECKING:
    from sarproc.products.product import Product

_LONGEST_SUFFIX = 5  # Chosen: characters, with the dot. CEOS names hold dots of their own.
_WORKSPACE_A_RAW_BYTE = 3.6  # Fitted: to a frame of 5-bit samples, each in a byte.
# Chosen: a little less than a block may take, so that warming never breaks the budget.
_WARMED_SHARE = 0.8
_UNWARMED_GB = 0.4


def product_name(raw: Path) -> str:
    """A raw file's name without its extension."""
    return raw.name if raw.is_dir() or len(raw.suffix) > _LONGEST_SUFFIX else raw.stem


def run(
    config: Config | str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    until: str | None = None,
    threads: int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> "Product":
    """Process a config, or the YAML file that holds one, and open the product. Raises SarprocError.

    `output` and `threads` override the config. `until` names the last stage. `progress` is called with a
    task and its fraction done. Warnings go to the logger "sarproc", and into the report.
    """
    stopwatch = Stopwatch()
    asked = as_config(config)
    if until is not None and until not in STAGES:
        raise ConfigError(f"until: should be one of {', '.join(STAGES)}, not {until!r}")
    if threads is not None and threads < 1:
        raise ConfigError(f"threads: should be 1 or more, not {threads}")
    target = _target(asked, output)
    folder.require_outside(target, input_files(asked))
    threads = Context(asked.processing.replaced(threads=threads or asked.processing.threads)).threads
    config = with_keys(asked, {"processing.threads": threads, "output.directory": target})

    with folder.publishing(target, "report.json", overwrite) as staging, Background(threads) as background:
        request = Request(config, until or STAGES[-1], target.name, staging)
        # Both begin now, so that they run while the stages are imported.
        workspace = Workspace(_expected_workspace_bytes(request))
        background.start(lambda: workspace.warm(background.abandoned))
        checksums = provenance.Checksums(background)
        checksums.add(input_files(config))
        with stopwatch.timed("start"):
            from sarproc.pipeline import chain
            from sarproc.pipeline.outputs import Outputs
            from sarproc.products.product import open_product

        context = Context(config.processing, progress or no_progress, stopwatch=stopwatch, workspace=workspace)
        outputs = Outputs(request, context, background, checksums)
        outputs.finish(chain.process(request, outputs, context), asked)
    return open_product(target)


def _target(config: Config, output: str | os.PathLike[str] | None) -> Path:
    """The product's folder: as given, or else named after the input in the working folder."""
    if given := output or config.output.directory:
        return Path(given).resolve()
    target = Path(product_name(config.input.path)).resolve()
    return target.with_name(f"{target.name}-product") if target == config.input.path.resolve() else target


def _expected_workspace_bytes(request: Request) -> float:
    """A guess at what focusing will need, from the size of the file; 0 where that says little."""
    raw = request.config.input
    whole_file = not (raw.lines or raw.samples) and raw.path.is_file()
    five_bit = raw.near_range_m is None and raw.path.suffix != ".h5"
    if not (request.reaches("azimuth_compression") and whole_file and five_bit):
        return 0
    within_budget = (_WARMED_SHARE * request.config.processing.memory_gb - _UNWARMED_GB) * GIGABYTE
    return min(_WORKSPACE_A_RAW_BYTE * raw.path.stat().st_size, within_budget)
