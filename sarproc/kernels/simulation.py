"""The simulator's loops: point echoes and scatterers in time, and terrain in the range-Doppler domain."""

import numpy as np

from sarproc.kernels.jit import kernel


@kernel
def add_chirps(terms: np.ndarray, amplitudes: np.ndarray, spans: np.ndarray, paired: bool, lines: np.ndarray) -> None:
    """Add amplitude × exp(2πj (a + b n + c n²)) to samples spans[line] = [first, stop), with n from `first`.

    terms: (lines, 3). With `paired`, `lines` holds I/Q pairs; otherwise the real part.
    """
    for line in range(len(lines)):
        a, b, c = terms[line]
        # A quadratic phase advances by multiplication: by its first difference, which advances by its second.
        value = amplitudes[line] * np.exp(2j * np.pi * a)
        step = np.exp(2j * np.pi * (b + c))
        second_step = np.exp(4j * np.pi * c)
        samples = lines.shape[1] // 2 if paired else lines.shape[1]
        for n in range(spans[line, 0], min(spans[line, 1], samples)):
            if n >= 0 and paired:
                lines[line, 2 * n] += value.real
                lines[line, 2 * n + 1] += value.imag
            elif n >= 0:
                lines[line, n] += value.real
            value *= step
            step *= second_step


@kernel
def add_impulses(
    series: np.ndarray, amplitudes: np.ndarray, times: np.ndarray, phasors: np.ndarray, lines: np.ndarray
) -> None:
    """Add each scatterer to each complex line, shared between the two columns about its place.

    series: (scatterers, 3, terms), polynomials in the line's time, highest power first, of the place, the phase in
    turns and the gain. phasors: exp(2πj turns) for even steps of one turn.
    """
    for line in range(len(lines)):
        time = times[line]
        for scatterer in range(len(series)):
            place = turns = gain = 0.0
            for term in range(series.shape[2]):
                place = place * time + series[scatterer, 0, term]
                turns = turns * time + series[scatterer, 1, term]
                gain = gain * time + series[scatterer, 2, term]
            if 0 <= place < lines.shape[1] - 1:
                step = min(int((turns - np.floor(turns)) * len(phasors)), len(phasors) - 1)
                value = amplitudes[scatterer] * phasors[step] * gain
                column = int(place)
                later = value * (place - column)
                lines[line, column] += value - later
                lines[line, column + 1] += later


@kernel
def migrate_rows(ground: np.ndarray, columns: np.ndarray, stride: int, taps: np.ndarray, out: np.ndarray) -> None:
    """Interpolate rows of I/Q pairs at fractional `columns`, which are given at every `stride`-th pair of `out`.

    Each run between two of them is moved as a whole. taps: (fractions, odd), about the nearest column, for places from
    half a column before it to half a column after.
    """
    out[:] = 0
    for row in range(len(out)):
        for first in range(0, out.shape[1] // 2, stride):
            place = (columns[row, first // stride] + columns[row, first // stride + 1] - stride + 1) / 2
            nearest = int(np.floor(place))
            weights = taps[int((place - nearest) * len(taps))]
            for tap in range(len(weights)):
                source = nearest + tap - len(weights) // 2
                skipped = max(-source, 0)
                run = out[row, 2 * (first + skipped) : 2 * (first + stride)]
                values = ground[row, 2 * (source + skipped) :]
                weight = weights[tap]
                for i in range(min(len(run), len(values))):
                    run[i] += weight * values[i]


@kernel
def light_rows(
    ground: np.ndarray,
    drifting: np.ndarray,
    doppler: np.ndarray,
    nodes: np.ndarray,
    pattern: np.ndarray,
    stride: int,
    out: np.ndarray,
) -> None:
    """Light Doppler rows of the ground's spectrum, and give their derivative by relative radio frequency.

    ground, drifting: (rows, columns); the second is weighted by the centroid's drift in Hz.
    nodes: (rows, 4, points) at every `stride`-th column: the phase in turns, the
    argument of the azimuth pattern, its change per Hz, and the elevation gain.
    pattern: sinc² on [−1, 1]. out: (2, rows, columns).
    """
    scale = (len(pattern) - 1) / 2
    for row in range(len(ground)):
        for point in range(nodes.shape[2] - 1):
            turns, argument, per_hz, gain = nodes[row, :, point]
            d_turns, d_argument, _, d_gain = (nodes[row, :, point + 1] - nodes[row, :, point]) / stride
            phasor = np.exp(2j * np.pi * turns)
            step = np.exp(2j * np.pi * d_turns)
            for i in range(min(stride, out.shape[2] - point * stride)):
                source = point * stride + i
                in_pattern = (argument + d_argument * i + 1) * scale
                value = by_frequency = 0j
                if 0 <= in_pattern < len(pattern) - 1:
                    k = int(in_pattern)
                    rise = pattern[k + 1] - pattern[k]
                    weight = phasor * (gain + d_gain * i)
                    weight_per_hz = weight * rise * scale * per_hz
                    value = ground[row, source] * weight * (pattern[k] + rise * (in_pattern - k))
                    value -= drifting[row, source] * weight_per_hz
                    by_frequency = -ground[row, source] * weight_per_hz * doppler[row]
                out[0, row, source] = value
                out[1, row, source] = by_frequency
                phasor *= step


@kernel
def couple_rows(spectra: np.ndarray, terms: np.ndarray, relative_step: float, out: np.ndarray) -> None:
    """out += (spectra[0] + k × relative_step × spectra[1]) exp(2πj (a k + b k²)) for signed bins k.

    terms: (rows, 2), a and b.
    """
    count = out.shape[1]
    for row in range(len(out)):
        a, b = terms[row]
        first = -(count // 2)
        phasor = np.exp(2j * np.pi * (a * first + b * first**2))
        step = np.exp(2j * np.pi * (a + b * (2 * first + 1)))
        second_step = np.exp(4j * np.pi * b)
        for k in range(first, first + count):
            out[row, k] += (spectra[0, row, k] + k * relative_step * spectra[1, row, k]) * phasor
            phasor *= step
            step *= second_step
