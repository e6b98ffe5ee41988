"""Stage 3, the attitude: pitch and yaw from the Doppler centroid, and roll from the power across the swath."""

from sarproc.stages.attitude.stage import run

__all__ = ["run"]
