"""What a run was asked to do."""

from dataclasses import dataclass
from pathlib import Path

from sarproc.config.models import Config
from sarproc.stages import STAGES


@dataclass(frozen=True)
class Request:
    config: Config
    until: str  # the last stage
    name: str  # of the product
    folder: Path  # the hidden one that it is written in

    def reaches(self, stage: str) -> bool:
        return STAGES.index(self.until) >= STAGES.index(stage)
