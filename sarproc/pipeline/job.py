"""The state that the parts of a run share."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sarproc.config.models import Config
from sarproc.journal import Journal
from sarproc.parallel import Background
from sarproc.products.provenance import Checksums
from sarproc.stages import STAGES
from sarproc.workspace import Workspace


@dataclass
class Job:
    config: Config  # becomes the resolved config as the run settles what was left open
    folder: Path  # to write in
    name: str
    until: str
    threads: int
    journal: Journal
    background: Background
    checksums: Checksums
    workspace: Workspace
    report: dict[str, Any] = field(default_factory=dict)

    def reaches(self, stage: str) -> bool:
        return STAGES.index(self.until) >= STAGES.index(stage)

    def resolve(self, section: str, **keys: Any) -> None:
        self.config = self.config.replaced(**{section: getattr(self.config, section).replaced(**keys)})
