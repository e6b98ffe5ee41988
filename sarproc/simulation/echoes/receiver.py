"""From the world's echoes to recorded rows: noise, interference, gain, 5-bit quantisation and spoilt lines."""

import cmath
import math
from collections.abc import Iterator

import numpy as np

from sarproc.base.progress import ProgressSpan
from sarproc.base.times import DAY_S
from sarproc.datatypes.context import Context
from sarproc.simulation.echoes.clutter import BLOCK_LINES, Clutter
from sarproc.simulation.echoes.targets import ScatteringGround, add_targets
from sarproc.simulation.ground.reflectivity import reflectivity_of
from sarproc.simulation.scene import Defects, Radar, Stream, generator
from sarproc.simulation.world import World, stepped

_CHUNK_LINES = 400  # One thread's task. The noise is seeded by chunk, so another size gives other noise.
_TIME_OF_CLUTTER = 4  # Fitted: in the demo it takes this many times as long as the rest of a block.
CODES = 32  # A 5-bit sample has this many.
_FRAME_SAMPLES = 228  # Source: a minor frame of Seasat's telemetry.
_FILLER_CODES = (9, 23)  # Noise between these stands in a listed gap, about as strong as an echo.

_GOLDEN = 0.618_034  # These turns give each of a radar's pulses a phase with no pattern.


def marked(spans: list[tuple[int, int]], lines: int) -> np.ndarray:
    """Tell whether each line lies in one of the [first, count] spans."""
    inside = np.zeros(lines, bool)
    for first, count in spans:
        inside[first : first + count] = True
    return inside


def recorded_lines(world: World) -> np.ndarray:
    defects = world.scene.defects
    lines = np.array(world.frame)
    copies = 1 + np.isin(lines, defects.repeated_lines)
    copies[marked(defects.dropped_lines, world.scene.lines)[lines]] = 0
    return np.repeat(lines, copies)


def damaged(fields: np.ndarray, bits: np.ndarray | int, world: World, field_number: int) -> np.ndarray:
    """Flip one of the `bits` in the scene's share of these header fields."""
    random = generator(world.scene.seed, Stream.HEADER_ERRORS, field_number)
    hit = random.random(fields.shape) < world.scene.defects.bad_header_fraction
    return fields ^ (hit * (1 << random.integers(0, bits, fields.shape)))


def clock_readings(world: World, lines: np.ndarray) -> np.ndarray:
    """Return the seconds from the epoch at which the on-board clock says that these lines were sent."""
    defects = world.scene.defects
    if defects.clock == "random":
        return generator(world.scene.seed, Stream.CLOCK).uniform(0, DAY_S, len(lines))
    elapsed = world.sent(lines) * (defects.clock_rate if defects.clock == "sound" else 0)
    return world.start + elapsed + stepped(defects.clock_jumps, world.scene.lines)[lines]


def rows(world: World, context: Context, done: ProgressSpan) -> Iterator[np.ndarray]:
    """Yield the file's rows in order, in blocks of uint8 (rows, 2 samples)."""
    scene = world.scene
    recorded = recorded_lines(world)
    clutter = None if scene.ground.reflectivity == "none" else Clutter(world, reflectivity_of(world), context)
    scatterers = ScatteringGround(world, scene.scatterers) if scene.scatterers else None
    firsts = range(0, scene.lines, BLOCK_LINES)
    counts = [min(BLOCK_LINES, scene.lines - first) for first in firsts]
    for first, count, part in zip(firsts, counts, done.parts(*counts), strict=True):
        if len(in_block := recorded[(recorded >= first) & (recorded < first + count)]):
            yield _block(world, clutter, scatterers, first, count, context, part)[in_block - first]


def _block(
    world: World,
    clutter: Clutter | None,
    scatterers: ScatteringGround | None,
    first: int,
    count: int,
    context: Context,
    done: ProgressSpan,
) -> np.ndarray:
    """Return the codes of `count` lines from `first` on, uint8 (count, 2 samples)."""
    scene = world.scene
    defects = scene.defects
    scattering, recording = done.parts(_TIME_OF_CLUTTER if clutter else 0, 1)
    spectra = clutter.block(first, count, scattering) if clutter else None
    gains_db = world.recorded_gains_db + stepped(defects.unrecorded_gain_steps, scene.lines)
    gains = 10 ** (gains_db / 20).astype(np.float32)
    is_crossed = world.polarization[0] != world.polarization[1]
    cross_polar = (
        cmath.rect(10 ** (scene.cross_polar_db / 20), math.radians(scene.cross_polar_deg)) if is_crossed else 1
    )
    codes = np.empty((count, 2 * world.samples), np.uint8)

    def record(row: int) -> None:
        lines = np.arange(first + row, first + min(row + _CHUNK_LINES, count))
        chunk = slice(row, row + len(lines))
        stream, *day = (Stream.REPEAT_NOISE, world.epoch.toordinal()) if scene.repeat_pass else (Stream.NOISE,)
        random = generator(scene.seed, stream, *day, lines[0])
        video = random.standard_normal((len(lines), 2 * world.window.samples), np.float32)
        video *= scene.noise / abs(cross_polar)
        if clutter and spectra is not None:
            clutter.add(spectra[chunk], video)
        if scatterers:
            scatterers.add(int(lines[0]), video)
        add_targets(world, int(lines[0]), video)
        if cross_polar != 1:
            video.view(np.complex64)[:] *= cross_polar
        add_interference(world, lines, video)
        if defects.inverted_sideband:
            video[:, 1::2] *= -1  # Mirrors offset video about its carrier, and conjugates I/Q.
        video *= gains[lines, None]
        if defects.range_gains:
            video *= 10 ** (np.interp(np.arange(video.shape[1]) // 2, *np.transpose(sorted(defects.range_gains))) / 20)
        video += CODES // 2 + defects.bias
        _quantise(video, world.swst_offsets[lines], codes[chunk])
        _spoil(defects, lines, random, codes[chunk])

    context.map(record, range(0, count, _CHUNK_LINES), recording)
    return codes


def _quantise(video: np.ndarray, swst_offsets: np.ndarray, codes: np.ndarray) -> None:
    """Fill `codes` from each line's own sampling window, which begins `swst_offsets` complex samples into `video`."""
    for shift in np.unique(swst_offsets):
        window = slice(2 * shift, 2 * shift + codes.shape[1])
        codes[swst_offsets == shift] = np.clip(video[swst_offsets == shift, window], 0, CODES - 1)


def _spoil(defects: Defects, lines: np.ndarray, random: np.random.Generator, codes: np.ndarray) -> None:
    """Overwrite those of these lines that the scene wants blank, random, listed or short."""
    width = codes.shape[1]
    for spans, (low, high) in (
        (defects.blank_lines, (0, 1)),
        (defects.random_lines, (0, CODES)),
        (defects.listed_lines, _FILLER_CODES),
    ):
        spoilt = marked(spans, lines[-1] + 1)[lines]
        codes[spoilt] = random.integers(low, high, (spoilt.sum(), width), np.uint8)
    for line, frames in defects.short_lines:
        codes[lines == line, max(width - _FRAME_SAMPLES * frames, 0) :] = 0


def add_interference(world: World, lines: np.ndarray, video: np.ndarray) -> None:
    """Add tones, ground radars and the injected chirp to float32 lines of offset video, or of I/Q pairs."""
    sensor = world.sensor
    defects = world.scene.defects
    is_real = world.window.offset_video
    if is_real:
        fast_time = np.arange(video.shape[1]) / (2 * sensor.sampling_rate_hz)
    else:
        fast_time = np.arange(video.shape[1] // 2) / sensor.sampling_rate_hz
    slow_time = world.sent(lines)
    carrier_hz = sensor.sampling_rate_hz / 2 if is_real else 0

    def as_video(signal: np.ndarray) -> np.ndarray:
        return signal.real if is_real else signal.astype(np.complex64).view(np.float32)

    for baseband_hz, amplitude in defects.tones:  # Their phase runs on from line to line.
        hz = baseband_hz + carrier_hz
        by_line = np.exp(2j * np.pi * hz * slow_time[:, None]).astype(np.complex64)
        along_line = np.exp(2j * np.pi * hz * fast_time).astype(np.complex64)
        video += as_video(amplitude * by_line * along_line)
    for radar in defects.radars:
        for line, start in zip(video, slow_time, strict=True):
            line += as_video(_pulses(radar, start + fast_time, carrier_hz))
    for sample, amplitude in defects.injected_chirps:
        for shift in np.unique(world.swst_offsets[lines]):  # The signal keeps its place in the sampling window.
            time = fast_time - (sample + shift) / sensor.sampling_rate_hz
            turns = carrier_hz * time + sensor.chirp_rate_hz_per_s / 2 * (time - sensor.pulse_length_s / 2) ** 2
            chirp = amplitude * np.exp(2j * np.pi * turns) * (time >= 0) * (time < sensor.pulse_length_s)
            video[world.swst_offsets[lines] == shift] += as_video(chirp)


def _pulses(radar: Radar, time: np.ndarray, carrier_hz: float) -> np.ndarray:
    """Return a ground radar's signal at these seconds, as complex64."""
    number = np.floor(time * radar.pulses_per_s)
    elapsed = time - number / radar.pulses_per_s
    on = elapsed < radar.pulse_length_s
    mean_hz = carrier_hz + radar.frequency_hz + radar.sweep_hz * elapsed[on] / radar.pulse_length_s / 2
    signal = np.zeros(len(time), np.complex64)
    signal[on] = radar.amplitude * np.exp(2j * np.pi * (mean_hz * elapsed[on] + _GOLDEN * number[on] ** 2))
    return signal
