"""Measuring a product against the simulator's truth. A fault is its kind, and its words.

This uses the product's files and the public interface alone, so it can judge another release.
"""

from datetime import datetime
from typing import Any

import numpy as np
import pyproj
import rasterio
from scipy import ndimage

import sarproc
from auditing.draw import Job
from auditing.ground import DEGREE_M

MOST_STATED_ERRORS = 3
PLACED_M = 60  # Twice the paper's RMS. The heights' error comes on top.
WORTH_PLACING_M = 200  # An orbit, a clock and a range that are together better than this need no correction.
MOST_GAIN = 2  # Even on a level spot, the slopes around it may enlarge an error by this.
LEVEL_TOLERANCE_DB = 1.0  # Of any fifth of the map, from the whole.
ERS_SCALE_DB = 1.3  # Fitted at the nominal gain, unclipped: a map's median over the simulator's γ⁰ × amplitude².
CROSS_POLAR_DB = -8  # As the simulator has it.
RESOLUTION_TOLERANCE = 0.1
RTC_TOLERANCE_DB = 1.0  # This is the RMS over cells of the size below, in which speckle has averaged out.
RTC_CELL_M = 500
REFLECTOR_CONTRAST = 100  # On a map a reflector has this many times the median power, and no ground has.
REFLECTORS_APART_M = 1000
GEOD = pyproj.Geod(ellps="WGS84")


def _seconds(later: str, earlier: str) -> float:
    return (datetime.fromisoformat(later) - datetime.fromisoformat(earlier)).total_seconds()


def _pixel_of(product: Any, job: Job, target: dict[str, Any]) -> tuple[int, int]:
    """Return the line and the sample of the SLC at which the simulator put a reflector."""
    grid = product.report["image"]
    sensor = product.report["sensor"]
    seconds = _seconds(target["zero_doppler_time"], grid["start_time"]) + job.keys["input.time_offset_s"]
    metres = target["slant_range_m"] + job.keys["input.range_offset_m"] - grid["near_range_m"]
    return round(seconds * sensor["prf_hz"]), round(metres * 2 * sensor["sampling_rate_hz"] / 299_792_458)


def chip_of(product: Any, job: Job, target: dict[str, Any]) -> np.ndarray | None:
    """Return the pixels of the SLC about a reflector, or None if the image does not reach."""
    top, left = (middle - 32 for middle in _pixel_of(product, job, target))
    if min(top, left) < 0:
        return None
    chip = product.read_slc(slice(top, top + 64), slice(left, left + 64))
    return chip if chip.shape == (64, 64) and chip.all() else None


def channel_faults(product: Any, job: Job, seen: list[tuple[dict[str, Any], np.ndarray]]) -> list[tuple[str, str]]:
    """Hold each reflector's HV to its HH, and the two maps to one grid."""
    with rasterio.open(product.map_path) as first, rasterio.open(product.path / "image-HV.tif") as second:
        faults = ["the maps' grids differ"] * ((first.shape, first.transform) != (second.shape, second.transform))
    crossed = sarproc.open_product(product.path / "slc-HV.h5")
    for target, chip in seen:
        if (own := chip_of(crossed, job, target)) is not None:
            peak = np.argmax(np.abs(chip))
            ratio = own.flat[peak] / chip.flat[peak] / 10 ** (CROSS_POLAR_DB / 20)
            faults += [f"a reflector's HV is {ratio:.2f} of what it should be"] * bool(abs(ratio - 1) > 0.1)
    return [("channel", words) for words in faults]


def _width(cut: np.ndarray) -> float:
    """Return the pixels at 3 dB of the peak in a complex cut, whose spectrum may lie anywhere."""
    centred = cut * np.exp(-1j * np.angle(np.vdot(cut[:-1], cut[1:])) * np.arange(len(cut)))
    power = np.abs(np.fft.ifft(np.fft.fftshift(np.fft.fft(centred)), 128 * len(cut))) ** 2
    return np.count_nonzero(power > power.max() / 2) / 128


def resolution_faults(product: Any, chips: list[np.ndarray]) -> list[tuple[str, str]]:
    middle = product.to_ground(product.shape[0] / 2 + np.array([0, 1, 0]), product.shape[1] / 2 + np.array([0, 0, 1]))
    steps_m = GEOD.inv(
        middle.longitude_deg[[0, 0]], middle.latitude_deg[[0, 0]], middle.longitude_deg[1:], middle.latitude_deg[1:]
    )[2]
    stated_m = product.report["scene"]["resolution_m"]
    faults = []
    for chip in chips:
        line, sample = np.unravel_index(np.argmax(np.abs(chip)), chip.shape)
        if np.abs(chip).max() ** 2 < REFLECTOR_CONTRAST * np.median(np.abs(chip) ** 2):
            faults.append(("resolution", "a reflector is not in its place in the SLC"))
        widths_m = np.array([_width(chip[:, sample]), _width(chip[line])]) * steps_m
        if np.abs(widths_m / stated_m - 1).max() > RESOLUTION_TOLERANCE:
            faults.append(("resolution", f"a reflector measures {widths_m.round(1)} m, but {stated_m} is stated"))
    return faults[:1]


def power_of(product: Any) -> tuple[np.ndarray, np.ndarray, Any]:
    """Return the map's power, whether each pixel is clear, and the function from rows and columns to degrees."""
    with rasterio.open(product.map_path) as file:
        values = file.read(1)
        transform = file.transform
        to_degrees = pyproj.Transformer.from_crs(file.crs, 4326, always_xy=True)
    power = {"amplitude": np.square, "db": lambda db: 10 ** (db / 10), "power": np.array}[
        product.report["map"]["scale"]
    ](values)
    is_clear = np.isfinite(power)
    if "mask.tif" in product.report["files"]:
        with rasterio.open(product.path / "mask.tif") as file:
            is_clear = file.read(1) == 0
    return power, is_clear, lambda row, column: to_degrees.transform(*(transform * (column + 0.5, row + 0.5)))


def _distances_m(places: tuple[np.ndarray, np.ndarray], target: dict[str, Any]) -> np.ndarray:
    east = (places[0] - target["longitude_deg"]) * np.cos(np.radians(target["latitude_deg"]))
    return DEGREE_M * np.hypot(east, places[1] - target["latitude_deg"])


def _drawn_error_m(job: Job, cotangent: float) -> float:
    """Return how far the errors of the orbit, the clock and the range can put an uncorrected map."""
    along_m, across_m, up_m = np.abs(job.scene["orbit"]["error_m"])
    across_m += up_m * cotangent + abs(job.keys["input.range_offset_m"]) * np.hypot(1, cotangent)
    return float(np.hypot(along_m + 7000 * abs(job.keys["input.time_offset_s"]), across_m))


def location_faults(product: Any, job: Job, targets: list[dict[str, Any]]) -> tuple[list[float], list[tuple[str, str]]]:
    """Find each reflector on the map, and hold it to what the input allows and to what the product states."""
    power, is_clear, degrees = power_of(product)
    location = product.report["location"]
    stated_m = location["expected_error_m"]
    cotangent = 1 / np.tan(np.radians(product.report["scene"]["incidence_deg"][0]))
    drawn_m = _drawn_error_m(job, cotangent)
    must_be_placed = job.can_be_placed and drawn_m > WORTH_PLACING_M
    by_orbit_m = PLACED_M if must_be_placed else max(PLACED_M, MOST_GAIN * drawn_m)
    allowed_m = by_orbit_m + MOST_GAIN * cotangent * job.height_error_m
    blobs, count = ndimage.label(power > REFLECTOR_CONTRAST * np.nanmedian(power))
    weights = power[blobs > 0].astype(float) ** 2
    strengths, *moments = (np.bincount(blobs[blobs > 0], weights * at)[1:] for at in (1, *blobs.nonzero()))
    peaks = degrees(*(np.array(moments) / strengths))
    places = degrees(*np.mgrid[: power.shape[0] : 4, : power.shape[1] : 4])
    is_blank = np.isnan(power[::4, ::4])
    is_cut = bool(sarproc.load_config(product.path / "config.yaml").geocoding.bounds_deg)
    ratios, faults = [], []
    for target in targets:
        from_pixels_m = _distances_m(places, target)
        at, around = (from_pixels_m < metres + 4 * product.report["map"]["spacing_m"] for metres in (0, allowed_m))
        if is_cut and (not at.any() or around[[0, -1]].any() or around[:, [0, -1]].any()):
            continue
        distances_m = _distances_m(peaks, target) if count else np.array([np.inf])
        near = distances_m <= max(allowed_m, distances_m.min())  # The brightest of them is no sidelobe.
        if near.sum() > 1 and allowed_m > REFLECTORS_APART_M:
            continue  # Nothing shows which is which. The SLC has shown that it is there.
        error_m = distances_m[near][np.argmax(strengths[near])] if count else np.inf
        is_flagged = (~is_clear[::4, ::4] & ~is_blank)[at].any()
        if is_flagged and error_m > min(allowed_m, MOST_STATED_ERRORS * (stated_m or np.inf)):
            continue
        if error_m > allowed_m:
            # An image that is as far off as its input allows may show the reflector on a void.
            shown = product.to_ground(*_pixel_of(product, job, target), target["height_m"])
            shown_at = {"longitude_deg": shown.longitude_deg, "latitude_deg": shown.latitude_deg}
            under = np.unravel_index(np.argmin(_distances_m(places, shown_at)), is_blank.shape)
            kind = "missing" if is_blank[at].any() or (is_blank[under] and around[under]) else "location"
            faults.append((kind, f"{target['name']} is {error_m:.0f} m off, where the input allows {allowed_m:.0f} m"))
        elif stated_m and error_m > MOST_STATED_ERRORS * stated_m:
            kind = "unplaced" if location["placed_by"] == "orbit" and "usual orbit" not in job.traits else "location"
            faults.append((kind, f"{target['name']} is {error_m:.0f} m off, but {stated_m:.0f} m is stated"))
        elif stated_m:
            ratios.append(round(float(error_m / stated_m), 2))
    return ratios, faults


def brightness_faults(product: Any, job: Job, targets: list[dict[str, Any]]) -> list[tuple[str, str]]:
    """Hold an uncorrected map to its SLC, and a corrected one to the true γ⁰, in strips from west and from north."""
    radiometry = product.report["map"]["radiometry"]
    if radiometry not in ("none", "rtc") and not (radiometry == "gamma0" and job.ground.landform == "plain"):
        return []
    power, is_clear, degrees = power_of(product)
    pixels = np.argwhere(is_clear[::5, ::5]) * 5
    longitude, latitude = degrees(*pixels.T)
    in_ground = np.array(~job.ground.transform * (longitude, latitude))[::-1] - 0.5
    if radiometry == "none":
        heights = ndimage.map_coordinates(job.ground.heights, in_ground, order=1, mode="nearest") + job.ground.geoid_m
        found = product.to_pixel(longitude, latitude, heights)
        detected = ndimage.uniform_filter(np.abs(product.read_slc()) ** 2, (5, 1))
        expected = ndimage.map_coordinates(detected, [found.line, found.sample], order=0)
    else:
        expected = ndimage.map_coordinates(job.ground.gamma0 * ~job.ground.is_sea, in_ground, order=0)
    pixels = pixels[expected > 0]
    ratios_db = 10 * np.log10(power[tuple(pixels.T)] / expected[expected > 0] + 1e-30)
    strips = [one for along in pixels.T for one in np.array_split(ratios_db[np.argsort(along)], 5) if len(one) > 300]
    off_db = max((abs(np.median(strip) - np.median(ratios_db)) for strip in strips), default=0)
    tilted = [("brightness", f"a fifth of the map is {off_db:.1f} dB off")] * bool(off_db > LEVEL_TOLERANCE_DB)
    has_scale = job.scene["format"].startswith("ers") and "unrecorded_gain_steps" not in job.traits
    if has_scale and radiometry != "none" and len(ratios_db):
        scale_db = np.median(ratios_db) - 20 * np.log10(job.scene["ground"]["amplitude"]) - ERS_SCALE_DB
        tilted += [("brightness", f"the scale is {scale_db:.1f} dB off")] * bool(abs(scale_db) > LEVEL_TOLERANCE_DB)
    return tilted + _rtc_faults(product, job, targets)


def _rtc_faults(product: Any, job: Job, targets: list[dict[str, Any]]) -> list[tuple[str, str]]:
    """Hold the land to its one true γ⁰, where it has only one."""
    if product.report["map"]["radiometry"] != "rtc" or job.ground.has_fields:
        return []
    power, is_clear, degrees = power_of(product)
    side = round(RTC_CELL_M / product.report["map"]["spacing_m"])
    rows, columns = np.array(power.shape) // side
    cells, clear = (
        values[: rows * side, : columns * side].reshape(rows, side, columns, side) for values in (power, is_clear)
    )
    places = degrees(*((np.indices((rows, columns)) + 0.5) * side))
    column, row = ~job.ground.transform * places
    from_sea_m = ndimage.map_coordinates(
        30 * ndimage.distance_transform_edt(~job.ground.is_sea), [row, column], order=0
    )
    is_judged = (clear.mean((1, 3)) > 0.9) & (from_sea_m > 2 * RTC_CELL_M)
    for target in targets:
        is_judged &= _distances_m(places, target) > 2 * RTC_CELL_M
    if is_judged.sum() < 10:
        return []
    levels_db = 10 * np.log10(np.where(clear, cells, 0).sum((1, 3))[is_judged] / clear.sum((1, 3))[is_judged])
    return (
        [("brightness", f"the land varies by {levels_db.std():.1f} dB")] if levels_db.std() > RTC_TOLERANCE_DB else []
    )


def sharpest_widths(product: Any) -> list[float]:
    """Return the lines and samples at 3 dB of the brightest reflector that is clear of the image's edges."""
    image = product.read_slc()
    is_inside = ndimage.minimum_filter(image != 0, 65, mode="constant")
    line, sample = np.unravel_index(np.argmax(np.abs(image) * is_inside), image.shape)
    return [_width(image[line - 32 : line + 32, sample]), _width(image[line, sample - 32 : sample + 32])]
