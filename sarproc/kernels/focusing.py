"""The focus: lines into tiles, RCMC and the matched filter on Doppler rows, and the band in short segments.

A tile's vector holds sixteen bins of one line. A range FFT needs one bin of sixteen lines, so each way is a transpose.
"""

import numpy as np

from sarproc.kernels.jit import helper, kernel
from sarproc.kernels.lanes import conjugate, phasor
from sarproc.kernels.simd import LANES, VECTOR, interleave, load, load_floats, nearest, prefetch, store, transpose

STRIDE = 64  # Phase and migration are exact at points this many samples apart, and linear between.
TAPS = 10  # The interpolator that corrects the migration has this many.
_TILES_SIDE_BY_SIDE = 16  # A processor prefetches about this many streams.

# The columns of a segment's terms. u is Doppler less the centroid, in cycles per line.
CENTROID, PHASE_PER_U, PHASE_PER_U_SQUARED, PHASE_AT_START, PHASE_PER_LINE = range(5)

_TILES_AHEAD = 2  # Tiles lie megabytes apart, so the processor must be told which comes soon.


@kernel
def migrate_and_filter(
    fine: np.ndarray,
    basis: np.ndarray,
    position: np.ndarray,
    phase: np.ndarray,
    doppler: np.ndarray,
    band: np.ndarray,
    table: np.ndarray,
    add: bool,
    out: np.ndarray,
) -> None:
    """Resample sixteen Doppler rows onto zero-Doppler range (RCMC), and multiply by the azimuth matched filter.

    fine: (m, 32), oversampled in range. basis: (points, nodes), from range nodes to every STRIDE-th sample.
    position: (nodes,), the first tap's place in `fine`. phase: (nodes, 16) in turns. Lanes whose `doppler`
    (16,) is outside [band[point, 0], band[point, 1]) give zero. table: (phases + 1, TAPS).
    """
    start_phase = np.zeros(LANES)
    end_phase = np.zeros(LANES)
    first_turns = np.zeros(LANES, np.float32)
    turns_per_sample = np.zeros(LANES, np.float32)
    in_band = np.zeros(LANES, np.float32)
    phases = len(table) - 1
    last_place = len(fine) - TAPS - 1.0
    end_place = 0.0
    for point in range(len(basis)):
        # The place and phase are exact at the end of this stretch. The last stretch's end is its start.
        start_place = end_place
        end_place = 0.0
        for lane in range(LANES):
            start_phase[lane] = end_phase[lane]
            end_phase[lane] = 0.0
        for node in range(len(position)):
            end_place += basis[point, node] * position[node]
            for lane in range(LANES):
                end_phase[lane] += basis[point, node] * phase[node, lane]
        if point == 0:
            continue

        for lane in range(LANES):
            first_turns[lane] = start_phase[lane] - np.floor(start_phase[lane])
            turns_per_sample[lane] = (end_phase[lane] - start_phase[lane]) / STRIDE
            in_band[lane] = 1.0 if band[point - 1, 0] <= doppler[lane] < band[point - 1, 1] else 0.0
        matched = phasor(load_floats(first_turns, 0)) * load_floats(in_band, 0)
        matched_step = phasor(load_floats(turns_per_sample, 0))
        first = (point - 1) * STRIDE
        place_step = (end_place - start_place) / STRIDE
        for i in range(min(STRIDE, len(out) - first)):
            place = min(max(start_place + place_step * i, 0.0), last_place)
            tap = int(place)
            row = np.uint64((place - tap) * phases + 0.5)
            # There are two sums, so that neither addition waits for the other.
            even = load(fine, tap) * table[row, 0]
            odd = load(fine, tap + 1) * table[row, 1]
            for k in range(2, TAPS, 2):
                even = even + load(fine, tap + k) * table[row, k]
                odd = odd + load(fine, tap + k + 1) * table[row, k + 1]
            value = (even + odd) * matched
            store(out, first + i, value + load(out, first + i) if add else value)
            matched = matched * matched_step


@kernel
def cut_segments(column: np.ndarray, starts: np.ndarray, segments: np.ndarray) -> None:
    """segments[s] = column[starts[s]:][:length], wrapping around; both are `lanes`."""
    length = segments.shape[1]
    for s in range(len(starts)):
        row = starts[s] % len(column)
        for i in range(length):
            store(segments, s * length + i, load(column, row))
            row = row + 1 if row + 1 < len(column) else 0


@kernel
def filter_segments(
    spectra: np.ndarray, terms: np.ndarray, window: np.ndarray, ramp: np.ndarray, scratch: np.ndarray
) -> None:
    """Multiply each segment's spectrum by the window about its centroid, and by its phase in u and u².

    terms: (segments, 5). window: (phases, 2 length), the window delayed by fractions of a bin, twice over.
    ramp: 0 to length − 1. scratch: 32 floats.
    """
    length = spectra.shape[1]
    phases = len(window)
    for s in range(len(terms)):
        centre = terms[s, CENTROID] - np.floor(terms[s, CENTROID])
        whole_bins, fraction = divmod(int(centre * length * phases + 0.5) % (length * phases), phases)
        window_start = fraction * 2 * length + length - whole_bins
        for k in range(0, length, LANES):
            u = load_floats(ramp, k) * (1 / length) - centre
            u = u - nearest(u)
            turns = (u * terms[s, PHASE_PER_U_SQUARED] + terms[s, PHASE_PER_U]) * u
            store(scratch, 0, phasor(turns) * load_floats(window, window_start + k))
            for i in range(LANES):
                at = s * length + k + i
                store(spectra, at, load(spectra, at) * complex(scratch[i], scratch[LANES + i]))


@kernel
def blend_segments(
    segments: np.ndarray,
    terms: np.ndarray,
    starts: np.ndarray,
    fade: np.ndarray,
    ramp: np.ndarray,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """Lay segments into `out` from rows `starts`, times `fade` and their phase against the line.

    Where `fade` rises, a segment is added to the one before it. Rows outside `out` are skipped.
    """
    length = segments.shape[1]
    for s in range(len(starts)):
        for k in range(0, length, LANES):
            if fade[k] == 0:
                continue
            turns = load_floats(ramp, k) * terms[s, PHASE_PER_LINE] + terms[s, PHASE_AT_START]
            store(scratch, 0, phasor(turns) * load_floats(fade, k))
            rising = k < length // 2 and fade[k] < 1
            row = starts[s] + k
            for i in range(max(0, -row), min(LANES, len(out) - row)):
                value = load(segments, s * length + k + i) * complex(scratch[i], scratch[LANES + i])
                store(out, row + i, value + load(out, row + i) if rising else value)


@kernel
def tiles_to_lines(tiles: np.ndarray, row: int, valid: np.ndarray, out: np.ndarray) -> None:
    """Write rows of `tiles` as I/Q pairs, (lines, 32 n), with zeros outside each line's `valid` samples."""
    vectors_per_line = out.shape[1] // VECTOR
    for first_tile in range(0, len(tiles), _TILES_SIDE_BY_SIDE):
        for line in range(len(valid)):
            for tile in range(first_tile, min(first_tile + _TILES_SIDE_BY_SIDE, len(tiles))):
                store(out, line * vectors_per_line + tile, interleave(load(tiles, tile * tiles.shape[1] + row + line)))
    for line in range(len(valid)):
        out[line, : 2 * valid[line, 0]] = 0
        out[line, 2 * valid[line, 1] :] = 0


@helper
def _float_offset(tiles: np.ndarray, tile: int, row: int) -> int:
    return VECTOR * (tile * tiles.shape[1] + row)


@helper
def _prefetch_row(tiles: np.ndarray, tile: int, row: int) -> None:
    prefetch(tiles, _float_offset(tiles, tile, row))
    prefetch(tiles, _float_offset(tiles, tile, row) + LANES)


@kernel
def lines_to_lanes(lines: np.ndarray, first: int, lanes: np.ndarray) -> None:
    """Put sixteen rows of I/Q pairs, (rows, ≥ 2 n), from row `first` on, into the lanes of (n, 32)."""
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
        for part in (0, LANES):  # The real parts come first, and then the imaginary.
            transpose(scratch, part, VECTOR, tiles, _float_offset(tiles, tile, row) + part, VECTOR)


@kernel
def tiles_to_lanes(
    tiles: np.ndarray, row: int, first_tile: int, weights: np.ndarray, phase: np.ndarray, lanes: np.ndarray
) -> None:
    """Put sixteen rows of `tiles` into lanes, as the input of an inverse FFT that is centred on these bins.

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
            transpose(
                tiles, _float_offset(tiles, first_tile + tile, row) + part, VECTOR, lanes, VECTOR * to + part, VECTOR
            )
        for i in range(LANES):
            _prefetch_row(tiles, first_tile + tile + _TILES_AHEAD, row + i)
            k = np.float32(lowest_bin + i)
            turn = phasor(((cubic * k + quadratic) * k + linear) * k)
            store(lanes, to + i, load(lanes, to + i) * (turn * weights[LANES * tile + i]))


@kernel
def lanes_to_tiles(lanes: np.ndarray, tiles: np.ndarray, row: int) -> None:
    """Put (16 n, 32), with a row in each lane, into sixteen rows of the first n tiles."""
    for tile in range(len(lanes) // LANES):
        for part in (0, LANES):
            transpose(
                lanes, LANES * VECTOR * tile + part, VECTOR, tiles, _float_offset(tiles, tile, row) + part, VECTOR
            )
