"""sarproc: raw stripmap SAR echoes to a zero-Doppler complex image and a map.

The names in `__all__` are the public interface. Everything else may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sarproc.errors import ConfigError, DataError, SarprocError

if TYPE_CHECKING:
    from sarproc import geometry
    from sarproc.config.loading import load_config
    from sarproc.pipeline.run import run
    from sarproc.products.product import open_product

__version__ = "0.1.0"
__all__ = ["ConfigError", "DataError", "SarprocError", "geometry", "load_config", "open_product", "run"]

_HOMES = {"load_config": "config.loading", "run": "pipeline.run", "open_product": "products.product"}


def __getattr__(name: str) -> Any:
    # Late imports keep `sarproc --help` quick.
    if name == "geometry":
        return import_module("sarproc.geometry")
    if name in _HOMES:
        return getattr(import_module(f"sarproc.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'sarproc' has no attribute {name!r}")
