"""The two clocks of a scene: that of its lines, against the times that its header or leader states."""

import contextlib
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from sarproc.base import times
from sarproc.base.errors import DataError
from sarproc.readers.ceos import CENTRE_TIME, Field, Record
from sarproc.readers.raw_file import RawFile

_FIRST_LINE_TIME = Field(1814, 24)  # Source: the ERS readers of GMTSAR, ISCE2 and MapReady. Only ESA's leaders have it.
_SAME_TIME_S = 0.1  # Chosen: 700 m along track. A leader's times are nominal by less.
_FURTHEST_FROM_SCENE_S = 60  # Chosen: lines whose clock is further from the leader's scene belong to another.


Instant = tuple[datetime, float]  # an epoch, and seconds since


@dataclass(frozen=True)
class StatedTimes:
    source: Path
    first_line: Instant | None
    centre: Instant | None

    @classmethod
    def of_summary(cls, summary: Record) -> "StatedTimes":
        return cls(summary.source, _instant(summary, _FIRST_LINE_TIME), _instant(summary, CENTRE_TIME))


def checked_against_leader(raw: RawFile, stated: StatedTimes, is_one_take: bool, leader_prevails: bool) -> RawFile:
    """With a warning if the two disagree, and then with the leader's time if `leader_prevails`.

    The scene's centre time gives that of line 0 only if the file `is_one_take`: whole, unbroken and at one PRF.
    """
    assert raw.epoch is not None and raw.start_time is not None and raw.lines is not None
    pri = 1 / raw.sensor["prf_hz"]
    first, centre = (
        None if instant is None else (instant[0] - raw.epoch).total_seconds() + instant[1]
        for instant in (stated.first_line, stated.centre)
    )
    if centre is not None:
        late = raw.start_time + float(np.median(raw.lines)) * pri - centre
        if abs(late) > raw.rows * pri / 2 + _FURTHEST_FROM_SCENE_S:
            raise DataError(
                f"{raw.files[-1]}: the lines' clock is {late:.0f} s from the scene time in {stated.source.name}; "
                "if the two belong together, give input.start_time"
            )

    starts = [] if first is None else [first]
    if centre is not None and is_one_take:
        starts.append(centre - float(raw.lines[-1]) / 2 * pri)
    if not starts or any(abs(start - raw.start_time) <= _SAME_TIME_S for start in starts):
        return raw
    used = starts[0] if leader_prevails else raw.start_time
    warning = (
        f"the lines' clock is {raw.start_time - starts[0]:+.3f} s from the times in {stated.source.name}, and each"
        f" second moves the map by 7 km. The {'leader' if leader_prevails else 'clock'} was followed, which puts row 0"
        f" at {times.iso(raw.epoch, used)}; input.start_time overrides both"
    )
    return replace(raw, start_time=used, clocks_agree=False, warnings=[*raw.warnings, warning])


def _instant(summary: Record, field: Field) -> Instant | None:
    with contextlib.suppress(DataError):
        return summary.instant(field)
    return None
