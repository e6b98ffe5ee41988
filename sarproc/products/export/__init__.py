"""The complex image in the formats that other programs read. Each format's module has `SUFFIXES` and `write`."""

import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

from sarproc.base.errors import ConfigError, SarprocError
from sarproc.base.machine import require_space
from sarproc.base.progress import Progress, ProgressSpan
from sarproc.products.product import Product, open_product
from sarproc.products.publishing import WORKPLACE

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
    with _whole_files(stem, exporter.SUFFIXES, exporter.PIXEL_BYTES * pixels, overwrite) as hidden_stem:
        exporter.write(product, hidden_stem, done, **options)
    return _files(stem, exporter.SUFFIXES)


def _name(product: Product) -> str:
    """Return the name of the product's folder, in letters that GMTSAR's scripts and NITF's headers can take."""
    path = product.path.resolve()
    name = path.name if path.is_dir() else path.parent.name if path.name == "slc.h5" else path.stem
    return re.sub(r"[^A-Za-z0-9_.+-]", "_", name)[:_LONGEST_NAME]


def _files(stem: Path, suffixes: Sequence[str]) -> list[Path]:
    return [Path(f"{stem}{suffix}") for suffix in suffixes]


@contextmanager
def _whole_files(stem: Path, suffixes: Sequence[str], size: int, overwrite: bool) -> Iterator[Path]:
    """Yield a stem in a hidden folder. If all goes well its files are moved in, and the last marks them whole."""
    folder = stem.parent
    targets = _files(stem, suffixes)
    if folder.exists() and not folder.is_dir():
        raise ConfigError(f"{folder}: exists and is not a folder")
    if not overwrite and (existing := [path for path in targets if path.exists()]):
        raise ConfigError(f"{existing[0]}: exists already; --overwrite replaces it")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        require_space(folder, size, "--output")
        with tempfile.TemporaryDirectory(prefix=f"{WORKPLACE}-", dir=folder) as hidden:
            yield Path(hidden, stem.name)
            targets[-1].unlink(missing_ok=True)
            for target in targets:
                Path(hidden, target.name).replace(target)
    except OSError as error:
        raise SarprocError(f"{folder}: cannot be written: {error.strerror or error}") from None
