"""What one run is asked to do."""

from dataclasses import dataclass
from pathlib import Path

from sarproc.config.models import Config
from sarproc.stages import STAGES


@dataclass(frozen=True)
class Request:
    config: Config
    until: str  # The last stage to run.
    name: str  # The product's name.
    folder: Path  # The hidden folder in which the product is written.

    def reaches(self, stage: str) -> bool:
        return STAGES.index(self.until) >= STAGES.index(stage)

    @property
    def keeps_slc(self) -> bool:
        """A run that makes no map keeps the SLC, whatever the config says."""
        return self.config.output.keep_slc or not self.reaches("geocoding")
