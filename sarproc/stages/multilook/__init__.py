"""Stage 5, image memory to power with less speckle."""

from sarproc.stages.multilook.stage import run

__all__ = ["run"]
