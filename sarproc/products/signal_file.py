"""`signal.h5`: the range-compressed lines. docs/products.md describes the layout."""

from pathlib import Path

import h5py

from sarproc.datatypes.context import Context
from sarproc.datatypes.signal import SignalMemory
from sarproc.products.hdf5 import ArrayWriter, add_scale, describe_radar, label, seconds_since

_SIGNAL_CHUNK_LINES = 16  # Chosen: of whole lines, so that a chunk is under a megabyte for most radars.
_LINES_PER_READ = 256  # Chosen: by each thread.


def write_signal(path: Path, signal: SignalMemory, context: Context) -> None:
    """Write `signal.h5`, the range-compressed lines."""
    lines, samples = signal.shape
    writer = ArrayWriter(path, "signal", signal.shape, (_SIGNAL_CHUNK_LINES, samples), read_again=False)
    with h5py.File(path, "r+", locking=False) as file:
        line_time = add_scale(file, "line_time", signal.line_time, seconds_since(signal.echoes.epoch))
        label(file["signal"], "1", line_time, add_scale(file, "slant_range", signal.slant_range, "m"))
        describe_radar(file, signal.echoes.sensor, signal.echoes.polarization)

    def compress(first: int) -> None:
        writer.write(first, 0, signal.read(slice(first, first + _LINES_PER_READ)))

    context.map(compress, range(0, lines, _LINES_PER_READ), context.task("Range compression"))
