"""Breaks in the echoes that their times do not show: lost lines, or the bursts of a beam that is not steady."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sarproc.base.errors import DataError
from sarproc.base.messages import Message, warning
from sarproc.base.numbers import MAD_TO_SIGMA, TINY
from sarproc.datatypes.echoes import Echoes

_NEIGHBOURS = 4  # A pair of lines should correlate as this many pairs at each side do, on average.
_STRETCH = 256  # The scatter about that is taken as steady over this many lines.
_SIGNIFICANT = 6  # A break departs by this many times that scatter.
_LEAST_LOST = 0.4  # A gap loses at least this share of the correlation, and leaves only its noise.
_PASSING_LINES = 200  # Lines in which a target's phase turns by 2 × `_LEAST_TURN`.
_LEAST_TURN = 0.1  # A turn of the correlation counts from this many radians on.
_STEADY = 0.6  # The neighbours' mean must keep this share of a correlation's square. Noise keeps a quarter.
_SAME_POWER = 1.5  # This ratio of powers is over three standard errors, in the shortest parts.
_ALONE = 2  # A break departs this many times as far as its neighbours. A damaged line spoils two pairs.
_LEAST_BURSTS = 3  # This many regular breaks show the bursts of TOPS or ScanSAR.
_REGULAR = 0.05  # The intervals of regular breaks repeat within this share.
_SWEEP_LINES = 32  # To see a sweep, the centroid is taken over this many lines at a time.
_LEAST_SWEEP = 1.5  # In a sweep it rises by this many PRFs in all.
_MOSTLY_RISING = 0.8  # This share of its changes must be upwards.
_MOST_NAMED = 4


def find_breaks(correlation: np.ndarray, power: np.ndarray, gain_changes: list[int], echoes: Echoes) -> list[int]:
    """Return the lines that do not follow on from the one before. The arrays are (lines, parts of range)."""
    if len(correlation) < 8 * _NEIGHBOURS:
        return []
    pairs = np.nan_to_num(correlation)
    before, after = _means_at_each_side(pairs)
    expected = (before + after) / 2

    # Across a gap, the correlation of terrain is lost. That of a bright target only turns.
    sizes = np.abs(expected)
    size = np.linalg.norm(sizes, axis=1) + TINY
    changes = (pairs - expected) * expected.conj() / size[:, None]
    weaker = np.minimum(np.abs(before), np.abs(after))  # A target may begin or end here.
    lost = np.sum((weaker - np.abs(pairs)) * weaker, axis=1) / (np.sum(weaker**2, axis=1) + TINY)
    has_fallen = _stands_out(-changes.real.sum(1)) & (lost > _LEAST_LOST)
    lasting = np.linalg.norm(after - before, axis=1)
    # Across a short gap all parts turn alike. Across a long one the target has migrated, and they differ.
    turns = np.abs(changes.imag.sum(1)), np.linalg.norm(changes.imag, axis=1)
    has_turned = np.any(
        [_stands_out(turn) & (turn > np.maximum(_LEAST_TURN * size, lasting)) for turn in turns], axis=0
    )
    has_turned[gain_changes] = False  # A real attenuator turns the phase too.
    for line in np.flatnonzero(has_turned).tolist():
        has_turned[line] = _is_one_target(pairs, power, line)

    # A pair is judged only if it and its neighbours are whole, and lie in one sampling window.
    is_whole = echoes.present & np.roll(echoes.present, 1) & ~np.diff(echoes.windows, axis=0, prepend=-1).any(1)
    is_judged = sliding_window_view(np.pad(is_whole, _NEIGHBOURS), 2 * _NEIGHBOURS + 1).all(1)
    # Noise alone has no correlation to break.
    for mean, mean_square in zip((before, after), _means_at_each_side(np.abs(pairs) ** 2), strict=True):
        is_judged &= np.sum(np.abs(mean) ** 2, axis=1) > _STEADY * mean_square.sum(1)
    return np.flatnonzero(is_judged & (has_fallen | has_turned)).tolist()


def _means_at_each_side(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    means = sliding_window_view(np.pad(values, ((_NEIGHBOURS,) * 2, (0, 0))), _NEIGHBOURS, axis=0).mean(-1)
    return means[: len(values)], means[_NEIGHBOURS + 1 :]


def _is_one_target(pairs: np.ndarray, power: np.ndarray, line: int) -> bool:
    """Tell whether the same power goes on through this line while its Doppler changes, as terrain's does not."""
    both = power[max(line - 1, 0) : line + 1]
    if np.any(both.max(0) > _SAME_POWER * both.min(0)):
        return False
    early = pairs[max(line - _PASSING_LINES, 0) : line].sum(0)
    late = pairs[line + 1 : line + 1 + _PASSING_LINES].sum(0)
    return bool(abs(np.angle(late @ early.conj())) > _LEAST_TURN)


def _stands_out(departures: np.ndarray) -> np.ndarray:
    """Tell which departures stand out from the local scatter, and from both of their neighbours."""
    stretches = np.array_split(np.abs(departures), max(len(departures) // _STRETCH, 1))
    medians = np.repeat([np.median(stretch) for stretch in stretches], list(map(len, stretches)))
    neighbours = np.maximum(np.roll(departures, 1), np.roll(departures, -1))
    return (departures > _SIGNIFICANT * MAD_TO_SIGMA * medians) & (departures > _ALONE * neighbours)


def about_breaks(breaks: list[int], correlation: np.ndarray, echoes: Echoes) -> tuple[Message, ...]:
    """Warn of breaks, and refuse bursts. The `echoes` have the sideband that they will be focused with."""
    intervals = np.diff(breaks)
    is_regular = len(breaks) >= _LEAST_BURSTS and _repeat(intervals)
    if is_regular or _sweeps_forwards(correlation, echoes):
        sign = f"break every {np.median(intervals):.0f} lines" if is_regular else "sweep upwards in Doppler"
        raise DataError(
            f"the echoes fit no steady beam: they {sign}, as the bursts of TOPS and ScanSAR do, and sarproc focuses"
            " only stripmap. If they are dropouts, input.lines can take the rows between two"
        )
    if not breaks:
        return ()
    listed = ", ".join(map(str, breaks[:_MOST_NAMED])) + (" and more" if len(breaks) > _MOST_NAMED else "")
    return (
        warning(
            "hidden_gap",
            f"the echoes break at line {listed}, where their times show no gap. Lines may have been lost there, which"
            " blurs the image for an aperture and shifts the rest by a few metres a line; input.lines can take either"
            " side alone",
        ),
    )


def _repeat(intervals: np.ndarray) -> bool:
    """Tell whether the intervals come round again after a few, or are multiples of one, as where one was missed."""
    multiples = intervals / intervals.min()
    if len(intervals) >= _LEAST_BURSTS and np.all(np.abs(multiples - np.rint(multiples)) <= _REGULAR):
        return True
    periods = range(1, len(intervals) // 2 + 1)
    return any(np.all(np.abs(intervals[n:] - intervals[:-n]) <= _REGULAR * intervals[n:]) for n in periods)


def _sweeps_forwards(correlation: np.ndarray, echoes: Echoes) -> bool:
    """Under a steady beam the centroid stays, or falls as a bright target passes."""
    stretches = len(correlation) // _SWEEP_LINES
    if stretches < 2:
        return False
    means = np.nan_to_num(correlation[: stretches * _SWEEP_LINES]).reshape(stretches, -1).mean(1, dtype=complex)
    turns = np.angle(means[1:] * means[:-1].conj()) / (2 * np.pi) * (-1 if echoes.conjugate else 1)
    return bool(np.mean(turns > 0) > _MOSTLY_RISING and turns[turns > 0].sum() > _LEAST_SWEEP)
