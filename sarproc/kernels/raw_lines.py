"""Raw lines: screening and unpacking them, following their headers, comparing them, and evening out their times."""

from dataclasses import dataclass

import numpy as np

from sarproc.base.numbers import ceil_div
from sarproc.kernels import lanes
from sarproc.kernels.jit import helper, kernel
from sarproc.kernels.simd import LANES, load_floats, splat, total

SOUND, BLANK, RANDOM, SHORT, DAMAGED = range(5)  # A row may prove to be any of these.
HIGHEST_CODE = 31  # Samples have five bits.

_SHORTEST_FILL = 228  # Source: a Seasat telemetry frame has this many samples. So long a run of zeros is no echo.
_PROBE_CODES = 512  # This many codes rule out nearly every real line as random, at little cost.
_PROBE_LIMIT = 45  # Derived: flat codes pass this χ², of 7 degrees of freedom, once in ten million rows.
_LEAST_RANDOM_CODES = 2048  # A shorter line of strong echoes could pass for flat.
_FLAT_LIMIT = 95  # Derived: flat codes pass this χ², of 31 degrees of freedom, once in fifty million rows.

PARTS = 8  # A line's range has this many. The centroid is about the same within each, and a ship rules only one.

# Derived: of the products of a value with the next, those of I with Q count. Offset video lies about a quarter of its
# sampling rate, so there every delay of one sample is a quarter turn.
_IQ_QUADRATURE = np.tile(np.array([1, 0], np.float32), LANES // 2)
_OFFSET_VIDEO_QUADRATURE = np.full(LANES, -0.5, np.float32)

SEGMENT = 16 * LANES  # This many values are 128 complex samples, whose power scatters by a tenth.

PULSE_TAPS = 16  # This many pulses pass 0.8 of the PRF within 0.05 dB.
_NOISE = 1e-4  # This share of the echoes' power keeps the weights tame beside a gap.


@helper
def _chi_square(codes: np.ndarray, shift: int, histogram: np.ndarray) -> float:
    """Test the codes, without their lowest `shift` bits, against a flat distribution."""
    classes = (HIGHEST_CODE >> shift) + 1
    histogram[:] = 0
    for code in codes:
        histogram[code >> shift] += 1
    expected = len(codes) / classes
    misfit = 0.0
    for k in range(classes):
        misfit += (histogram[k] - expected) ** 2 / expected
    return misfit


@kernel
def screen(rows: np.ndarray, start: int, counts: np.ndarray, states: np.ndarray) -> None:
    """Give the state of uint8 rows of 5-bit codes that begin at column `start`, and cut trailing fill off `counts`."""
    histogram = np.empty(HIGHEST_CODE + 1, np.int64)
    for i in range(len(rows)):
        codes = rows[i, start : start + counts[i]]
        used = len(codes)
        while used and codes[used - 1] == 0:
            used -= 1
        if used == 0 or len(codes) - used >= _SHORTEST_FILL:
            states[i] = SHORT if used else BLANK
            counts[i] = used + used % 2
            continue

        all_bits = np.uint8(0)
        for j in range(used):
            all_bits = np.uint8(all_bits | codes[j])
        states[i] = SOUND
        if all_bits > HIGHEST_CODE:
            states[i] = DAMAGED
        elif (
            used >= _LEAST_RANDOM_CODES
            and _chi_square(codes[:_PROBE_CODES], 2, histogram) < _PROBE_LIMIT
            and _chi_square(codes[:used], 0, histogram) < _FLAT_LIMIT
        ):
            states[i] = RANDOM
            counts[i] = 0


@kernel
def unpack(
    rows: np.ndarray,
    first_row: int,
    spans: np.ndarray,
    bias: np.ndarray,
    gains: np.ndarray,
    ceiling: float,
    out: np.ndarray,
) -> None:
    """out[line, to:to + n] = (rows[row − first_row, start:start + n] − bias) × gain, and zero elsewhere.

    `spans` has (row, start, to, n) for each line of `out`. `bias` is for I and Q in turn, as long as a line.
    Values above `ceiling` count as missing.
    """
    top = np.float32(ceiling)
    for line in range(len(out)):
        row, start, to, count = spans[line]
        out[line, :to] = 0
        out[line, to + count :] = 0
        if count:
            source = rows[row - first_row, start : start + count]
            target = out[line, to : to + count]
            gain = gains[line]
            for j in range(len(target)):
                value = np.float32(source[j])
                target[j] = (value - bias[j]) * gain if value <= top else np.float32(0)


@kernel
def viterbi(low: np.ndarray, high: np.ndarray, states: np.ndarray, penalty: float) -> np.ndarray:
    """Return one of `states` for each row. A row outside [low, high] costs 1, and a change costs `penalty`."""
    cost = np.zeros(len(states))  # Each state has the cost of the cheapest path that ends in it.
    changed = np.zeros((len(low), len(states)), np.bool_)
    cheapest = np.zeros(len(low) + 1, np.int64)  # This state is the cheapest before each row.
    for row in range(len(low)):
        cost_of_change = cost[cheapest[row]] + penalty
        lowest = np.inf
        for state in range(len(states)):
            changed[row, state] = cost_of_change < cost[state]
            misfit = 0.0 if low[row] <= states[state] <= high[row] else 1.0
            cost[state] = min(cost[state], cost_of_change) + misfit
            if cost[state] < lowest:
                lowest = cost[state]
                cheapest[row + 1] = state

    path = np.zeros(len(low))
    state = cheapest[len(low)]
    for row in range(len(low) - 1, -1, -1):
        path[row] = states[state]
        if changed[row, state]:
            state = cheapest[row]
    return path


@dataclass(frozen=True)
class LinePairs:
    """How alike each line of a block is to the one `lag` before it. Lines across a gap do not correlate."""

    segment_power: np.ndarray  # (lines, segments)
    power: np.ndarray  # (lines, parts)
    correlation: np.ndarray  # Complex (lines, parts), and NaN where either line is silent.


def block_for(lines: int, samples: int) -> np.ndarray:
    """Return zeros for these lines of complex samples, and the room that `measure_pairs` needs after them."""
    return lanes.zeros(lines, SEGMENT * ceil_div(2 * samples, SEGMENT) + LANES)


def parts_of(samples: int) -> int:
    return min(PARTS, ceil_div(2 * samples, SEGMENT))


def measure_pairs(block: np.ndarray, offset_video: bool, lag: int = 1) -> LinePairs:
    """`block` is as `block_for` makes it."""
    lines = len(block) - lag
    segments = block.shape[1] // SEGMENT
    shape = lines, min(PARTS, segments)
    pairs = LinePairs(np.empty((lines, segments), np.float32), np.empty(shape), np.empty(shape, complex))
    quadrature = _OFFSET_VIDEO_QUADRATURE if offset_video else _IQ_QUADRATURE
    compare_lines(block, lag, quadrature, pairs.segment_power, pairs.power, pairs.correlation)
    return pairs


@kernel
def compare_lines(
    lines: np.ndarray,
    lag: int,
    quadrature: np.ndarray,
    segment_power: np.ndarray,
    power: np.ndarray,
    correlation: np.ndarray,
) -> None:
    """Write each line's power from `lag` on, and its correlation with the line `lag` before it, or NaN.

    segment_power: (lines − lag, segments). power and correlation: (lines − lag, parts), each of whole segments.
    `lines` is float32, and wider than the segments. `quadrature` has sixteen weights for the products of each value
    with the other line's next one, which give the imaginary part.
    """
    width = lines.shape[1]
    segments = segment_power.shape[1]
    parts = power.shape[1]
    for line in range(len(power)):
        for part in range(parts):
            late_power = 0.0
            early_power = real = imaginary = splat(0.0)
            for segment in range(part * segments // parts, (part + 1) * segments // parts):
                squares = splat(0.0)
                first = line * width + segment * SEGMENT
                for at in range(first, first + SEGMENT, LANES):
                    early = load_floats(lines, at)
                    late = load_floats(lines, at + lag * width)
                    squares = squares + late * late
                    early_power = early_power + early * early
                    real = real + late * early
                    crossed = load_floats(lines, at + lag * width + 1) * early - late * load_floats(lines, at + 1)
                    imaginary = imaginary + crossed
                segment_power[line, segment] = total(squares)
                late_power += segment_power[line, segment]
            power[line, part] = late_power
            product = complex(total(real), total(imaginary * load_floats(quadrature, 0)))
            both = np.sqrt(late_power * total(early_power))
            correlation[line, part] = product * (1 / both) if 0 < both < np.inf else np.nan


@kernel
def largest_jump(segment_power: np.ndarray, floor_share: float) -> float:
    """Return the highest ratio of a segment's power in two neighbouring lines, with a floor added to both."""
    floor = 0.0
    for value in segment_power.flat:  # Numba's own `mean` would import SciPy's linear algebra, in 0.2 s.
        floor += value * (floor_share / segment_power.size)
    largest = 1.0
    for line in range(1, len(segment_power)):
        for segment in range(segment_power.shape[1]):
            early = segment_power[line - 1, segment] + floor
            late = segment_power[line, segment] + floor
            if max(early, late) > largest * min(early, late):
                largest = max(early, late) / min(early, late)
    return largest


@helper
def _correlation(lag: float) -> float:
    """Return that of echoes whose spectrum is a raised cosine over one PRF, much as an antenna gives."""
    return np.sinc(lag) + (np.sinc(lag - 1) + np.sinc(lag + 1)) / 2


@helper
def _solve(among: np.ndarray, with_wanted: np.ndarray, usable: np.ndarray, system: np.ndarray) -> None:
    """Leave in the last column of `system` the best linear estimate's weights, which are 0 for unusable taps."""
    taps = len(usable)
    for row in range(taps):
        for column in range(taps):
            system[row, column] = among[row, column] if usable[row] and usable[column] else 0.0
        system[row, row] = 1 + _NOISE
        system[row, taps] = with_wanted[row] if usable[row] else 0.0
    for pivot in range(taps):  # Gauss's elimination needs no pivoting, as the matrix is positive definite.
        for row in range(pivot + 1, taps):
            factor = system[row, pivot] / system[pivot, pivot]
            for column in range(pivot, taps + 1):
                system[row, column] -= factor * system[pivot, column]
    for row in range(taps - 1, -1, -1):
        for column in range(row + 1, taps):
            system[row, taps] -= system[row, column] * system[column, taps]
        system[row, taps] /= system[row, row]


@kernel
def interpolate_line(
    pulses: np.ndarray, lags: np.ndarray, spans: np.ndarray, edges: np.ndarray, turns: np.ndarray, out: np.ndarray
) -> None:
    """Add to complex64 `out` (samples,) the line that `pulses` (taps, samples) imply, which are `lags` later than it.

    Each pulse holds echoes only within its `spans` (taps, n, 2). Between two `edges`, no span begins or ends, and the
    Doppler centroid is so many `turns` an interval.
    """
    taps = len(lags)
    band = min(1.0, (taps - 1) / (lags[-1] - lags[0]))  # Slower pulses hold less than the grid could.
    among = np.empty((taps, taps))
    with_wanted = np.empty(taps)
    for row in range(taps):
        with_wanted[row] = _correlation(band * lags[row])
        for column in range(row + 1):
            among[row, column] = among[column, row] = _correlation(band * (lags[row] - lags[column]))

    system = np.zeros((taps, taps + 1))
    usable = np.zeros(taps, np.bool_)
    for piece in range(len(edges) - 1):
        first = edges[piece]
        has_changed = False
        for tap in range(taps):
            is_held = False
            for span in spans[tap]:
                is_held |= span[0] <= first < span[1]
            has_changed |= is_held != usable[tap]
            usable[tap] = is_held
        if has_changed:
            _solve(among, with_wanted, usable, system)

        target = out[first : edges[piece + 1]]
        for tap in range(taps):
            weight = np.complex64(system[tap, taps] * np.exp(-2j * np.pi * turns[piece] * lags[tap]))
            source = pulses[tap, first : edges[piece + 1]]
            for sample in range(len(target)):
                target[sample] += weight * source[sample]
