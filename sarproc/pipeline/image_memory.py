"""Where the complex image is kept while it is mapped, and the `slc.h5` that the product gets.

The later stages read it many times, so it is never read from a compressed file.
"""

import shutil
from dataclasses import replace
from pathlib import Path

from sarproc.base.numbers import GIGABYTE
from sarproc.config.loading import with_keys
from sarproc.config.models import Config
from sarproc.datatypes.context import Context
from sarproc.datatypes.image import Image
from sarproc.pipeline import preflight
from sarproc.pipeline.request import Request
from sarproc.products.slc import SlcFile, create_slc
from sarproc.report.diagnostics import Diagnostics
from sarproc.stages.azimuth_compression import FocusedImage

_FOCUSING_SECTIONS = ("input", "sensor", "orbit", "range_compression", "doppler", "attitude", "azimuth_compression")
_MAPPING_GB = 0.6  # Fitted: to the resident memory of Python, the libraries and a frame's map on level ground.


def store(image: FocusedImage, diagnostics: Diagnostics, request: Request, context: Context) -> Image:
    """Focus the image. Returns it as it is read back, with the account of all the `results` that led to it."""
    is_held = _can_be_held(image, request)
    preflight.check_image(image.geometry, request, needs_file=not is_held)
    if is_held:
        return replace(image.held(), diagnostics=diagnostics)

    is_final = request.keeps_slc and not request.config.output.compress
    path = request.folder / "slc.h5" if is_final else _scratch_file(context)
    with context.timed("slc_writing"):
        config = with_keys(request.config, diagnostics.resolved).model_dump(mode="json")
        read_again = request.reaches("multilook") or not is_final
        image.stream(create_slc(path, image.geometry, config, diagnostics.findings(), read_again).write)
        stored = SlcFile(path)
        if request.keeps_slc and not is_final:
            stored.write_compressed(request.folder / "slc.h5", context)
        return replace(stored.image, diagnostics=diagnostics)


def reopen(request: Request, context: Context) -> Image:
    """The finished SLC that is the input, with its account of how it was focused. The new product gets a copy."""
    config = request.config
    with context.timed("reading"):
        source = SlcFile(config.input.path)
        resolved: dict[str, object] = {"input.format": "slc"}
        if config.geocoding.height_is_assumed and not source.image.height_is_assumed:
            resolved["geocoding.height_m"] = source.geometry.height
        warnings = source.diagnostics.warnings + _idle_keys(config, source)
        diagnostics = context.announce(replace(source.diagnostics, warnings=warnings, resolved=resolved, files=()))
        preflight.check_image(source.geometry, request, needs_file=request.keeps_slc or not source.is_plain)

        if request.keeps_slc and config.output.compress and source.is_plain:
            source.write_compressed(request.folder / "slc.h5", context)
        elif request.keeps_slc:
            source = SlcFile(Path(shutil.copyfile(source.path, request.folder / "slc.h5")))
        if not source.is_plain and request.reaches("multilook"):
            source = source.write_plain(_scratch_file(context), context)
        return replace(source.image, diagnostics=diagnostics)


def _can_be_held(image: FocusedImage, request: Request) -> bool:
    """Whether it can stay in the memory that it is focused in. A DEM or a reference needs that memory."""
    config = request.config
    fits = image.focuser.held_bytes / GIGABYTE + _MAPPING_GB <= config.processing.memory_gb
    return fits and not (request.keeps_slc or config.geocoding.dem or config.geocoding.reference)


def _scratch_file(context: Context) -> Path:
    assert context.scratch is not None
    context.scratch.mkdir(exist_ok=True)
    return context.scratch / "slc.h5"


def _idle_keys(config: Config, slc: SlcFile) -> tuple[str, ...]:
    """A warning, if the config asks for another focus than the one that was made."""
    asked = config.model_dump(mode="json", exclude_defaults=True)
    differing = [
        f"{section}.{name}"
        for section in _FOCUSING_SECTIONS
        for name, value in asked.get(section, {}).items()
        if slc.config[section].get(name) != value
    ]
    idle = [key for key in differing if key not in ("input.path", "input.format")]
    return (f"{slc.path.name} is focused already, so these keys have no effect: {', '.join(idle)}",) if idle else ()
