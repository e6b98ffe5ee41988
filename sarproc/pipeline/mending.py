"""Focusing again, where the finished image shows what was wrong with the first attempt.

Each remedy is a few config keys. They are kept only if the new image bears them out, and then go into the saved config.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from sarproc.base.errors import DataError
from sarproc.base.messages import Message, note, warning
from sarproc.config.loading import with_keys
from sarproc.config.models import LARGEST_ANGLES_DEG, Config
from sarproc.datatypes.centroid import Pointing
from sarproc.datatypes.context import Context
from sarproc.datatypes.diagnostics import Diagnostics
from sarproc.datatypes.echoes import require_orbit
from sarproc.datatypes.image import Image
from sarproc.datatypes.location import GOOD_M
from sarproc.stages.azimuth_compression.sharpness import Parting, about_blur, parting_of_looks

# An attempt's messages of these codes may not hold for the last one.
CODES = (
    "beam_beyond_area",
    "clock_rate",
    "hidden_gap",
    "ambiguity_in_doubt",
    "lines_missing",
    "autofocus_applied",
    "autofocus_no_contrast",
    "autofocus_unsettled",
)

_SAME_PRF = 1e-3  # PRFs that differ by a smaller share give the same image.
_SURE_LINES = 2  # A gap is put in only if it is measured to within this many lines.
_WORTH_AUTOFOCUS_RAD = np.pi / 3  # This much defocus widens a target by 3 %, and the looks may understate it.
_DRIFT_PER_ERROR = 0.01  # Derived: an orbit's error of 1 m goes with about 0.001 m/s along it, and 0.004 m/s in √Ω.
_WORST_ORBIT_M = 5000  # An orbit of unknown worth is taken to be no further off.
_SWELL_M_PER_S = 15  # Derived: a swell of 600 m moves at 30 m/s, and is sharpest at a velocity that is half that off.
_KEPT_SHARPNESS = 0.85  # An autofocus that leaves less of the brightest target's sharpness has followed a swell.
_AROUND = np.array([64, 16])  # Lines and samples about that target.
_LINES_PER_READ = 512


@dataclass(frozen=True, eq=False)
class Attempt:
    config: Config
    pointing: Pointing
    image: Image  # It has the diagnostics of all the stages so far.
    context: Context

    @cached_property
    def parting(self) -> Parting | None:
        """It is None without contrast, or if the two looks may be of different ground."""
        is_partial = self.config.azimuth_compression.partial_aperture
        return None if is_partial else parting_of_looks(self.image, self.pointing, self.context)

    @property
    def is_sharp(self) -> bool:
        return bool(self.parting and self.parting.is_sharp)

    @cached_property
    def gaps(self) -> dict[int, int | None]:
        """The lines that were lost before each row at which the echoes break, or None where that does not show."""
        echoes = self.pointing.centroid.echoes
        cleaning = self.image.report.cleaning
        if not cleaning or echoes.rows is None:
            return {}
        return {int(echoes.rows[line]): self.lines_lost(float(echoes.time(line))) for line in cleaning.breaks}

    def lines_lost(self, time: float) -> int | None:
        parting = parting_of_looks(self.image, self.pointing, self.context, time)
        is_sure = parting and parting.offset.lines.sigma < _SURE_LINES and parting.offset.lines.value > -_SURE_LINES
        return max(round(parting.offset.lines.value), 0) if parting and is_sure else None


@dataclass(frozen=True)
class Remedy:
    keys: dict[str, Any]
    message: Message
    holds: Callable[[Attempt], bool] = field(default=lambda attempt: True)
    refusal: str | None = None  # If it does not hold, the first attempt is no better.


def mended(focus: Callable[[Config], Attempt], config: Config) -> Attempt:
    """Return the best attempt. Only one is kept at a time, since it may fill the memory."""
    attempt = focus(config)
    learnt = Diagnostics()
    for find in (_for_area, _for_prf, _for_lost_lines, _for_breaks, _for_ambiguity, _for_velocity):
        if not (remedy := find(attempt)):
            continue
        del attempt
        attempt = focus(with_keys(config, remedy.keys))
        if remedy.holds(attempt):
            config = attempt.config
            learnt += Diagnostics((remedy.message,), resolved=remedy.keys)
        elif remedy.refusal:
            raise DataError(remedy.refusal)
        else:
            del attempt
            attempt = focus(config)

    found = attempt.image.diagnostics
    if attempt.gaps and not any(lost != 0 for lost in attempt.gaps.values()):  # The looks show that no line is lost.
        found = replace(found, messages=tuple(one for one in found.messages if one.code != "hidden_gap"))
    found += learnt + about_blur(attempt.parting, found.report.scene)
    return replace(attempt, image=replace(attempt.image, diagnostics=found))


def _for_area(attempt: Attempt) -> Remedy | None:
    """Read the area again, for the attitude that the echoes show."""
    if attempt.config.attitude.source == "given" or all(
        one.code != "beam_beyond_area" for one in attempt.image.messages
    ):
        return None
    angles = np.degrees(attempt.pointing.beam.attitude.at(attempt.pointing.centroid.echoes.mid_time))
    _, pitch, yaw = np.clip(angles, np.negative(LARGEST_ANGLES_DEG), LARGEST_ANGLES_DEG).round(2).tolist()
    text = f"the area was read again, for a pitch of {pitch:g}° and a yaw of {yaw:g}°"
    return Remedy({"attitude.pitch_deg": pitch, "attitude.yaw_deg": yaw}, note("focused_again", text))


def _for_prf(attempt: Attempt) -> Remedy | None:
    """Where the time tags and the PRF disagree, the one that gives a sharp image is right."""
    stated = attempt.image.geometry.sensor.prf_hz
    fitting = attempt.image.report.raw and attempt.image.report.raw.prf_of_tags_hz
    if not fitting or abs(fitting / stated - 1) < _SAME_PRF or attempt.config.sensor.prf_hz or attempt.is_sharp:
        return None
    return Remedy(
        {"sensor.prf_hz": fitting},
        note("focused_again", f"the time tags' PRF of {fitting} Hz gives a sharp image, and the stated one does not"),
        lambda again: again.is_sharp,
        f"the PRF is stated as {stated:.4f} Hz, but the time tags give {fitting}, and the image does not show which is"
        " right; give sensor.prf_hz",
    )


def _for_lost_lines(attempt: Attempt) -> Remedy | None:
    """Put in the gaps that the looks measure, and see that those then agree."""
    gaps = {row: lost for row, lost in attempt.gaps.items() if lost}
    if not gaps:
        return None

    def holds(again: Attempt) -> bool:
        echoes = again.pointing.centroid.echoes
        assert echoes.rows is not None
        middles = np.searchsorted(echoes.rows, list(gaps)) - np.array(list(gaps.values())) / 2
        return all(again.lines_lost(float(time)) in range(_SURE_LINES) for time in echoes.time(middles))

    listed = ", ".join(f"{lost} before row {row}" for row, lost in gaps.items())
    return Remedy(
        {"input.lost_lines": tuple(sorted((*attempt.config.input.lost_lines, *gaps.items())))},
        note("focused_again", f"the echoes show lost lines that their times hide, which were put in: {listed}"),
        holds,
    )


def _for_breaks(attempt: Attempt) -> Remedy | None:
    """Keep only the rows before a gap of unknown length, since only their time is known."""
    row = min((row for row, lost in attempt.gaps.items() if lost != 0), default=None)
    if row is None:
        return None
    echoes = attempt.pointing.centroid.echoes
    assert echoes.rows is not None
    first, last = echoes.rows[[0, -1]].tolist()
    words = (
        f"the echoes break at row {row}, where their times show no gap, and it is not known how many lines were lost"
    )
    later = f"input.lines: [{row}, {last + 1}] takes the later rows, which lie a few metres off for each lost line"
    if np.searchsorted(echoes.rows, row) <= echoes.lines - attempt.image.shape[0] + _AROUND[0]:
        raise DataError(f"{words}; {later}")
    keys = {"input.lines": ((attempt.config.input.lines or (first,))[0], row)}
    return Remedy(keys, warning("hidden_gap", f"{words}. Only the earlier rows were focused; {later}"))


def _for_ambiguity(attempt: Attempt) -> Remedy | None:
    """Looks that part in range show by how many PRFs the centroid is wrong."""
    parting = attempt.parting
    if not (parting and parting.is_blurred_across) or attempt.pointing.centroid.override:
        return None
    prf = attempt.image.geometry.sensor.prf_hz
    if not (wrong_by := round(parting.drift.centroid_error_hz / prf)):
        return None
    ambiguity = round(attempt.pointing.mid_band_centre / prf) + wrong_by
    return Remedy(
        {"doppler.ambiguity": ambiguity},
        note("focused_again", f"the image showed the Doppler ambiguity to be {ambiguity}"),
        lambda again: bool(again.parting and not again.parting.is_blurred_across),
    )


def _for_velocity(attempt: Attempt) -> Remedy | None:
    """Autofocus a blurred image, if its orbit can be so far off."""
    parting = attempt.parting
    is_worth_it = parting and parting.defocus_rad > _WORTH_AUTOFOCUS_RAD
    if not (parting and is_worth_it) or attempt.config.azimuth_compression.autofocus != "auto":
        return None
    orbit_m = require_orbit(attempt.pointing.centroid.echoes.nominal_beam).uncertainty.orbit_m or _WORST_ORBIT_M
    error = abs(parting.drift.velocity_error)
    if attempt.image.geometry.is_placed and (orbit_m <= GOOD_M or error > _DRIFT_PER_ERROR * orbit_m):
        return None

    time, slant_range = _brightest(attempt.image)
    least = _KEPT_SHARPNESS * _sharpness(attempt.image, time, slant_range) * (error < _SWELL_M_PER_S)
    return Remedy(
        {"azimuth_compression.autofocus": True},
        note("focused_again", "the image was blurred, and autofocus made it sharp"),
        lambda again: again.is_sharp and _sharpness(again.image, time, slant_range) >= least,
    )


def _brightest(image: Image) -> tuple[float, float]:
    """Return the time and the slant range of the brightest pixel."""
    peaks = []
    for first in range(0, image.shape[0], _LINES_PER_READ):
        amplitude = np.abs(image.read(slice(first, first + _LINES_PER_READ)))
        line, sample = np.unravel_index(np.argmax(amplitude), amplitude.shape)
        peaks.append((amplitude[line, sample], first + line, sample))
    _, line, sample = max(peaks)
    return float(image.geometry.time(line)), float(image.geometry.slant_range(sample))


def _sharpness(image: Image, time: float, slant_range: float) -> float:
    """Return the sum of the squared power about a place. Speckle gives the same at any focus."""
    geometry = image.geometry
    line = (time - geometry.start_time) * geometry.sensor.prf_hz
    middle = np.rint([line, (slant_range - geometry.near_range) / geometry.sensor.range_step]).astype(int)
    pixels = image.read(*map(slice, np.maximum(middle - _AROUND, 0), np.maximum(middle + _AROUND, 0)))
    return float(np.sum(np.abs(pixels).astype(float) ** 4))
