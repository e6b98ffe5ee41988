"""One pass over all raw lines, for their power and their likeness to the line before, and for interference."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from sarproc.base.log import Done
from sarproc.base.numbers import ceil_div
from sarproc.base.parallel import each, results, share
from sarproc.datatypes.context import Context
from sarproc.datatypes.echoes import Echoes
from sarproc.dsp import line_pairs
from sarproc.kernels.line_pairs import largest_jump
from sarproc.stages.range_compression.interference import Cuts, Finder

CHUNK_LINES = 64  # Chosen: lines that are looked at together.
_SUSPECT_RATIO = 2.4  # Chosen: of a segment's power in two neighbouring lines; over six standard errors.
_QUIET_SEGMENT = 0.05  # Chosen: of the mean power, which is added to both.
_LINES_A_PROBE = 3200  # Chosen: about every two seconds, some lines are searched even if none is suspect.
_PROBE_LINES = 8  # Chosen.


@dataclass(frozen=True, eq=False)
class Survey:
    """The arrays are (lines, parts of range), of the lines as they are without the cuts' interference."""

    power: np.ndarray
    correlation: np.ndarray  # with the line before; NaN where either is silent
    cuts: dict[int, list[Cuts]]  # by the number of the chunk, for those that have any


def survey(echoes: Echoes, context: Context) -> Survey:
    """Searching for interference is slow, so it is done only where lines differ, unless it proves to be widespread."""
    shape = echoes.lines, line_pairs.parts_of(echoes.samples)
    power = np.zeros(shape, np.float32)
    correlation = np.full(shape, np.nan, np.complex64)
    chunks = range(ceil_div(echoes.lines, CHUNK_LINES))
    suspects: set[int] = set()
    cuts: dict[int, list[Cuts]] = {}

    def lines_of(chunk: int) -> range:
        return range(chunk * CHUNK_LINES, min((chunk + 1) * CHUNK_LINES, echoes.lines))

    def measure(drawn: Iterator[int]) -> None:
        block = line_pairs.block_for(CHUNK_LINES + 1, echoes.samples)
        for chunk in drawn:
            lines = lines_of(chunk)
            first = max(lines.start - 1, 0)
            block[0] = 0
            held = block[first - lines.start + 1 : len(lines) + 1]
            echoes.fill(first, held)
            cut_out(cuts, held[:, : 2 * echoes.samples], first, echoes.offset_video)
            pairs = line_pairs.measure(block[: len(lines) + 1], echoes.offset_video)
            power[lines.start : lines.stop] = pairs.power
            correlation[lines.start : lines.stop] = pairs.correlation
            segment_power = pairs.segment_power[echoes.present[lines.start : lines.stop]]
            if largest_jump(segment_power, _QUIET_SEGMENT) > _SUSPECT_RATIO:
                suspects.add(chunk)

    def search(chunk: int) -> None:
        if found := finder.find(lines_of(chunk)):
            cuts[chunk] = found

    share(measure, chunks, context.threads, Done(context.progress, "Checking the echoes"))
    removing = Done(context.progress, "Removing interference")
    finder = Finder(echoes)
    probes = np.linspace(0, echoes.lines, 2 * ceil_div(echoes.lines, _LINES_A_PROBE) + 1)[1::2].astype(int).tolist()
    searches = [partial(finder.find, range(first, first + _PROBE_LINES)) for first in probes]
    is_widespread = any(results(searches, context.threads))
    each(search, chunks if is_widespread else sorted(suspects), context.threads, removing if is_widespread else None)
    if not is_widespread and any(one.is_narrow for found in cuts.values() for one in found):
        # A carrier shows as a suspect only where it begins or ends.
        each(search, sorted(set(chunks) - suspects), context.threads, removing)
    changed = {chunk + later for chunk in cuts for later in (0, 1)} & set(chunks)
    share(measure, sorted(changed), context.threads)
    return Survey(power, correlation, cuts)


def cut_out(cuts: dict[int, list[Cuts]], block: np.ndarray, first: int, offset_video: bool) -> None:
    """From float32 lines that begin at line `first`, in place."""
    for chunk in range(first // CHUNK_LINES, ceil_div(first + len(block), CHUNK_LINES)):
        for one in cuts.get(chunk, ()):
            one.apply(block, first, offset_video)
