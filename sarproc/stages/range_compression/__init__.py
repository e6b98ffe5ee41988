"""Stage 1, echoes to signal memory: clean the lines, test the signs, and apply the chirp's matched filter.

`cleaning` takes out radio-frequency interference (RFI) and steps of gain, and finds gaps that no header shows. Steady
tones are notched in the `matched_filter` itself. `execution` has the passes over all lines.
"""

from sarproc.stages.range_compression.stage import run

__all__ = ["run"]
