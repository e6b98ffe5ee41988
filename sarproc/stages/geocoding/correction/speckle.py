"""Aligning a pass to another by the speckle that they share, which is finer than any feature.

Both are resampled onto the same patches of ground. The correlation of their amplitudes finds the offset to a quarter
of a pixel. Trial shifts about that then find it in each patch, on the DEM, and the correction is fitted to those.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sarproc.base.messages import note, warning
from sarproc.base.numbers import TINY
from sarproc.datatypes import report
from sarproc.datatypes.context import Context
from sarproc.datatypes.diagnostics import Diagnostics
from sarproc.datatypes.image import Image, ImageGeometry, Placement
from sarproc.datatypes.location import GOOD_M, SceneExtent
from sarproc.datatypes.terrain import Heights, OtherPass, Terrain
from sarproc.geometry import earth
from sarproc.geometry.correction import Correction
from sarproc.stages.geocoding import accuracy
from sarproc.stages.geocoding.complex_map import FlattenedPatches
from sarproc.stages.geocoding.correction.adjustment import ORBIT, TIMING, Adjustment, left_unexplained, section_fields
from sarproc.stages.geocoding.correction.matching import correlation
from sarproc.stages.geocoding.correction.registration import PRIOR, register
from sarproc.stages.geocoding.correction.streaks import smooth_shifts
from sarproc.stages.geocoding.geo2rdr import ExactGeo2RdrInterpolator

_SIDE = 128  # A patch has this many lines and samples. In it, a coherence of 0.3 stands out by nine standard errors.
_CANDIDATES = (4, 48)  # The number of places along each axis stays between these.
_PATCHES = 48  # This many are spread evenly, and as many more are the brightest, since water is dark and towns last.
_PROBED = (4, 64)  # These lines and samples show how bright a place is.
_REACH = 48  # The search goes this many pixels each way, which is about 25 ms and 200 m or more.
_PATCHES_PER_ROUND = 8  # The search ends after the first round that settles it.
_BY_CHANCE = (0.5, 1.25)  # Derived: the square of a normal score's positive part has this mean and variance.
_LEAST_SIGNIFICANCE = 25  # The patches' squared scores must sum to this many standard deviations above chance.
_BLOCK = (16, 4)  # Fringes and features change little over these lines and samples, which are about square.
_TRIAL_CELLS = 0.3  # The trial shifts are this share of a resolution cell, where the peak is still a parabola.
_TRIALS = np.array([[0, 0], [-1, 0], [1, 0], [0, -1], [0, 1]])
_UNRELATED = (6, 6)  # A shift of these lines and samples shows what chance alone gives.
_COHERENT = 0.15  # Patches of less coherence were matched by their bright features.
# Derived: a coherence of 0.17 gives the second curvature, and the edges of fields less. There are two rounds, and in
# the first, the quarter of a pixel that the search leaves may flatten the peak by a third.
_LEAST_PEAKS = (0.008, 0.012)
_ROUNDS_WITH_STREAKS = 2  # So many more follow a shift along track.
_IONOSPHERIC_M = 0.1  # That shift goes with the wavelength squared. Beyond this one it may exceed a pixel.
_SCANNED_CELLS = 0.75 * np.arange(-8, 9)  # It is then sought at these shifts.
_SCANNED_PEAK = 0.04  # Derived: this is five times what chance gives.
_WEAK = 0.1  # A patch whose peak is under this share of the highest is left out.
_HEIGHT_TRIALS = 65  # A patch's line of sight is compared with the DEM at this many heights.

_SIGMA = 0.02  # A patch is taken to be this many pixels off, until their scatter shows it.
_ALIGNED = 0.05  # An offset of more pixels than this costs coherence, and is warned of.
_WORTH_THE_ORBIT = 0.25  # An orbit that may be poor is moved if that explains this many pixels more.


def align(
    image: Image, resolution_m: float, terrain: Terrain, other: OtherPass, kind: str, context: Context
) -> Placement:
    """Align the image by its speckle. Features bring it within reach of that, and stand in where there is none."""
    orbit_m = accuracy.by_orbit(image, None).orbit_m
    if kind == "auto" and orbit_m is not None and orbit_m <= GOOD_M:
        kind = "timing"
    context.progress("Aligning", 0.0)
    found = _by_speckle(image, terrain, other, Correction(), kind, context)
    if found is None:
        found = register(image, resolution_m, terrain, other, kind, context)
        finer = found.corrections and _by_speckle(image, terrain, other, found.corrections[0], kind, context)
        if finer and is_by_speckle(finer):  # Without coherence, patches know no more than the features.
            found = finer
    context.progress("Aligning", 1.0)
    section = found.diagnostics.report.registration
    if not (section and found.corrections):
        text = f"the image is not coherent with {other.name}, and is not aligned to it"
        return found + Placement((), Diagnostics((warning("not_aligned", text),)))

    # The image now lies where the other pass does, and has that one's errors.
    theirs = other.image.report.location
    errors_m = [theirs.orbit_m, theirs.clock_m, theirs.range_bias_m, theirs.fit_m] if theirs else [None] * 4
    section = section.model_copy(update={"reference_errors_m": errors_m, "level_m": None})
    messages = []
    if not is_by_speckle(found):
        section = section.model_copy(update={"matched_by": "features"})
        error_m = section.map_error_m or 0.0
        text = (
            f"geocoding.reference: the image is not coherent with {other.name}, so it was aligned by their features, to"
            f" about {error_m:.1f} m or {error_m / min(image.geometry.ground_steps()):.1f} pixels. Their interferogram"
            " will be noise"
        )
        messages.append(warning("aligned_by_features", text))
    elif any(one.moves_orbit for one in found.corrections + other.image.placement.corrections):
        text = (
            f"the orbit of this pass or of {other.name} has been moved, so their interferogram has fringes that are no"
            " motion of the ground; give precise orbits, and geocoding.correction: timing"
        )
        messages.append(warning("orbit_moved_in_pair", text))
    return found + Placement((), Diagnostics(tuple(messages), report=report.Sections(registration=section)))


def is_by_speckle(placement: Placement) -> bool:
    section = placement.diagnostics.report.registration
    return bool(section and section.matched_by == "speckle")


@dataclass(frozen=True)
class PixelGrid:
    """Level ground at `height`, with rows and columns `step` of an image's lines and samples apart."""

    geometry: ImageGeometry
    height: float
    step: float

    @property
    def spacing_m(self) -> float:
        return self.step * max(self.geometry.ground_steps())

    def lonlat(self, row: np.ndarray, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return earth.to_lonlat_deg(self.geometry.ground(self.step * row, self.step * column, self.height))

    def patches(self, image: Image, heights: Heights, middles: np.ndarray, side: int) -> FlattenedPatches:
        """Prepare squares of `side` pixels about the lines and samples `middles` (n, 2), as `image` shows them."""
        size = round(side / self.step)
        origins = middles / self.step - size / 2
        return FlattenedPatches(image, ExactGeo2RdrInterpolator(image.geometry, self, heights, origins, (size, size)))


def _by_speckle(
    image: Image, terrain: Terrain, other: OtherPass, start: Correction, kind: str, context: Context
) -> Placement | None:
    """Align the image from the correction `start`. Return None if no speckle is shared within reach of that."""

    def under(correction: Correction, line_shifts: tuple[float, ...] = ()) -> Image:
        return replace(image, geometry=replace(image.geometry.displaced(correction), line_shifts=line_shifts))

    others = [one.image for one in (other, *other.further)]
    heights = accuracy.heights_under(under(start).geometry, terrain)
    for first in others:
        middles = _chosen_patches(under(start), first.geometry)
        if searched := _search(under(start), first, heights.mean, middles, context):
            break
    else:
        return None
    (lines, samples), significance = searched
    sensor = image.geometry.sensor
    correction = start._replace(
        time_s=start.time_s - lines / sensor.prf_hz, range_m=start.range_m - samples * sensor.range_step
    )
    places = _ground_at(under(correction).geometry, heights, middles)
    streaks: tuple[float, ...] = ()
    if sensor.wavelength > _IONOSPHERIC_M:
        lags, is_found = _measure(_scanned, under(correction), [first], heights, places, context)
        if streaks := smooth_shifts(middles[:, 0], lags, 1.0 * is_found, image.shape[0]):
            correction = correction._replace(time_s=correction.time_s - lags[is_found].mean() / sensor.prf_hz)
    tied = np.tile(places, (len(others), 1))

    for number, least_peak in enumerate(_LEAST_PEAKS + _LEAST_PEAKS[-1:] * _ROUNDS_WITH_STREAKS):
        if number >= len(_LEAST_PEAKS) and not streaks:
            break
        shifted = under(correction, streaks)
        shifts, peaks, coherences = _measure(_offset, shifted, others, heights, places, context)
        seen = np.column_stack(under(correction).geometry.pixel(tied)) + shifts  # Less the streaks.
        is_used = peaks > _WEAK * peaks.max()
        best = coherences[peaks >= peaks.max() / 2].max()  # The very highest peak may be an edge's.
        if best > _COHERENT:  # Speckle is then at hand, and edges would only pull.
            is_used &= coherences > min(best / 2, _COHERENT)
        if peaks.max() < least_peak:
            return None
        weights = np.eye(2) * (peaks * is_used / peaks[is_used].mean() / _SIGMA**2)[:, None, None]
        adjustment = Adjustment(image.geometry, tied, seen, PRIOR, correction)
        timed, moved = (adjustment.settled(weights, model) for model in (TIMING, ORBIT))
        left = _SIGMA * left_unexplained(timed.fit(weights, TIMING), moved.fit(weights, ORBIT), weights)
        moves_orbit = kind == "orbit" or (kind == "auto" and left > _WORTH_THE_ORBIT)
        fit = moved.fit_by_scatter(weights, ORBIT) if moves_orbit else timed.fit_by_scatter(weights, TIMING)
        correction = fit.correction
        is_coherent = np.average(coherences, weights=peaks * is_used) > _COHERENT
        in_all = shifted.geometry.shift_at(seen[:, 0]) + fit.residuals[:, 0]
        streaks = smooth_shifts(seen[:, 0], in_all, peaks * is_used * is_coherent, image.shape[0])
        mean_lines = float(np.average(in_all, weights=peaks * is_used))  # The streaks leave this to the clock.
        correction = correction._replace(time_s=correction.time_s - mean_lines / sensor.prf_hz * bool(streaks))

    residuals_m = np.hypot(*(fit.residuals * image.geometry.ground_steps()).T)
    section = report.Registration(
        reference=", ".join(one.name for one in (other, *other.further)),
        applied=True,
        matched_by="speckle" if is_coherent else "features",
        line_shifts=list(streaks) or None,
        significance=round(significance, 1),
        tie_points=int(is_used.sum()),
        rejected_tie_points=int((~is_used).sum()),
        **section_fields(correction, fit.covariance),
        residual_rms_m=round(math.sqrt(np.average(residuals_m**2, weights=peaks * is_used)), 2),
        map_error_m=round(adjustment.map_error_m(fit.covariance), 2),
    )
    text = f"{section.tie_points} patches align the image with {section.reference}, to {section.map_error_m:g} m"
    if streaks:
        text += f". A shift along track of up to {np.abs(streaks).max():.1f} lines was followed"
    aligned = note("aligned", text)
    misfit = warning(
        "offsets_left" if left > _WORTH_THE_ORBIT else "timing_misfit",
        f"the clock and the range leave offsets of {left:.2f} pixels from {other.name} across the scene, which cost"
        " coherence; an orbit or the heights are wrong",
    )
    messages = (misfit, aligned) if left > _ALIGNED and not moves_orbit else (aligned,)
    return Placement((correction,), Diagnostics(messages, report=report.Sections(registration=section)))


def _chosen_patches(image: Image, other: ImageGeometry) -> np.ndarray:
    """Return the lines and samples (n, 2) of patches that both passes show, with the likeliest first."""
    geometry = image.geometry
    axes = (np.linspace(_SIDE / 2, size - _SIDE / 2, np.clip(size // _SIDE, *_CANDIDATES)) for size in image.shape)
    middles = np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, 2)
    ground = geometry.ground(middles[:, 0], middles[:, 1], geometry.height)
    is_near = geometry.is_valid(*middles.T) & SceneExtent(other).is_near(*earth.to_lonlat_deg(ground))
    if not is_near.any() or min(image.shape) < _SIDE:
        return middles[:0]
    middles = middles[is_near][other.is_valid(*other.pixel(ground[is_near]))]

    windows = ([slice(at, at + size) for at, size in zip(one, _PROBED, strict=True)] for one in middles.astype(int))
    brightest = np.argsort([-np.abs(image.read(*window)).mean() for window in windows])[:_PATCHES]
    spread = np.random.default_rng(0).permutation(len(middles))[:_PATCHES]
    return middles[list(dict.fromkeys(np.column_stack([brightest, spread]).ravel()))]


def _search(
    image: Image, other: Image, height: float, middles: np.ndarray, context: Context
) -> tuple[np.ndarray, float] | None:
    """Return the lines and samples by which the image shows its ground too late and too far, and how surely."""
    grid = PixelGrid(image.geometry, height, step=0.5)  # Detection doubles the band.
    level = Heights.level(height)
    own = grid.patches(image, level, middles, _SIDE + 2 * _REACH)
    theirs = grid.patches(other, level, middles, _SIDE)

    def scores(index: int) -> np.ndarray:
        sums = correlation(*(_grain(one.pixels(index)[0], np.multiply(_BLOCK, 2)) for one in (theirs, own)))
        return np.maximum(sums / (sums.std() + TINY), 0)

    found: list[np.ndarray] = []
    for first in range(0, len(middles), _PATCHES_PER_ROUND):
        found += context.map(scores, range(len(middles))[first:][:_PATCHES_PER_ROUND])
        # In squares, a few coherent patches are not drowned by many that are not.
        for some in (found, found[::2]):  # Every other one is among the brightest, which may alone be coherent.
            total = np.sum(np.square(some), 0)
            peak = np.unravel_index(np.argmax(total), total.shape)
            mean, variance = np.multiply(len(some), _BY_CHANCE)
            significance = float((total[peak] - mean) / math.sqrt(variance))
            if significance > _LEAST_SIGNIFICANCE:
                return np.array(peak) * grid.step - _REACH, significance
    return None


def _blocks(pixels: np.ndarray, block: np.ndarray | tuple[int, int]) -> np.ndarray:
    return pixels.reshape(-1, block[0], pixels.shape[1] // block[1], block[1])


def _grain(pixels: np.ndarray, block: np.ndarray | tuple[int, int]) -> np.ndarray:
    """Return how far each pixel's amplitude lies from the mean of its block, which leaves speckle and no features."""
    amplitude = _blocks(np.abs(pixels), block)
    grain = amplitude / (amplitude.mean((1, 3), keepdims=True) + np.float32(TINY)) - 1
    return (grain * amplitude.all((1, 3), keepdims=True)).reshape(pixels.shape)


def _ground_at(geometry: ImageGeometry, heights: Heights, pixels: np.ndarray) -> np.ndarray:
    """Return the Earth-fixed points (n, 3) of the terrain that these lines and samples show."""
    tried = np.linspace(heights.lowest, heights.highest, _HEIGHT_TRIALS)[:, None]
    longitude, latitude = earth.continuous_lonlat_deg(geometry.ground(pixels[:, 0], pixels[:, 1], tried))
    ground = np.nan_to_num(heights.at(longitude, latitude), nan=heights.mean)
    best = np.argmin(np.abs(ground - tried), 0), np.arange(len(pixels))
    return earth.to_ecef(np.radians(longitude[best]), np.radians(latitude[best]), ground[best])


def _measure(
    of_patch: Callable[..., tuple[Any, ...]],
    image: Image,
    others: list[Image],
    heights: Heights,
    places: np.ndarray,
    context: Context,
) -> list[np.ndarray]:
    """Return each figure that `of_patch` gives, for the patch at each place against each of the others in turn."""
    geometry = image.geometry
    longitude, latitude, _ = earth.to_geodetic(places)
    middles = np.column_stack(geometry.pixel(earth.to_ecef(longitude, latitude, heights.mean)))
    own, *theirs = (
        PixelGrid(geometry, heights.mean, 1.0).patches(one, heights, middles, _SIDE) for one in (image, *others)
    )
    cell = 1 / np.array(geometry.bands)
    found = [row for one in theirs for row in context.map(partial(of_patch, own, one, cell), range(len(places)))]
    return [np.array(column) for column in zip(*found, strict=True)]


def _scanned(own: FlattenedPatches, theirs: FlattenedPatches, cell: np.ndarray, index: int) -> tuple[float, bool]:
    """Return a patch's rough offset in lines, and whether it shows one."""
    lags = _SCANNED_CELLS * cell[0]
    by_phase, by_amplitude, _ = _likeness(own, theirs, np.outer(lags, [1, 0]), index)
    scores = by_phase + by_amplitude
    return float(lags[np.argmax(scores)]), bool(scores.max() - np.median(scores) > _SCANNED_PEAK)


def _likeness(
    own: FlattenedPatches, theirs: FlattenedPatches, shifts: np.ndarray, index: int
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return a patch's scores at these shifts (n, 2), by phase and by amplitude, and the share of it that has data.

    Each score is about the square of the coherence, times that share.
    """
    shifted = own.pixels(index, shifts)
    fixed = theirs.pixels(index)[0]
    is_whole = _blocks(shifted.all(0) & (fixed != 0), _BLOCK).all((1, 3), keepdims=True)
    fixed = _blocks(fixed, _BLOCK)

    def unit(values: np.ndarray) -> np.ndarray:
        return is_whole * values / (np.sqrt(np.sum(np.abs(values) ** 2, (1, 3), keepdims=True)) + np.float32(TINY))

    def centred(pixels: np.ndarray) -> np.ndarray:
        amplitude = np.abs(pixels)
        return unit(amplitude - amplitude.mean((1, 3), keepdims=True))

    trials = [_blocks(one, _BLOCK) for one in shifted]
    phasors = unit(fixed).conj()
    grain = centred(fixed)
    by_phase = np.array([np.mean(np.abs(np.sum(unit(one) * phasors, (1, 3))) ** 2) for one in trials])
    by_amplitude = np.array([np.mean(np.sum(centred(one) * grain, (1, 3))) for one in trials])
    return by_phase, by_amplitude, float(is_whole.mean())


def _offset(
    own: FlattenedPatches, theirs: FlattenedPatches, cell: np.ndarray, index: int
) -> tuple[np.ndarray, float, float]:
    """Return a patch's offset in lines and samples, its peak's height, and its coherence.

    The phase gives the better offset, unless the fringes are too dense for it. The amplitude does not mind them.
    """
    trial = _TRIAL_CELLS * cell
    by_phase, by_amplitude, whole = _likeness(own, theirs, np.vstack([_TRIALS * trial, _UNRELATED]), index)
    phase_peak, amplitude_peak = (one[0] - one[1:-1].mean() for one in (by_phase, by_amplitude))
    scores = by_phase if phase_peak > amplitude_peak / 2 else by_amplitude

    before, after = scores[1:-1].reshape(2, 2).T
    curvatures = 2 * scores[0] - before - after
    shift = np.clip((after - before) / (2 * np.maximum(curvatures, TINY)), -2, 2) * trial
    coherence = math.sqrt(max(by_phase[0] - by_phase[-1], 0) / (whole - by_phase[-1] + TINY))
    return shift, max(float(curvatures.min()), 0.0), coherence
