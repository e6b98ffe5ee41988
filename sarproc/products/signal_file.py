"""`signal.h5`: the range-compressed lines. docs/products.md describes the layout."""

from pathlib import Path

from sarproc.base.log import Done
from sarproc.base.parallel import each
from sarproc.datatypes.context import Context
from sarproc.datatypes.signal import SignalMemory
from sarproc.products.hdf5 import ArrayWriter, add_scale, describe_radar, label, seconds_since

_CHUNK_LINES = 16  # Chosen: of whole lines, so that a chunk is under a megabyte for most radars.
_LINES_A_READ = 256  # Chosen: by each thread.


def write_signal(path: Path, signal: SignalMemory, context: Context) -> None:
    lines, samples = signal.shape
    with ArrayWriter(path, "signal", signal.shape, (_CHUNK_LINES, samples), read_again=False) as writer:

        def compress(first: int) -> None:
            writer.write(first, 0, signal.read(slice(first, first + _LINES_A_READ)))

        each(compress, range(0, lines, _LINES_A_READ), context.threads, Done(context.progress, "Range compression"))
        line_time = add_scale(writer.file, "line_time", signal.line_time, seconds_since(signal.echoes.epoch))
        slant_range = add_scale(writer.file, "slant_range", signal.slant_range, "m")
        label(writer.file["signal"], "1", line_time, slant_range)
        describe_radar(writer.file, signal.echoes.sensor, signal.echoes.polarization)
        writer.commit()
