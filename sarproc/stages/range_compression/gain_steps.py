"""Steps of the receiver's gain that no header records.

Terrain changes a line's power only slowly, as it passes through the beam, and seldom at all ranges alike. A change of
gain is sudden, and the same at every range.
"""

from dataclasses import dataclass

import numpy as np

from sarproc.base.numbers import MAD_TO_SIGMA
from sarproc.datatypes.echoes import Echoes

_REACH = 8  # Chosen: lines at each side, whose mean power shows a step.
_MEASURING_REACH = 48  # Chosen: at most so many give its size.
_TERRAIN_REACH = 200  # Chosen: and so many the terrain's slope there.
_SLEW = 2  # Chosen: lines at each side over which a gain may still be changing.
_LEAST_STEP_DB = 0.3  # Chosen: a smaller one is hardly seen, and the echoes alone can give it.
_SIGNIFICANT = 6  # Chosen: standard errors.
_SUDDEN = 0.5  # Chosen: of the step, which must come within the slew.
# Chosen: by how much any part of the range may depart from the step, in dB and as a share of it.
_UNEVEN_DB = 0.2
_UNEVEN_SHARE = 0.35
_LONGEST_GAP = 32  # Chosen: lines. Across more, the terrain may have changed.


@dataclass(frozen=True)
class GainStep:
    line: int  # the first with the new gain
    step_db: float


def find_steps(power: np.ndarray, echoes: Echoes) -> list[GainStep]:
    """From the power (lines, parts of range)."""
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
    found = {}
    for before, at, after in zip([0, *places], places, [*places[1:], len(lines)], strict=False):
        near = lines[max(at - _REACH, 0) : at + _REACH]
        if near[-1] - near[0] > _LONGEST_GAP + 2 * _REACH or np.any((explained > near[0]) & (explained <= near[-1])):
            continue
        early = parts_db[max(before, at - _MEASURING_REACH) : at]
        late = parts_db[at : min(after, at + _MEASURING_REACH)]
        step_db = _step_db(early, late, float(sudden_db[at - _SLEW : at + _SLEW + 1].sum()))
        if step_db is not None and abs(step_db) >= _LEAST_STEP_DB:
            found[at] = step_db
    return [GainStep(int(lines[at]), step_db) for at, step_db in _without_terrain(found, level_db).items()]


def _without_terrain(steps_db: dict[int, float], level_db: np.ndarray) -> dict[int, float]:
    """Steps by their place in `level_db`, less what the terrain's own slow change adds to each."""
    jumps = np.zeros(len(level_db))
    jumps[list(steps_db)] = list(steps_db.values())
    rises = np.diff(level_db, prepend=level_db[0]) - jumps
    places = [0, *steps_db, len(level_db)]
    corrected = {}
    for before, at, after in zip(places, places[1:], places[2:], strict=False):
        terrain_db = np.cumsum(rises[max(at - _TERRAIN_REACH, 0) : at + _TERRAIN_REACH])
        slope = np.polyfit(np.arange(len(terrain_db)), terrain_db, 1)[0]
        lines_apart = (min(at - before, _MEASURING_REACH) + min(after - at, _MEASURING_REACH)) / 2
        corrected[at] = float(steps_db[at] - slope * lines_apart)
    return corrected


def levelling_scales(steps: list[GainStep], lines: int) -> np.ndarray:
    """float32 (lines,): the factors of amplitude that bring every line to the gain of the median one."""
    gains_db = np.zeros(lines)
    for step in steps:
        gains_db[step.line :] += step.step_db
    return (10 ** ((np.sort(gains_db)[lines // 2] - gains_db) / 20)).astype(np.float32)


def _strongest_apart(sizes: np.ndarray, least: float) -> list[int]:
    """The places over `least`, each the greatest within reach of itself."""
    over = np.flatnonzero(sizes > least)
    return [int(at) for at in over if sizes[at] >= sizes[max(at - _REACH + 1, 0) : at + _REACH].max()]


def _step_db(early: np.ndarray, late: np.ndarray, sudden_db: float) -> float | None:
    """From one stretch of (lines, parts) to the next; None unless it is sudden and the same in every part."""
    is_heard = np.isfinite(early).all(0) & np.isfinite(late).all(0)
    if not is_heard.any():
        return None
    early = early[:, is_heard]
    late = late[:, is_heard]
    by_part = np.median(late, axis=0) - np.median(early, axis=0)
    step_db = float(by_part.mean())
    noise_db = np.hypot(early.std(0) / np.sqrt(len(early)), late.std(0) / np.sqrt(len(late)))
    is_even = np.all(np.abs(by_part - step_db) < _UNEVEN_DB + _UNEVEN_SHARE * abs(step_db) + 3 * noise_db)
    return step_db if is_even and sudden_db * step_db > _SUDDEN * step_db**2 else None
