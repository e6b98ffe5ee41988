"""The two clocks of a CEOS scene: that of its lines, against the times that its leader states."""

import contextlib
from dataclasses import replace

import numpy as np

from sarproc.base import times
from sarproc.base.errors import DataError
from sarproc.readers.ceos import CENTRE_TIME, Field, Record
from sarproc.readers.raw_file import RawFile

_FIRST_LINE_TIME = Field(1814, 24)  # Source: the ERS readers of GMTSAR, ISCE2 and MapReady. Only ESA's leaders have it.
_SAME_TIME_S = 0.1  # Chosen: 700 m along track. A leader's times are nominal by less.
_FURTHEST_FROM_SCENE_S = 60  # Chosen: lines whose clock is further from the leader's scene belong to another.


def checked_against_leader(raw: RawFile, summary: Record, is_one_take: bool, leader_prevails: bool) -> RawFile:
    """With a warning if the two disagree, and then with the leader's time if `leader_prevails`.

    The scene's centre time gives that of line 0 only if the file `is_one_take`: whole, unbroken and at one PRF.
    """
    assert raw.epoch is not None and raw.start_time is not None and raw.lines is not None
    pri = 1 / raw.sensor["prf_hz"]
    centre = _stated(summary, CENTRE_TIME, raw)
    if centre is not None:
        late = raw.start_time + float(np.median(raw.lines)) * pri - centre
        if abs(late) > raw.rows * pri / 2 + _FURTHEST_FROM_SCENE_S:
            raise DataError(
                f"{raw.files[-1]}: the lines' clock is {late:.0f} s from the scene time in {summary.source.name}; "
                "if the two belong together, give input.start_time"
            )

    starts = [first] if (first := _stated(summary, _FIRST_LINE_TIME, raw)) is not None else []
    if centre is not None and is_one_take:
        starts.append(centre - float(raw.lines[-1]) / 2 * pri)
    if not starts or any(abs(start - raw.start_time) <= _SAME_TIME_S for start in starts):
        return raw
    used = starts[0] if leader_prevails else raw.start_time
    warning = (
        f"the lines' clock is {raw.start_time - starts[0]:+.3f} s from the times in {summary.source.name}, and each"
        f" second moves the map by 7 km. The {'leader' if leader_prevails else 'clock'} was followed, which puts row 0"
        f" at {times.iso(raw.epoch, used)}; input.start_time overrides both"
    )
    return replace(raw, start_time=used, clocks_agree=False, warnings=[*raw.warnings, warning])


def _stated(summary: Record, field: Field, raw: RawFile) -> float | None:
    """Seconds from the file's epoch; None where the leader has no time there."""
    assert raw.epoch is not None
    with contextlib.suppress(DataError):
        epoch, seconds = summary.instant(field)
        return (epoch - raw.epoch).total_seconds() + seconds
    return None
