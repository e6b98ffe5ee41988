"""The kinds of cleaning, in order."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sarproc.base.messages import warning
from sarproc.config.models import RangeCompressionConfig
from sarproc.datatypes import report
from sarproc.datatypes.context import Context
from sarproc.datatypes.diagnostics import Diagnostics
from sarproc.datatypes.echoes import Echoes
from sarproc.datatypes.report import GainStep
from sarproc.datatypes.signal import CHUNK_LINES
from sarproc.stages.range_compression.cleaning import gain
from sarproc.stages.range_compression.cleaning.gaps import find_breaks
from sarproc.stages.range_compression.cleaning.steady_rfi import CoherentInterference, find_coherent_interference
from sarproc.stages.range_compression.execution import LineStatistics, cut_out, line_statistics

_MUCH_LOST = 0.025  # Losing this share of an aperture raises a noise floor 16 dB under the ground's brightness.
_APERTURE_CHUNKS = 16  # About the shortest aperture of any sensor.


@dataclass(frozen=True, eq=False)
class Cleaning:
    echoes: Echoes  # The same ones if nothing was found.
    correlation: np.ndarray  # (lines, parts of range), of each line with the one before.
    breaks: list[int]
    diagnostics: Diagnostics


def clean(echoes: Echoes, config: RangeCompressionConfig, context: Context) -> Cleaning:
    """Clean the echoes as the config asks. What it leaves in is still sought, and warned of."""
    found = line_statistics(echoes, context)
    if found.rfi_masks and config.remove_interference:
        echoes = _changed(echoes, lambda block, first: cut_out(found.rfi_masks, block, first, echoes.offset_video))

    steps = gain.find_steps(found.power, echoes)
    if steps and config.level_gain:
        echoes = _changed(echoes, gain.Levelling(steps, echoes).apply)

    repeating = find_coherent_interference(echoes, found.power.sum(1), context)
    if repeating and config.remove_interference:
        echoes = _changed(echoes, lambda block, first: _subtract(repeating, block, first))

    lost = np.zeros(echoes.lines // CHUNK_LINES + 1)
    for chunk, masks in found.rfi_masks.items():
        lost[chunk] = sum(one.lost_lines for one in masks)
    if lost.any() and config.remove_interference:
        echoes = replace(echoes, cut_shares=(lost / CHUNK_LINES).repeat(CHUNK_LINES)[: echoes.lines])

    breaks = find_breaks(found.correlation, found.power, [*echoes.gain_changes, *(step.line for step in steps)], echoes)
    return Cleaning(
        echoes, found.correlation, breaks, _diagnostics(echoes, found, lost, steps, repeating, breaks, config)
    )


def _changed(echoes: Echoes, change: Callable[[np.ndarray, int], None]) -> Echoes:
    """`change(block, first)` alters float32 lines from line `first` on, in place."""

    def fill(first: int, out: np.ndarray) -> None:
        echoes.fill(first, out)
        change(out[: max(echoes.lines - first, 0), : 2 * echoes.samples], first)

    return replace(echoes, fill=fill)


def _subtract(repeating: list[CoherentInterference], block: np.ndarray, first: int) -> None:
    for one in repeating:
        lines = block[max(one.lines.start - first, 0) : max(one.lines.stop - first, 0)]
        np.subtract(lines, one.values, out=lines, where=lines != 0)  # What is missing stays zero.


def _diagnostics(
    echoes: Echoes,
    found: LineStatistics,
    lost: np.ndarray,
    steps: list[GainStep],
    repeating: list[CoherentInterference],
    breaks: list[int],
    config: RangeCompressionConfig,
) -> Diagnostics:
    """`lost` has the lines' worth that was cut from each chunk."""
    hit_lines = sum(len(np.unique(np.concatenate([one.lines for one in masks]))) for masks in found.rfi_masks.values())
    worst = np.convolve(lost, np.ones(_APERTURE_CHUNKS)).max() / min(_APERTURE_CHUNKS * CHUNK_LINES, echoes.lines)

    messages = []
    if config.remove_interference and worst > _MUCH_LOST:
        messages.append(
            warning(
                "interference_cost",
                f"cutting out interference cost {lost.sum() / echoes.lines:.1%} of the echoes, and {worst:.0%} where"
                " it was worst. The level is restored, but bright ground spills into dark there",
            )
        )
    if (hit_lines or repeating) and not config.remove_interference:
        messages.append(warning("left_in", "interference was left in, as range_compression.remove_interference asks"))
    if steps and not config.level_gain:
        messages.append(
            warning("left_in", f"{len(steps)} steps of gain were left in, as range_compression.level_gain asks")
        )
    section = report.CleaningSection(
        interference_lines=hit_lines,
        interference_share=round(lost.sum() / echoes.lines, 6),
        repeating_signal_db=round(max(one.level_db for one in repeating), 1) if repeating else None,
        gain_steps=steps,
        breaks=breaks,
    )
    repairs = {
        "lines_with_interference": hit_lines * config.remove_interference,
        "repeating_signals_removed": len(repeating) * config.remove_interference,
        "gain_steps_levelled": len(steps) * config.level_gain,
    }
    return Diagnostics(messages=tuple(messages), repairs=repairs, report=report.Sections(cleaning=section))
