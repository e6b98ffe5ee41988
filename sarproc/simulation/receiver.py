"""From the world's echoes to recorded rows: noise, tones, gain, 5-bit quantisation and spoilt lines."""

from collections.abc import Callable, Iterator

import numpy as np

from sarproc.parallel import each
from sarproc.simulation.clutter import BLOCK_LINES, Clutter
from sarproc.simulation.points import add_targets
from sarproc.simulation.world import World, stepped

_CHUNK = 400


def marked(spans: list[tuple[int, int]], lines: int) -> np.ndarray:
    """Whether each line lies in one of the [first, count] spans."""
    inside = np.zeros(lines, bool)
    for first, count in spans:
        inside[first : first + count] = True
    return inside


def recorded_lines(world: World) -> np.ndarray:
    """The line that each row of the file holds."""
    defects, lines = world.scene.defects, np.arange(world.scene.lines)
    return np.repeat(lines, ~marked(defects.dropped_lines, len(lines)) * (1 + np.isin(lines, defects.repeated_lines)))


def damaged(fields: np.ndarray, bits: np.ndarray | int, world: World, stream: int) -> np.ndarray:
    """Header fields with one of their `bits` flipped in the scene's share of them."""
    random = np.random.default_rng([world.scene.seed, 3, stream])
    hit = random.random(fields.shape) < world.scene.defects.bad_header_fraction
    return fields ^ (hit * (1 << random.integers(0, bits, fields.shape)))


def clock_readings(world: World, lines: np.ndarray) -> np.ndarray:
    """Seconds from the epoch at which the on-board clock says that these lines were sent."""
    defects = world.scene.defects
    if defects.clock == "random":
        return np.random.default_rng([world.scene.seed, 4]).uniform(0, 86_400, len(lines))
    return world.start + lines / world.sensor.prf_hz * (defects.clock_rate if defects.clock == "sound" else 0)


def rows(world: World, threads: int, progress: Callable[[float], None]) -> Iterator[np.ndarray]:
    """The file's rows in order, in blocks of uint8 (rows, 2 samples)."""
    scene, ground, recorded = world.scene, world.scene.ground, recorded_lines(world)
    clutter = None
    if ground.reflectivity != "none":
        span = ground.samples or (0, world.window.samples)
        clutter = Clutter(
            world.platform,
            world.window,
            span,
            ground.height_m,
            world.reflectivity(),
            ground.amplitude,
            scene.seed,
            threads,
        )
    progress(0.05)
    for first in range(0, scene.lines, BLOCK_LINES):
        codes = _block(world, clutter, first, min(BLOCK_LINES, scene.lines - first), threads, progress)
        yield codes[recorded[(recorded >= first) & (recorded < first + len(codes))] - first]


def _block(
    world: World, clutter: Clutter | None, first: int, count: int, threads: int, progress: Callable[[float], None]
) -> np.ndarray:
    scene, defects = world.scene, world.scene.defects
    spectra = clutter.block(first, count, world.reference_m) if clutter else None
    amplitudes = np.array([target.amplitude for target in scene.targets])
    gains = 10 ** (stepped(defects.gain_steps, scene.lines) / 20).astype(np.float32)
    codes = np.empty((count, 2 * world.samples), np.uint8)

    def record(row: int) -> None:
        lines = np.arange(first + row, first + min(row + _CHUNK, count))
        random = np.random.default_rng([scene.seed, 0, lines[0]])
        video = random.standard_normal((len(lines), 2 * world.window.samples), np.float32)
        video *= scene.noise
        if clutter and spectra is not None:
            clutter.add(spectra[row : row + len(lines)], video)
        add_targets(world.platform, world.window, world.points, amplitudes, world.reference_m, int(lines[0]), video)
        _add_tones(world, lines, video)
        if defects.inverted_sideband:
            video[:, 1::2] *= -1  # mirrors offset video about its carrier, and conjugates I/Q
        video *= gains[lines, None]
        video += 16 + defects.bias
        out = codes[row : row + len(lines)]
        for shift in np.unique(world.shifts[lines]):
            same = world.shifts[lines] == shift
            out[same] = np.clip(video[same, 2 * shift : 2 * (shift + world.samples)], 0, 31)
        for spans, low, high in (
            (defects.blank_lines, 0, 1),
            (defects.random_lines, 0, 32),
            (defects.listed_lines, 9, 23),
        ):
            spoilt = marked(spans, scene.lines)[lines]
            out[spoilt] = random.integers(low, high, (spoilt.sum(), out.shape[1]), np.uint8)
        for line, frames in defects.short_lines:
            out[lines == line, max(out.shape[1] - 228 * frames, 0) :] = 0
        progress((lines[-1] + 1) / scene.lines)

    each(record, range(0, count, _CHUNK), threads)
    return codes


def _add_tones(world: World, lines: np.ndarray, video: np.ndarray) -> None:
    sensor, real = world.sensor, world.window.offset_video
    fast = np.arange(video.shape[1] // (1 if real else 2)) / (sensor.sampling_rate_hz * (2 if real else 1))
    for hz, amplitude in world.scene.defects.tones:
        hz += sensor.sampling_rate_hz / 2 * real
        slow, along = (np.exp(2j * np.pi * hz * t).astype(np.complex64) for t in (lines[:, None] / sensor.prf_hz, fast))
        tone = amplitude * slow * along
        video += tone.real if real else tone.view(np.float32)
