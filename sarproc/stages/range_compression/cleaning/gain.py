"""Steps of the receiver's automatic gain control (AGC) that no header records.

Terrain changes a line's power only slowly, as it passes through the beam, and seldom at all ranges alike. A change of
gain is sudden, and about the same at every range: only the converter's clipping and rounding lessen it, where the
echoes are brightest and faintest.
"""

import numpy as np

from sarproc.base.numbers import MAD_TO_SIGMA, TINY
from sarproc.datatypes.echoes import Echoes
from sarproc.datatypes.report import GainStep

_REACH = 8  # The mean power of this many lines at each side shows a step.
_MEASURING_REACH = 48  # At most this many lines give its size.
_TERRAIN_REACH = 200  # This many give the terrain's slope there.
_SLEW = 2  # A gain may still be changing over this many lines at each side.
_LEAST_STEP_DB = 0.3  # A smaller step is hardly seen, and the echoes alone can give it.
_SIGNIFICANT = 6  # A step needs this many standard errors.
_SUDDEN = 0.5  # This share of the step must come within the slew.
# Any part of the range may depart from the step by these dB, plus this share of it.
_UNEVEN_DB = 0.2
_UNEVEN_SHARE = 0.5
_OWN_STEP_DB = 0.15  # A part that departs by less, as noise and terrain can make it, takes the common step.
_LONGEST_GAP = 32  # Across more missing lines than this, the terrain may have changed.


class Levelling:
    """Brings every line to the gain of the median one."""

    def __init__(self, steps: list[GainStep], echoes: Echoes) -> None:
        self._firsts = np.array([0, *(step.line for step in steps)])
        gains_db = np.cumsum([np.zeros_like(steps[0].parts_db), *(step.parts_db for step in steps)], axis=0)
        lengths = np.diff(self._firsts, append=echoes.lines)
        by_gain = np.argsort(gains_db.mean(1))
        median = by_gain[np.searchsorted(np.cumsum(lengths[by_gain]), echoes.lines / 2)]
        self._scales = 10 ** ((gains_db[median] - gains_db) / 20)
        self._in_parts = (np.arange(2 * echoes.samples) // 2 + 0.5) / echoes.samples * gains_db.shape[1] - 0.5

    def apply(self, block: np.ndarray, first: int) -> None:
        """Level float32 lines from line `first` on, in place."""
        stretches = np.searchsorted(self._firsts, first + np.arange(len(block)), "right") - 1
        for stretch, start, count in zip(*np.unique(stretches, return_index=True, return_counts=True), strict=True):
            scales = self._scales[stretch]
            block[start : start + count] *= np.interp(self._in_parts, np.arange(len(scales)), scales).astype(np.float32)


def find_steps(power: np.ndarray, echoes: Echoes) -> list[GainStep]:
    """Find the steps in the power, (lines, parts of range)."""
    lines = np.flatnonzero(echoes.present & (np.median(power, axis=1) > 0))
    if len(lines) < 4 * _REACH:
        return []
    with np.errstate(divide="ignore"):
        parts_db = 10 * np.log10(power[lines], dtype=float)
    parts_db[~np.isfinite(parts_db)] = np.nan
    # The change from line to line is taken over the middle half of the parts, so that no one of them can give it.
    changes_db = np.sort(np.nan_to_num(np.diff(parts_db, axis=0)), axis=1)
    quarter = changes_db.shape[1] // 4
    level_db = np.nanmean(parts_db, axis=1)
    sudden_db = np.r_[0, changes_db[:, quarter : changes_db.shape[1] - quarter].mean(1)]

    kernel = np.r_[np.ones(_REACH), -np.ones(_REACH)] / _REACH
    steps_db = np.pad(np.convolve(level_db, kernel, "valid"), (_REACH, _REACH - 1))
    least_db = max(_LEAST_STEP_DB, _SIGNIFICANT * MAD_TO_SIGMA * np.median(np.abs(steps_db)))
    candidates = _strongest_apart(np.abs(steps_db), least_db)
    # Each lies at the greatest change from one line to the next.
    places = sorted(
        {
            at - _SLEW + int(np.argmax(np.sign(steps_db[at]) * sudden_db[at - _SLEW : at + _SLEW + 1]))
            for at in candidates
        }
    )

    explained = np.r_[echoes.gain_changes, np.flatnonzero(np.diff(echoes.windows, axis=0).any(1)) + 1]
    found: dict[int, np.ndarray] = {}
    for before, at, after in zip([0, *places], places, [*places[1:], len(lines)], strict=False):
        near = lines[max(at - _REACH, 0) : at + _REACH]
        if near[-1] - near[0] > _LONGEST_GAP + 2 * _REACH or np.any((explained > near[0]) & (explained <= near[-1])):
            continue
        early = parts_db[max(before, at - _MEASURING_REACH) : at]
        late = parts_db[at : min(after, at + _MEASURING_REACH)]
        by_part = _step_db(early, late, float(sudden_db[at - _SLEW : at + _SLEW + 1].sum()))
        if by_part is not None:
            found[at] = by_part
    steps = []
    for at, by_part in _without_terrain(found, parts_db).items():
        common_db = float(np.median(by_part))
        own = by_part - common_db
        own *= np.maximum(1 - _OWN_STEP_DB**2 / (own**2 + TINY), 0)
        steps.append(GainStep(line=int(lines[at]), step_db=common_db, parts_db=common_db + own))
    return steps


def _without_terrain(steps_db: dict[int, np.ndarray], parts_db: np.ndarray) -> dict[int, np.ndarray]:
    """Take from each step, keyed by its place in `parts_db`, what the terrain's slow change adds to it."""
    rises = np.nan_to_num(np.diff(parts_db, axis=0, prepend=parts_db[:1]))
    for at, by_part in steps_db.items():
        rises[at] -= by_part
    places = [0, *steps_db, len(parts_db)]
    corrected = {}
    for before, at, after in zip(places, places[1:], places[2:], strict=False):
        terrain_db = np.cumsum(rises[max(at - _TERRAIN_REACH, 0) : at + _TERRAIN_REACH], axis=0)
        slopes = np.polyfit(np.arange(len(terrain_db)), terrain_db, 1)[0]
        lines_apart = (min(at - before, _MEASURING_REACH) + min(after - at, _MEASURING_REACH)) / 2
        corrected[at] = steps_db[at] - slopes * lines_apart
    return corrected


def _strongest_apart(sizes: np.ndarray, least: float) -> list[int]:
    """Return the places over `least`, each the greatest within reach of itself."""
    over = np.flatnonzero(sizes > least)
    return [int(at) for at in over if sizes[at] >= sizes[max(at - _REACH + 1, 0) : at + _REACH].max()]


def _step_db(early: np.ndarray, late: np.ndarray, sudden_db: float) -> np.ndarray | None:
    """Return each part's step between two stretches (lines, parts), or None unless it is sudden and in all."""
    is_heard = np.isfinite(early).all(0) & np.isfinite(late).all(0)
    if not is_heard.any():
        return None
    early = early[:, is_heard]
    late = late[:, is_heard]
    by_part = np.median(late, axis=0) - np.median(early, axis=0)
    step_db = float(by_part.mean())
    noise_db = np.hypot(early.std(0) / np.sqrt(len(early)), late.std(0) / np.sqrt(len(late)))
    is_even = np.all(np.abs(by_part - step_db) < _UNEVEN_DB + _UNEVEN_SHARE * abs(step_db) + 3 * noise_db)
    if not (is_even and abs(step_db) >= _LEAST_STEP_DB and sudden_db / step_db > _SUDDEN):
        return None
    return np.interp(np.arange(len(is_heard)), np.flatnonzero(is_heard), by_part)
