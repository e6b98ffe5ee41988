"""Stage 2, the Doppler centroid from the echoes.

1. `correlation` gives a first baseband centroid by the ACCC, which is known only modulo the PRF.
2. `ambiguity` finds the multiple of the PRF, from the geometry, from MLCC and from a trial focus.
3. `tracking` measures the centroid in cells, free of the bias that the scene's contrast gives the first one.
"""

from sarproc.stages.doppler.stage import run

__all__ = ["run"]
