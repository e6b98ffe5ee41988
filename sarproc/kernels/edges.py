"""The smoothing and the gradients from which registration finds edges, in float32 pictures with NaN for no data."""

import numpy as np

from sarproc.kernels.jit import kernel
from sarproc.kernels.lanes import add_times


@kernel
def smooth(values: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    """With an odd number of taps along both axes. NaN where they leave the picture."""
    reach = len(taps) // 2
    rows, columns = values.shape
    out[:] = np.nan
    if columns <= 2 * reach:
        return
    down = np.empty(columns, np.float32)
    for y in range(reach, rows - reach):
        down[:] = 0
        for tap in range(len(taps)):
            add_times(values[y + tap - reach], taps[tap], down)
        inner = out[y, reach : columns - reach]
        inner[:] = 0
        for tap in range(len(taps)):
            add_times(down[tap:], taps[tap], inner)
