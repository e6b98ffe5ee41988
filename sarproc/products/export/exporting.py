"""Running one format's module, and putting its files in place."""

import re
from functools import partial
from importlib import import_module
from pathlib import Path

from sarproc.base.errors import ConfigError
from sarproc.base.files import begins_with
from sarproc.base.machine import require_space
from sarproc.base.progress import Progress, ProgressSpan
from sarproc.products.product import Product, open_product
from sarproc.products.publishing import publishing_files

_LONGEST_NAME = 100  # Source: GMTSAR holds a file's name in 128 bytes.


def export(
    source: Path, to: str, output: Path, overwrite: bool, progress: Progress, **options: float | None
) -> list[Path]:
    """Write the complex image of the product at `source` in the format `to`. Returns the files."""
    options = {name: value for name, value in options.items() if value is not None}
    if options and to != "gmtsar":
        raise ConfigError(f"--{next(iter(options)).replace('_', '-')}: is only for --format gmtsar")
    product = open_product(source)
    product.geometry.require_place()
    pixels = product.shape[0] * product.shape[1]
    stem = output / _name(product)
    done = ProgressSpan(progress, "Exporting")
    product.repeat_warnings()  # Neither format has a place for them.

    try:
        exporter = import_module(f"sarproc.products.export.{to}")
    except ModuleNotFoundError as error:
        raise ConfigError(f'--format {to}: needs {error.name}; in the clone, type: pip install ".[{to}]"') from None
    files = [Path(f"{stem}{suffix}") for suffix in exporter.SUFFIXES]
    with publishing_files(files, partial(begins_with, exporter.MARK), overwrite) as folder:
        require_space(folder, exporter.PIXEL_BYTES * pixels, "--output")
        exporter.write(product, folder / stem.name, done, **options)
    return files


def _name(product: Product) -> str:
    """Return the name of the product's folder, in letters that GMTSAR's scripts and NITF's headers can take."""
    path = product.path.resolve()
    name = path.name if path.is_dir() else path.parent.name if path.name == "slc.h5" else path.stem
    return re.sub(r"[^A-Za-z0-9_.+-]", "_", name)[:_LONGEST_NAME]
