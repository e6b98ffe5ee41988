"""The SLC, PRM and LED files that GMTSAR's preprocessors write for a sensor that delivers focused images.

Source of the conventions: GMTSAR's `make_slc_tsx`, `SAT_llt2rat` and `calc_dop_orb`. Line 0 lies at `clock_start` and
sample 0 at `near_range`, both at zero Doppler. Days count from 0 on the first of January.
"""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sarproc.base.errors import ConfigError
from sarproc.base.numbers import TINY, round_up
from sarproc.base.progress import ProgressSpan, log
from sarproc.base.times import DAY_S
from sarproc.datatypes.image import Image, ImageGeometry
from sarproc.geometry import earth, omega, rdr2geo
from sarproc.products.manifests import read_manifest
from sarproc.products.product import Product

SUFFIXES = (".SLC", ".LED", ".PRM")
MARK = rb"input_file\t= \S+\s+SLC_file\t= \S+\s+led_file\t= \S+\s+dtype"  # GMTSAR orders a PRM otherwise.
PIXEL_BYTES = 4  # Source: GMTSAR's SLC holds I and Q as 16-bit integers.
_SIZE_MULTIPLE = 4  # Source: GMTSAR's preprocessors make the numbers of lines and samples multiples of this.
_LINES_PER_BLOCK = 256  # The height of a chunk of slc.h5.

_LARGEST = np.iinfo(np.int16).max
_USUAL_RMS = 2000  # GMTSAR's own focusing gives about this many counts.
_SAFE_RMS = (
    100  # Derived: GMTSAR's filter masks the coherence of pixels under some 34 counts. Clipping keeps the phase.
)

_VECTOR_STEP_S = 2  # GMTSAR needs them evenly spaced.
_SEARCHED_LINES = 20_000  # Source: SAT_llt2rat follows the orbit for up to this many lines beyond the image.
_SEARCHED_FRAMES = 2  # Source: SAT_baseline follows it for up to this many lengths of the image.
_SPARE_S = 10  # Their interpolation needs vectors beyond that.
_NEAR_BASEBAND = 0.17  # Derived: a band whose centre lies more PRFs from zero loses over 0.05 of its coherence.

# Source: GMTSAR's codes. Others get RADARSAT-2's, to which it applies no correction of its own.
_IDENTITIES = {"ERS-1": 1, "ERS-2": 2, "ALOS": 5, "NISAR": 14}
_OTHER_IDENTITY = 9


def write(
    product: Product, stem: Path, done: ProgressSpan, scale: float | None = None, centroid_hz: float | None = None
) -> None:
    """`stem` is the files' path without a suffix. `scale` is in counts for each unit of the image."""
    image = _at_baseband(product.image, _centroid_of_stack(product) if centroid_hz is None else centroid_hz)
    measuring, writing = done.parts(1, 1)
    rms, peak = _rms_and_peak(image, measuring)
    scale = scale or max(min(_USUAL_RMS / rms, _LARGEST / peak), _SAFE_RMS / rms)
    clipped = _write_pixels(image, scale, Path(f"{stem}.SLC"), writing)
    Path(f"{stem}.LED").write_text(_state_vectors(image.geometry), encoding="utf-8")
    parameters = "".join(f"{key}\t= {value}\n" for key, value in _parameters(image.geometry, stem.name).items())
    Path(f"{stem}.PRM").write_text(parameters, encoding="utf-8")

    log.info(f"note: the pixels were multiplied by {scale:.6g}, to an RMS of {scale * rms:.0f} counts")
    if clipped:
        log.warning(f"{clipped} pixels were clipped, with their phase kept; --scale {_LARGEST / peak:.3g} clips none")
    if scale * rms < _SAFE_RMS:
        log.warning(
            f"the pixels have an RMS of only {scale * rms:.0f} counts, so GMTSAR may mask the darker ground;"
            f" --scale {_SAFE_RMS / rms:.3g} avoids that, but may clip the brightest targets"
        )


def _centroid_of_stack(product: Product) -> float | None:
    """Return the centroid that a stack's passes share. Each one's own would put a ramp into the interferogram."""
    folder = product.path.resolve() if product.path.is_dir() else product.path.resolve().parent
    bands = folder.parent.name == "passes" and (read_manifest(folder.parents[1] / "stack.json") or {}).get("bands")
    return round((bands["lowest_hz"] + bands["highest_hz"]) / 2, 1) if bands else None


def _at_baseband(image: Image, centroid_hz: float | None) -> Image:
    """GMTSAR's `resamp` takes the spectrum to lie about zero Doppler, and loses coherence where it does not."""
    geometry = image.geometry
    prf = geometry.sensor.prf_hz
    own_hz = float(geometry.tables.centroid_at(geometry.mid_time, geometry.mid_range))
    if abs(own_hz - (centroid_hz or 0)) > _NEAR_BASEBAND * prf:
        text = (
            f"the band is centred on {own_hz:.0f} Hz, so GMTSAR's resampling will lose coherence; export every pass"
            f" with one --centroid-hz near {own_hz:.0f}"
        )
        if centroid_hz is None:
            raise ConfigError(f"{text}, or with 0 to leave the band where it is")
        log.warning(text)
    if not centroid_hz:
        return image
    carrier = np.exp(-2j * np.pi * centroid_hz / prf * np.arange(geometry.lines)).astype(np.complex64)
    return image.filtered(lambda block, lines: block * carrier[lines, None])


def _blocks(image: Image, done: ProgressSpan) -> Iterator[np.ndarray]:
    for first in range(0, image.shape[0], _LINES_PER_BLOCK):
        yield image.read(slice(first, first + _LINES_PER_BLOCK))
        done((first + _LINES_PER_BLOCK) / image.shape[0])


def _rms_and_peak(image: Image, done: ProgressSpan) -> tuple[float, float]:
    energy = 0.0
    peak = TINY
    for block in _blocks(image, done):
        magnitude = np.abs(block)
        energy += float(np.square(magnitude).sum(dtype=float))
        peak = max(peak, float(magnitude.max()))
    return max(math.sqrt(energy / np.diff(image.geometry.valid).sum()), TINY), peak


def _padded_shape(geometry: ImageGeometry) -> tuple[int, int]:
    return round_up(geometry.lines, _SIZE_MULTIPLE), round_up(geometry.samples, _SIZE_MULTIPLE)


def _write_pixels(image: Image, scale: float, path: Path, done: ProgressSpan) -> int:
    """Write the SLC file, and return how many pixels were clipped."""
    lines, samples = _padded_shape(image.geometry)
    clipped = 0
    with path.open("wb") as file:
        for block in _blocks(image, done):
            counts = np.pad(block, ((0, 0), (0, samples - block.shape[1]))) * np.float32(scale)
            too_bright = np.abs(counts) > _LARGEST + 0.5
            counts[too_bright] *= _LARGEST / np.abs(counts[too_bright])
            clipped += int(too_bright.sum())
            file.write(np.clip(np.rint(counts.view(np.float32)), -_LARGEST, _LARGEST).astype("<i2").data)
        file.write(bytes((lines - image.shape[0]) * samples * PIXEL_BYTES))
    return clipped


def _seconds_into_year(geometry: ImageGeometry, time: float) -> float:
    return (geometry.epoch - geometry.epoch.replace(month=1, day=1)).total_seconds() + time


def _state_vectors(geometry: ImageGeometry) -> str:
    """Return the LED file. Where the orbit ends sooner it is extrapolated, for GMTSAR's first search alone."""
    margin_s = max(_SEARCHED_LINES, _SEARCHED_FRAMES * geometry.lines) / geometry.sensor.prf_hz + _SPARE_S
    first, last = geometry.time([0, geometry.lines])
    times = np.arange(math.floor(first - margin_s), last + margin_s + _VECTOR_STEP_S, _VECTOR_STEP_S)

    def moment(time: float) -> str:
        day, second = divmod(_seconds_into_year(geometry, time), DAY_S)
        return f"{geometry.epoch.year} {int(day)} {second:.3f}"

    rows = [f"{len(times)} {moment(times[0])} {_VECTOR_STEP_S:.3f}"]
    for time, position, velocity in zip(times, *geometry.beam.orbit.state(times), strict=True):
        rows.append(" ".join([moment(time), *(f"{x:.6f}" for x in position), *(f"{v:.8f}" for v in velocity)]))
    return "\n".join(rows) + "\n"


def _parameters(geometry: ImageGeometry, name: str) -> dict[str, object]:
    sensor = geometry.sensor
    lines, samples = _padded_shape(geometry)
    start_day, stop_day = (_seconds_into_year(geometry, time) / DAY_S for time in geometry.time([0, lines]))
    year = 1000 * geometry.epoch.year
    identity = next((code for mission, code in _IDENTITIES.items() if mission in sensor.name.upper()), _OTHER_IDENTITY)
    no_shift = ("rshift", "ashift", "sub_int_r", "sub_int_a", "stretch_r", "stretch_a", "a_stretch_r", "a_stretch_a")
    return {
        "input_file": f"{name}.raw",
        "SLC_file": f"{name}.SLC",
        "led_file": f"{name}.LED",
        "dtype": "a",  # 16-bit integers.
        "SLC_scale": 1.0,
        "SC_identity": identity,
        "orbdir": "A" if geometry.is_ascending else "D",
        "lookdir": sensor.look_side[0].upper(),
        # The grid.
        "num_lines": lines,
        "nrows": lines,
        "num_valid_az": lines,
        "num_patches": 1,
        "num_rng_bins": samples,
        "bytes_per_line": PIXEL_BYTES * samples,
        "good_bytes_per_line": PIXEL_BYTES * samples,
        **dict.fromkeys(("first_line", "first_sample", "st_rng_bin", "nlooks"), 1),
        "chirp_ext": 0,
        "clock_start": f"{start_day:.13f}",
        "clock_stop": f"{stop_day:.13f}",
        "SC_clock_start": f"{year + start_day:.10f}",
        "SC_clock_stop": f"{year + stop_day:.10f}",
        "PRF": sensor.prf_hz,
        "near_range": geometry.near_range,
        "rng_samp_rate": sensor.sampling_rate_hz,
        **dict.fromkeys(no_shift, 0),
        # With a centroid here, GMTSAR would take the grid to be that of the beam's centre.
        **dict.fromkeys(("fd1", "fdd1", "fddd1"), 0.0),
        # The radar.
        "radar_wavelength": sensor.wavelength,
        "chirp_slope": sensor.chirp_rate_hz_per_s,
        "pulse_dur": sensor.pulse_length_s,
        # Only GMTSAR's own focusing uses the rest.
        **dict.fromkeys(("deskew", "Flip_iq", "offset_video"), "n"),
        **dict.fromkeys(("I_mean", "Q_mean", "caltone", "rm_az_band", "rm_rng_band", "scnd_rng_mig", "az_res"), 0),
        "rng_spec_wgt": 1.0,
        **_sphere(geometry, lines),
    }


def _sphere(geometry: ImageGeometry, lines: int) -> dict[str, float]:
    """Return what `calc_dop_orb` would add: the ellipsoid's radius below the satellite, and heights above it."""
    orbit = geometry.beam.orbit
    times = geometry.time([0, lines / 2, lines])
    positions = orbit.state(times, 0)[0]
    polar_m = earth.SEMI_MAJOR_M * (1 - earth.FLATTENING)
    radius = float(1 / earth.norm(earth.unit(positions[1]) / [earth.SEMI_MAJOR_M, earth.SEMI_MAJOR_M, polar_m]))
    start, middle, end = (earth.norm(positions) - radius).tolist()
    near_point = rdr2geo(orbit, times[1], geometry.near_range, geometry.height, geometry.beam.side)
    return {
        "equatorial_radius": earth.SEMI_MAJOR_M,
        "polar_radius": polar_m,
        "earth_radius": radius,
        "SC_height": middle,
        "SC_height_start": start,
        "SC_height_end": end,
        "SC_vel": math.sqrt(omega(orbit, near_point, times[1])),
    }
