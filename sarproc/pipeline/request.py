"""What a run was asked to do."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from shlex import quote
from typing import Any

from sarproc.base.errors import ConfigError, SarprocError
from sarproc.config.loading import ConfigSource, load_config
from sarproc.config.models import Config, InputConfig
from sarproc.stages import STAGES


@dataclass(frozen=True)
class Request:
    config: Config
    until: str  # the last stage
    name: str  # of the product
    folder: Path  # the hidden one that it is written in

    def reaches(self, stage: str) -> bool:
        return STAGES.index(self.until) >= STAGES.index(stage)

    @property
    def keeps_slc(self) -> bool:
        """A run that makes no map keeps it, whatever the config says."""
        return self.config.output.keep_slc or not self.reaches("geocoding")


def read_config(source: ConfigSource, overrides: Mapping[str, Any] | None = None) -> Config:
    """`load_config`, with a word for those who name their data where its config belongs."""
    try:
        return load_config(source, overrides)
    except ConfigError:
        if not isinstance(source, Mapping) and (advice := _instead_of_config(Path(source))):
            raise ConfigError(f"{source}: {advice}") from None
        raise


def _instead_of_config(path: Path) -> str | None:
    if path.suffix.lower() in (".yaml", ".yml") or not path.exists():
        return None
    from sarproc.readers import foreign, formats

    if (path / "config.yaml").is_file():
        return f"is a folder, not a config. Type: sarproc run {quote(str(path / 'config.yaml'))}"
    with contextlib.suppress(SarprocError):
        kind = "a focused image" if formats.recognise(InputConfig(path=path)) == "slc" else "a raw file"
        return (
            f"is {kind}, not a config. Type: sarproc init {quote(str(path))} > my.yaml, and then: sarproc run my.yaml"
        )
    return foreign.identify(path)
