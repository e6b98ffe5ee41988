"""One pass over all raw lines, for their power and their likeness to the line before, and for interference."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sarproc.base.numbers import ceil_div
from sarproc.base.parallel import parallel_map, parallel_workers
from sarproc.datatypes.context import Context
from sarproc.datatypes.echoes import Echoes
from sarproc.datatypes.signal import CHUNK_LINES
from sarproc.kernels import raw_lines
from sarproc.kernels.raw_lines import largest_jump
from sarproc.stages.range_compression.cleaning.rfi import RfiDetector, RfiMask

_SUSPECT_RATIO = 2.4  # A segment's power changes by this ratio, over six standard errors, in suspect lines.
_QUIET_SEGMENT = 0.05  # This share of the mean power is added to both lines' segments.
_LINES_PER_PROBE = 3200  # About every two seconds, some lines are searched even if none is suspect.
_PROBE_LINES = 8


@dataclass(frozen=True, eq=False)
class LineStatistics:
    """The arrays are (lines, parts of range), of the lines as they are without their RFI."""

    power: np.ndarray
    correlation: np.ndarray  # This is with the line before, and NaN where either is silent.
    rfi_masks: dict[int, list[RfiMask]]  # They are keyed by chunk, for those that have any.


def line_statistics(echoes: Echoes, context: Context) -> LineStatistics:
    """Searching for interference is slow, so it is done only where lines differ, unless it proves to be widespread."""
    shape = echoes.lines, raw_lines.parts_of(echoes.samples)
    power = np.zeros(shape, np.float32)
    correlation = np.full(shape, np.nan, np.complex64)
    chunks = range(ceil_div(echoes.lines, CHUNK_LINES))
    suspects: set[int] = set()
    rfi_masks: dict[int, list[RfiMask]] = {}

    def lines_of(chunk: int) -> range:
        return range(chunk * CHUNK_LINES, min((chunk + 1) * CHUNK_LINES, echoes.lines))

    def measure(drawn: Iterator[int]) -> None:
        block = raw_lines.block_for(CHUNK_LINES + 1, echoes.samples)
        for chunk in drawn:
            lines = lines_of(chunk)
            first = max(lines.start - 1, 0)
            block[0] = 0
            held = block[first - lines.start + 1 : len(lines) + 1]
            echoes.fill(first, held)
            cut_out(rfi_masks, held[:, : 2 * echoes.samples], first, echoes.offset_video)
            pairs = raw_lines.measure_pairs(block[: len(lines) + 1], echoes.offset_video)
            power[lines.start : lines.stop] = pairs.power
            correlation[lines.start : lines.stop] = pairs.correlation
            segment_power = pairs.segment_power[echoes.present[lines.start : lines.stop]]
            if largest_jump(segment_power, _QUIET_SEGMENT) > _SUSPECT_RATIO:
                suspects.add(chunk)

    def search(chunk: int) -> None:
        if found := detector.find(lines_of(chunk)):
            rfi_masks[chunk] = found

    parallel_workers(measure, chunks, context.threads, context.task("Checking the echoes"))
    removing = context.task("Removing interference")
    detector = RfiDetector(echoes)
    probes = np.linspace(0, echoes.lines, 2 * ceil_div(echoes.lines, _LINES_PER_PROBE) + 1)[1::2].astype(int).tolist()
    is_widespread = any(context.map(detector.find, [range(first, first + _PROBE_LINES) for first in probes]))
    parallel_map(
        search, chunks if is_widespread else sorted(suspects), context.threads, removing if is_widespread else None
    )
    if not is_widespread and any(one.is_narrow for found in rfi_masks.values() for one in found):
        # A carrier shows as a suspect only where it begins or ends.
        parallel_map(search, sorted(set(chunks) - suspects), context.threads, removing)
    changed = {chunk + later for chunk in rfi_masks for later in (0, 1)} & set(chunks)
    parallel_workers(measure, sorted(changed), context.threads)
    return LineStatistics(power, correlation, rfi_masks)


def cut_out(rfi_masks: dict[int, list[RfiMask]], block: np.ndarray, first: int, offset_video: bool) -> None:
    """Cut the RFI out of float32 lines that begin at line `first`, in place."""
    for chunk in range(first // CHUNK_LINES, ceil_div(first + len(block), CHUNK_LINES)):
        for one in rfi_masks.get(chunk, ()):
            one.apply(block, first, offset_video)
