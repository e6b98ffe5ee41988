"""sarproc: raw stripmap SAR echoes to a zero-Doppler complex image and a map.

The names in `__all__` are the public interface. Everything else may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sarproc.base.errors import ConfigError, DataError, SarprocError

if TYPE_CHECKING:
    from sarproc import geometry, stages
    from sarproc.config.loading import load_config
    from sarproc.datatypes.centroid import Centroid
    from sarproc.datatypes.context import Context
    from sarproc.datatypes.echoes import Echoes
    from sarproc.pipeline.chain import trial_focus
    from sarproc.pipeline.run import run
    from sarproc.products.product import open_product
    from sarproc.products.slc import open_slc
    from sarproc.readers.opening import open_raw
    from sarproc.readers.terrain.opening import open_terrain

__version__ = "0.3.0"
__all__ = [
    "Centroid",
    "ConfigError",
    "Context",
    "DataError",
    "Echoes",
    "SarprocError",
    "geometry",
    "load_config",
    "open_product",
    "open_raw",
    "open_slc",
    "open_terrain",
    "run",
    "stages",
    "trial_focus",
]

_MODULE_OF = {
    "Centroid": "datatypes.centroid",
    "Context": "datatypes.context",
    "Echoes": "datatypes.echoes",
    "load_config": "config.loading",
    "open_product": "products.product",
    "open_raw": "readers.opening",
    "open_slc": "products.slc",
    "open_terrain": "readers.terrain.opening",
    "run": "pipeline.run",
    "trial_focus": "pipeline.chain",
}


def __getattr__(name: str) -> Any:
    # Late imports keep `sarproc --help` quick.
    if name in ("geometry", "stages"):
        return import_module(f"sarproc.{name}")
    if name in _MODULE_OF:
        return getattr(import_module(f"sarproc.{_MODULE_OF[name]}"), name)
    raise AttributeError(f"module 'sarproc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
