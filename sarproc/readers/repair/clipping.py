"""What the converter's clipping costs the echoes, and the gain that makes it good.

Clipping a share s of the values leaves 1 − s of every echo's amplitude (Bussgang's theorem). It turns some of the
rest into noise. The share changes only slowly, since a whole pulse and a whole beam of ground add up in each sample.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sarproc.base.messages import Message, note, warning
from sarproc.base.parallel import parallel_map

_STRETCH_ROWS = 64  # The share is taken as constant over so many rows.
_COUNTED_ROWS = 7  # Its median over so many of them ignores a pulse of interference.
_PART_VALUES = 768  # It is straight between the middles of parts of this many values.
_LEVELS = (8, 1024)  # A converter has so many. Other numbers are not its codes.
_WORTH_COUNTING = 5e-4  # If a smaller share of the whole file is clipped, no part of it has lost much.
_PILE_SIGMAS = 5  # The outer codes must be so much more frequent than the next.
_HARMLESS = 0.004  # Derived: this share costs 0.03 dB.
_SEVERE = 0.5  # Derived: beyond this share, targets and ground cannot both be restored within 0.5 dB.
_MOST_RESTORED = 0.9
_UNCLIPPED_LEVELS = 1.6  # Fitted: the outer codes also hold unclipped values, which this over the levels allows for.
_NOISE_COUNTED = 0.17  # Derived: the noise is s / 3 of the echoes' power. Half counts, between ground and targets.


@dataclass(frozen=True, eq=False)
class Clipping:
    firsts: np.ndarray  # (stretches,): the first row of each.
    shares: np.ndarray  # (stretches, parts), of the values at the converter's limits.
    levels: int
    share: float  # Of all the values.

    @property
    def messages(self) -> list[Message]:
        if self.shares.max() > _SEVERE:
            rows = self.firsts[self.shares.max(1) > _SEVERE]
            text = (
                f"up to {self.shares.max():.0%} of the samples are clipped, in rows {rows[0]} to"
                f" {rows[-1] + _STRETCH_ROWS}. The loss was made good, but the brightness there may be over 0.5 dB off"
            )
            return [warning("clipping_severe", text)]
        return [note("clipped", f"{self.share:.1%} of the samples are clipped, and that loss was made good")]

    def gains(self, stretch: int, values: np.ndarray) -> np.ndarray:
        """Return the gains of amplitude for these values of a stretch's rows, which count I and Q apart."""
        share = np.minimum(self.shares[stretch], _MOST_RESTORED) ** (1 + _UNCLIPPED_LEVELS / self.levels)
        by_part = 1 / ((1 - share) * np.sqrt(1 + _NOISE_COUNTED * share))
        return np.interp(values / _PART_VALUES - 0.5, np.arange(len(by_part)), by_part).astype(np.float32)

    def stretch(self, rows: np.ndarray) -> np.ndarray:
        return np.maximum(np.searchsorted(self.firsts, rows, "right") - 1, 0)


def find_clipping(
    probe: np.ndarray, read: Callable[[np.ndarray], np.ndarray], rows: np.ndarray, changes: np.ndarray, threads: int
) -> Clipping | None:
    """Count what is clipped in these `rows`, if a `probe` of their values piles up at its limits.

    `read` gives float32 (rows, values), with NaN for what is no echo. The gain changes at the rows `changes`.
    """
    limits = probe.min(), probe.max()
    at_limits = sum(np.count_nonzero(probe == limit) for limit in limits)
    if at_limits < _WORTH_COUNTING * probe.size:
        return None
    levels, counts = np.unique(probe, return_counts=True)
    beyond_chance = at_limits - _PILE_SIGMAS * np.sqrt(at_limits)
    if not _LEVELS[0] <= len(levels) <= _LEVELS[1] or beyond_chance <= counts[[1, -2]].sum():
        return None
    firsts = np.union1d(rows // _STRETCH_ROWS * _STRETCH_ROWS, changes)
    stretches = [part for part in np.split(rows, np.searchsorted(rows, firsts)) if len(part)]
    width = read(rows[:1]).shape[1]
    parts = np.arange(0, width, _PART_VALUES)

    def shares_in(stretch: np.ndarray) -> np.ndarray:
        values = read(stretch[max(len(stretch) - _COUNTED_ROWS, 0) // 2 :][:_COUNTED_ROWS])
        clipped, held = (np.add.reduceat(one, parts, 1, int) for one in (np.isin(values, limits), np.isfinite(values)))
        shares = np.median(clipped / np.maximum(held, 1), axis=0)
        is_sure = np.median(held, axis=0) >= held.max() / 2
        return np.interp(parts, parts[is_sure], shares[is_sure]) if is_sure.any() else shares

    shares = np.array(parallel_map(shares_in, stretches, threads))
    shares[shares < _HARMLESS] = 0
    share = float(shares.mean(0) @ np.diff(parts, append=width) / width)
    return Clipping(np.array([part[0] for part in stretches]), shares, len(levels), share) if share else None
