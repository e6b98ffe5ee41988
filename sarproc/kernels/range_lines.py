"""Range lines into and out of the tiles of signal memory."""

import numpy as np

from sarproc.kernels.jit import helper, kernel
from sarproc.kernels.lanes import conjugate, phasor
from sarproc.kernels.simd import load, load_floats, prefetch, store, transpose


@helper
def _fetch_row(tiles: np.ndarray, tile: int, row: int) -> None:
    """Tiles lie megabytes apart, so the processor cannot guess which comes next."""
    prefetch(tiles, 32 * (tile * tiles.shape[1] + row))
    prefetch(tiles, 32 * (tile * tiles.shape[1] + row) + 16)


@kernel
def lines_to_lanes(lines: np.ndarray, first: int, lanes: np.ndarray) -> None:
    """Sixteen rows of I/Q pairs, (rows, ≥ 2 n), from row `first` on, as (n, 32) with a row in each lane."""
    width = lines.shape[1]
    for column in range(0, 2 * len(lanes), 16):
        transpose(lines, first * width + column, width, lanes, 16 * column, 16)


@kernel
def filter_to_tiles(
    spectrum: np.ndarray, picks: np.ndarray, gains: np.ndarray, scratch: np.ndarray, tiles: np.ndarray, row: int
) -> None:
    """Bin k becomes gains[k, 0] Z[picks[k, 0]] + gains[k, 1] conj(Z[picks[k, 1]]), in 16 rows of `tiles`.

    The second term parts a real signal from its mirror image. `scratch` is (16, 32).
    """
    for tile in range(len(picks) // 16):
        for i in range(16):
            k = 16 * tile + i
            mirrored = conjugate(load(spectrum, picks[k, 1]))
            _fetch_row(tiles, tile + 2, row + i)
            store(scratch, i, load(spectrum, picks[k, 0]) * gains[k, 0] + mirrored * gains[k, 1])
        for part in (0, 16):
            transpose(scratch, part, 32, tiles, 32 * (tile * tiles.shape[1] + row) + part, 32)


@kernel
def tiles_to_lanes(
    tiles: np.ndarray, row: int, first_tile: int, weights: np.ndarray, ramp: np.ndarray, lanes: np.ndarray
) -> None:
    """Sixteen rows of `tiles`, one in each lane, as the input of an inverse FFT that is centred on these bins.

    Bin k from the centre is multiplied by its weight and by exp(2πj (k ramp[0] + k² ramp[1] + k³ ramp[2])),
    where `ramp` is (3, 16). There is a weight for each bin taken. The rest of `lanes` is left as it is.
    """
    count = len(weights) // 16
    linear, square, cube = load_floats(ramp, 0), load_floats(ramp, 16), load_floats(ramp, 32)
    for tile in range(count):
        lowest = 16 * (tile - count // 2)
        to = lowest if lowest >= 0 else lowest + len(lanes)
        for part in (0, 16):
            transpose(tiles, 32 * ((first_tile + tile) * tiles.shape[1] + row) + part, 32, lanes, 32 * to + part, 32)
        for i in range(16):
            _fetch_row(tiles, first_tile + tile + 2, row + i)
            k = np.float32(lowest + i)
            turn = phasor(((cube * k + square) * k + linear) * k)
            store(lanes, to + i, load(lanes, to + i) * (turn * weights[16 * tile + i]))


@kernel
def lanes_to_tiles(lanes: np.ndarray, tiles: np.ndarray, row: int) -> None:
    """(16 n, 32) with a row in each lane, into sixteen rows of the first n tiles."""
    for tile in range(len(lanes) // 16):
        for part in (0, 16):
            transpose(lanes, 512 * tile + part, 32, tiles, 32 * (tile * tiles.shape[1] + row) + part, 32)
