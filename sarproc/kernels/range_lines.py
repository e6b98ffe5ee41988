"""Range lines into and out of the tiles of signal memory.

A tile's vector holds sixteen bins of one line. A range FFT needs one bin of sixteen lines, so each way is a transpose.
"""

import numpy as np

from sarproc.kernels.jit import helper, kernel
from sarproc.kernels.lanes import conjugate, phasor
from sarproc.kernels.simd import LANES, VECTOR, load, load_floats, prefetch, store, transpose

_TILES_AHEAD = 2  # Chosen: tiles lie megabytes apart, so the processor must be told which comes soon.


@helper
def _offset(tiles: np.ndarray, tile: int, row: int) -> int:
    """In floats."""
    return VECTOR * (tile * tiles.shape[1] + row)


@helper
def _prefetch_row(tiles: np.ndarray, tile: int, row: int) -> None:
    prefetch(tiles, _offset(tiles, tile, row))
    prefetch(tiles, _offset(tiles, tile, row) + LANES)


@kernel
def lines_to_lanes(lines: np.ndarray, first: int, lanes: np.ndarray) -> None:
    """Sixteen rows of I/Q pairs, (rows, ≥ 2 n), from row `first` on, as (n, 32) with a row in each lane."""
    width = lines.shape[1]
    for column in range(0, 2 * len(lanes), LANES):
        transpose(lines, first * width + column, width, lanes, LANES * column, LANES)


@kernel
def filter_to_tiles(
    spectrum: np.ndarray, picks: np.ndarray, gains: np.ndarray, scratch: np.ndarray, tiles: np.ndarray, row: int
) -> None:
    """Bin k becomes gains[k, 0] Z[picks[k, 0]] + gains[k, 1] conj(Z[picks[k, 1]]), in 16 rows of `tiles`.

    The second term parts a real signal from its mirror image. `scratch` is (16, 32).
    """
    for tile in range(len(picks) // LANES):
        for i in range(LANES):
            k = LANES * tile + i
            mirrored = conjugate(load(spectrum, picks[k, 1]))
            _prefetch_row(tiles, tile + _TILES_AHEAD, row + i)
            store(scratch, i, load(spectrum, picks[k, 0]) * gains[k, 0] + mirrored * gains[k, 1])
        for part in (0, LANES):  # real, then imaginary
            transpose(scratch, part, VECTOR, tiles, _offset(tiles, tile, row) + part, VECTOR)


@kernel
def tiles_to_lanes(
    tiles: np.ndarray, row: int, first_tile: int, weights: np.ndarray, phase: np.ndarray, lanes: np.ndarray
) -> None:
    """Sixteen rows of `tiles`, one in each lane, as the input of an inverse FFT that is centred on these bins.

    Bin k from the centre is multiplied by its weight and by exp(2πj (k phase[0] + k² phase[1] + k³ phase[2])),
    where `phase` is (3, 16). There is a weight for each bin taken. The rest of `lanes` is left as it is.
    """
    count = len(weights) // LANES
    linear = load_floats(phase, 0)
    quadratic = load_floats(phase, LANES)
    cubic = load_floats(phase, 2 * LANES)
    for tile in range(count):
        lowest_bin = LANES * (tile - count // 2)
        to = lowest_bin if lowest_bin >= 0 else lowest_bin + len(lanes)
        for part in (0, LANES):
            transpose(tiles, _offset(tiles, first_tile + tile, row) + part, VECTOR, lanes, VECTOR * to + part, VECTOR)
        for i in range(LANES):
            _prefetch_row(tiles, first_tile + tile + _TILES_AHEAD, row + i)
            k = np.float32(lowest_bin + i)
            turn = phasor(((cubic * k + quadratic) * k + linear) * k)
            store(lanes, to + i, load(lanes, to + i) * (turn * weights[LANES * tile + i]))


@kernel
def lanes_to_tiles(lanes: np.ndarray, tiles: np.ndarray, row: int) -> None:
    """(16 n, 32) with a row in each lane, into sixteen rows of the first n tiles."""
    for tile in range(len(lanes) // LANES):
        for part in (0, LANES):
            transpose(lanes, LANES * VECTOR * tile + part, VECTOR, tiles, _offset(tiles, tile, row) + part, VECTOR)
