"""The six stages, each a package with one `run`.

A stage takes typed data, its own section of the config and, optionally, a `Context`. It returns a frozen result.
It opens no file, knows no mission and imports no other stage.
"""

from importlib import import_module
from types import ModuleType

STAGES = ("range_compression", "doppler", "attitude", "azimuth_compression", "multilook", "geocoding")
__all__ = ["attitude", "azimuth_compression", "doppler", "geocoding", "multilook", "range_compression"]


def __getattr__(name: str) -> ModuleType:
    # Late imports keep `sarproc --help` quick, and a run that stops early need not load PROJ and GDAL.
    if name in STAGES:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
