"""Stage 4, signal memory to image memory: a range-Doppler focus on the exact range history.

`beam_lines` lays out the image. `phase_history` has the physics of the focus, and `range_doppler` turns that into a
filter. `execution` cuts the work into blocks and runs it. `autofocus` may first correct Ω by map drift, and
`sharpness` checks the result.
"""

from sarproc.stages.azimuth_compression.autofocus import measure_map_drift
from sarproc.stages.azimuth_compression.beam_lines import require_aperture
from sarproc.stages.azimuth_compression.stage import FocusedImage, run

__all__ = ["FocusedImage", "measure_map_drift", "require_aperture", "run"]
