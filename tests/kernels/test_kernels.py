"""Each kernel against the same thing in plain NumPy."""

from itertools import product

import numpy as np
import pytest
from scipy.ndimage import correlate1d, map_coordinates

from sarproc.dsp.filters import PHASES, interpolator
from sarproc.kernels import (
    detection,
    facets,
    fields,
    focusing,
    lanes,
    looks,
    raw_lines,
    resampling,
    short_time,
    simulation,
    telemetry,
)
from sarproc.kernels.lanes import to_complex
from sarproc.kernels.raw_lines import largest_jump, viterbi


@pytest.fixture
def random():
    return np.random.default_rng(7)


def noise(random, *shape):
    return random.standard_normal(shape, np.float32)


def turn(turns):
    return np.exp(2j * np.pi * np.asarray(turns, float))


def close(found, expected, tolerance=2e-4):
    np.testing.assert_allclose(found, expected, atol=tolerance, rtol=tolerance)


def rows_of(tiles):
    """(tiles, rows, 32) as complex (rows, 16 tiles)."""
    return np.concatenate(to_complex(tiles), axis=1)


def test_lines_to_lanes(random):
    lines, out = noise(random, 32, 2 * 24 + 16), lanes.zeros(24, 32)
    focusing.lines_to_lanes(lines, 16, out)
    np.testing.assert_array_equal(to_complex(out), lines.view(np.complex64)[16:, :24].T)


def test_filter_to_tiles(random):
    spectrum, picks, gains = (
        noise(random, 48, 32),
        random.integers(0, 48, (32, 2)),
        noise(random, 32, 4).view(np.complex64),
    )
    tiles, z = lanes.zeros(2, 32, 32), to_complex(spectrum)
    focusing.filter_to_tiles(spectrum, picks, gains, lanes.zeros(16, 32), tiles, 16)
    close(rows_of(tiles)[16:].T, z[picks[:, 0]] * gains[:, :1] + z[picks[:, 1]].conj() * gains[:, 1:])
    assert not tiles[:, :16].any()


def test_tiles_to_lanes_and_back(random):
    tiles, weights, out = noise(random, 3, 32, 32), noise(random, 32), lanes.zeros(48, 32)
    ramp, k = noise(random, 3, 16) * np.float32([[0.1], [0.01], [0.001]]), np.arange(-16, 16)
    focusing.tiles_to_lanes(tiles, 16, 1, weights, ramp, out)
    expected = np.zeros((48, 16), complex)
    expected[k] = rows_of(tiles)[16:, 16:].T * weights[:, None] * turn(k[:, None] ** np.arange(1, 4) @ ramp)
    close(to_complex(out), expected)
    focusing.lanes_to_tiles(out, tiles, 0)
    np.testing.assert_array_equal(rows_of(tiles)[:16], to_complex(out).T)


def test_migrate(random):
    fine, table, out = noise(random, 200, 32), interpolator(focusing.TAPS, 0.7), noise(random, 112, 32)
    basis, position, phase = (
        np.array([[1, 0], [0.5, 0.5], [0, 1.0]]),
        np.array([3.3, 170.1]),
        random.uniform(0, 20, (2, 16)) + 5e4,
    )
    doppler, band, before = np.arange(16.0), np.array([[0, 10], [4, 16.0], [0, 0]]), to_complex(out)
    focusing.migrate_and_filter(fine, basis, position, phase, doppler, band, table, True, out)
    share = np.arange(112)[:, None] / 128
    x, limits = position[0] + share[:, 0] * np.diff(position), band[np.arange(112) // 64]
    weights = table[np.rint(x % 1 * PHASES).astype(int)]
    moved = np.einsum("ik,ikl->il", weights, to_complex(fine)[x.astype(int)[:, None] + np.arange(focusing.TAPS)])
    inside = (limits[:, :1] <= doppler) & (doppler < limits[:, 1:])
    close(to_complex(out), before + moved * turn(phase[0] + share * (phase[1] - phase[0])) * inside, 2e-3)


def test_segments(random):
    column, starts, segments = noise(random, 100, 32), np.array([-10, 90]), lanes.zeros(2, 64, 32)
    focusing.cut_segments(column, starts, segments)
    np.testing.assert_array_equal(segments, column[(starts[:, None] + np.arange(64)) % 100])

    terms, ramp, values = (
        np.array([[1.2578125, 0.3, 2.0, 0.1, 0.01], [-0.4921875, -1, 0.5, 0.7, -0.02]]),
        np.arange(64, dtype=np.float32),
        to_complex(segments),
    )
    window = np.cos(2 * np.pi * (np.arange(128) - np.arange(4)[:, None] / 4) / 64).astype(np.float32)
    focusing.filter_segments(segments, terms, window, ramp, lanes.zeros(32))
    u = (ramp / 64 - terms[:, :1] + 0.5) % 1 - 0.5
    close(
        to_complex(segments),
        values * (np.cos(2 * np.pi * u) * turn(terms[:, 1:2] * u + terms[:, 2:3] * u**2))[..., None],
    )

    fade, out = (
        np.float32(np.r_[np.linspace(0.03, 0.97, 16), np.ones(32), np.linspace(0.97, 0.03, 16)]),
        lanes.zeros(70, 32),
    )
    focusing.blend_segments(segments, terms, np.array([-20, 28]), fade, ramp, lanes.zeros(32), out)
    faded, expected = (
        to_complex(segments) * (fade * turn(terms[:, 3:4] + terms[:, 4:] * ramp))[..., None],
        np.zeros((112, 16), complex),
    )
    expected[:64] += faded[0]
    expected[48:] += faded[1]
    close(to_complex(out), expected[20:90])


def test_tiles_to_lines(random):
    tiles, valid, out = noise(random, 2, 8, 32), np.array([[0, 32], [5, 20], [0, 0]]), noise(random, 4, 96)
    focusing.tiles_to_lines(tiles, 2, valid, out)
    inside = (valid[:, :1] <= np.arange(48)) & (np.arange(48) < valid[:, 1:])
    np.testing.assert_array_equal(out.view(np.complex64)[:3], np.pad(rows_of(tiles)[2:5], ((0, 0), (0, 16))) * inside)


@pytest.mark.parametrize("reach", [0, 2])
def test_sum_looks(random, reach):
    """The lines span three pieces, and end within a vector."""
    lines, taps, weights = noise(random, 7 + 2 * reach, 300), noise(random, 4), np.float32([1, 2, 3])
    earlier = noise(random, reach, 320).view(np.complex64)
    carrier, valid = turn(0.1 * np.arange(-16, 176)), np.array([[0, 150]] * len(lines))
    valid[reach + 3] = 3, 100
    centring, out = lanes.from_complex(carrier.reshape(-1, 16)), lanes.zeros(3, 320)
    line_taps = lanes.from_complex(np.ascontiguousarray(earlier.reshape(reach, 10, 16).swapaxes(0, 1)))
    looks.sum_looks(lines, valid, 0, weights, 2, centring, taps, line_taps, out)

    centred = lines.view(np.complex64) * carrier[16:166]
    fine = np.stack([centred, [np.convolve(one, np.r_[taps[::-1], taps])[4:154] for one in centred]], 2)
    fine = fine.reshape(len(lines), -1)
    for line, (first, stop) in zip(inside := np.full(fine.shape, np.nan), valid, strict=True):
        line[2 * first : 2 * stop - 1] = 1
    between, places = np.vstack([earlier[::-1], earlier.conj()]).repeat(2, axis=1)[:, :300], []
    for i in range(reach, reach + 7):
        places.append(fine[i] * inside[i])
        if reach:
            places.append((fine[i - 1 : i + 3] * between).sum(0) * inside[i] * inside[i + 1])
    power = np.pad(np.abs(places) ** 2, ((0, 0), (0, 20)), constant_values=np.nan)
    close(out, [weights @ power[2 * row : 2 * row + 3] for row in range(3)])


@pytest.mark.parametrize("is_real", [False, True])
def test_frame_power(random, is_real):
    block, window = short_time.block_for(19, 300, 64), random.random(128 if is_real else 64, np.float32)
    block[:] = 0
    block[1:20, :600] = lines = noise(random, 19, 600)
    padded = np.pad(lines, ((0, 0), (64, 128)))
    frames = np.stack([padded[:, at : at + 128] for at in range(0, 664, 64)], 1)
    spectra = np.fft.fft((frames if is_real else frames.view(np.complex64)) * window)[..., :64]
    np.testing.assert_allclose(short_time.frame_power(block, 19, 300, window, is_real), abs(spectra) ** 2, 1e-3, 1e-3)


def test_medians_and_counts_of_any_number_of_lines(random):
    for lines in range(1, 81):
        power = random.random((lines, 3, 64), np.float32)
        taken = power if lines < 60 else np.median(power[: lines // 3 * 3].reshape(3, -1, 3, 64), 0)
        assert np.array_equal(short_time.median_of_lines(power), np.sort(taken, 0)[len(taken) // 2])
    gains = random.random((80, 2), np.float32)
    expected = [(power > power[0] * gain[:, None, None]).sum(2) for gain in gains.T]
    assert np.array_equal(short_time.count_above(power, power[0], gains), expected)


@pytest.mark.parametrize("terms", [1, 3])
def test_expand(random, terms):
    series, down = random.normal(size=(terms, 5, 6)), random.normal(size=(7, 5))
    across, heights, out = noise(random, 6, 32), noise(random, 7, 32), noise(random, 7, 32)
    exact = sum(down @ nodes @ across * (heights.astype(float) - 0.5) ** power for power, nodes in enumerate(series))
    fields.expand(series, down, across, heights, 0.5, out)
    close(out, exact, 2e-4)
    fields.expand_fraction(1e6 * series, down, across.astype(float), heights, 0.5, out)
    close(out, 1e6 * exact % 1, 2e-7)


def test_resample_complex_gives_a_wave(random):
    def wave(line, sample):
        return turn(0.3 * line - 0.3 * sample) + turn(-0.3 * line + 0.3 * sample)

    window = resampling.new_window(40, 50)
    down, across = (turn(random.random(size)).astype("c8") for size in (40, 50))
    resampling.fill_whole_lines(
        np.complex64(wave(*np.indices((40, 50))) / np.outer(down, across)), down, across, window
    )
    window[60, 10] = np.nan
    line, sample, turns = random.uniform(0, [40, 50, 10], (32, 30, 3)).T.astype(np.float32, order="C")
    line[0, 0] = np.nan
    out = np.empty(line.shape, np.complex64)
    table = interpolator(16, 0.7)
    resampling.fill_half_lines(window.view("f4"), table[len(table) // 2, 8:])
    tables = interpolator(6, 0.35), resampling.for_pairs(table)
    resampling.resample_complex(
        window.view("f4"), np.array([2.0, -1]), line - 2, sample + 1, turns, *tables, out.view("f4")
    )
    inside = (line >= 8) & (line < 31) & (sample >= 7) & (sample < 42) & ~((line >= 21) & (sample < 18))
    close(out, np.where(inside, np.nan_to_num(wave(np.nan_to_num(line), sample)) * turn(turns), 0), 8e-3)


def test_add_impulses(random):
    series, amplitudes, times = random.uniform(-2, 6, (9, 3, 3)), random.normal(size=9) + 1j, random.random(4)
    lines = np.zeros((4, 8), np.complex64)
    simulation.add_impulses(series, amplitudes, times, turn((np.arange(2**16) + 0.5) / 2**16), lines)
    place, turns, gain = np.moveaxis(series @ np.vander(times, 3).T, 1, 0)[..., None]
    shares = np.maximum(1 - np.abs(place - np.arange(8)), 0) * ((place >= 0) & (place < 7))
    close(lines, np.sum(amplitudes[:, None, None] * turn(turns) * gain * shares, 0), 2e-3)


def test_resample_from_a_ring(random):
    rows, table, out = 9 + noise(random, 70, 40), interpolator(8, 0.68), lanes.zeros(16, 16)
    ring = np.roll(rows[35:65], 35, axis=0)[np.arange(38) % 30]
    y, x = np.float32(random.uniform(0, 28, (16, 16))), np.float32(random.uniform(-22, 22, (16, 16)))
    resampling.resample(ring, 36, 27, 20, y, x, table, out)
    inside = (y >= 3) & (y < 23) & (x >= -17) & (x < 16)
    np.testing.assert_array_equal(np.isfinite(out), inside)
    for v, u, found in zip(y[inside], x[inside], out[inside], strict=True):
        patch = rows[33 + int(v) :, 17 + int(np.floor(u)) :][:8, :8]
        close(found, table[round(v % 1 * PHASES)] @ patch @ table[round(u % 1 * PHASES)], 1e-3)


def test_sample_and_nearest_cells(random):
    raster, out = noise(random, 9, 7), lanes.zeros(40, 32)
    raster[4, 3] = np.nan
    places, down, across = random.uniform(-1, 5, (2, 5, 6)), random.random((40, 5)), random.normal(0.2, 0.3, (6, 32))
    down[0, 0] = np.nan
    fields.sample(raster, np.array([2.0, -1]), places, down, np.float32(across), out)
    y, x = np.float32(down @ places @ across)
    rows, columns = np.nan_to_num(down @ places @ across, nan=-9) + np.array([2, -1])[:, None, None]
    expected = map_coordinates(raster, [np.clip(rows, 0, 8), np.clip(columns, 0, 6)], order=1, mode="nearest")
    close(out, np.where((np.abs(rows - 4) < 4.5) & (np.abs(columns - 3) < 3.5), expected, np.nan))
    assert 0.1 < np.isfinite(out).mean() < 0.9

    cells, flags = random.integers(0, 255, (5, 4), np.uint8), np.empty(y.shape, np.uint8)
    resampling.nearest_cells(cells, y, x, flags)
    rows, columns = np.rint(np.nan_to_num([y, x])).astype(int)
    np.testing.assert_array_equal(flags, cells[np.clip(rows, 0, 4), np.clip(columns, 0, 3)])


def test_flag_profiles(random):
    ranges, angles = np.float32(np.cumsum(random.normal(1, 1, (2, 6, 50)), -1))
    ranges[2, 20:23] = angles[2, 20:23] = np.nan
    flags = np.empty(ranges.shape, np.uint8)
    facets.flag_profiles(ranges, angles, 1, 2, flags)
    layover = (ranges < np.fmax.accumulate(ranges, 1)) | (ranges > np.fmin.accumulate(ranges[:, ::-1], 1)[:, ::-1])
    np.testing.assert_array_equal(flags, layover + 2 * (angles < np.fmax.accumulate(angles, 1)))


def test_blur_profiles_and_divide_by_blend(random):
    profiles, level, taps = 3 + noise(random, 5, 48), 3 + noise(random, 48), noise(random, 5)
    profiles[1, 7] = np.nan
    expected = correlate1d(np.where(np.isnan(profiles), level, profiles), taps, mode="nearest")
    facets.blur_profiles(profiles, level, taps)
    close(profiles, expected)

    power, weights = noise(random, 3, 41), np.maximum(noise(random, 3, 5), 0)
    expected = power / np.maximum(weights @ profiles, level)[:, :41]
    facets.divide_by_blend(power, weights, profiles, level)
    close(power, expected)


def test_local_incidence(random):
    heights, out = 20 * noise(random, 12, 34), lanes.zeros(10, 32)
    heights[5, 5] = np.nan
    to_radar, to_slope = np.array([0.6, 0.3, np.sqrt(0.55)]), np.array([[0.01, -0.1], [0.1, 0.03]])
    slope = np.stack(np.gradient(heights), -1)[1:-1, 1:-1] @ to_slope
    normal = np.concatenate([-slope, np.ones((10, 32, 1))], -1)
    expected = np.degrees(np.arccos(normal @ to_radar / np.linalg.norm(normal, axis=-1)))
    fields = (np.full(out.shape, value, np.float32) for value in (to_radar[2], *(to_slope @ to_radar[:2])))
    facets.local_incidence(heights, *fields, np.float32(to_slope @ to_slope.T), out)
    assert np.nanmax(expected) > 100
    close(out, expected)


def test_bilinear(random):
    raster, y, x, out = noise(random, 6, 8), random.uniform(-1, 6, 200), random.uniform(-1, 8, 200), lanes.zeros(200)
    resampling.bilinear(raster, y, x, out)
    inside = (np.abs(y - 2.5) <= 3) & (np.abs(x - 3.5) <= 4)
    close(out, np.where(inside, map_coordinates(raster, [y, x], order=1, mode="nearest"), np.nan))


def test_shrink(random):
    tile, weights, out = noise(random, 16, 16), np.float32(random.random((2, 3, 16))), lanes.zeros(2, 9, 16)
    tile[:3, :4] = np.nan
    weights[:, 0, 0] = weights[:, 1:, 8] = 0
    resampling.shrink(tile, weights, out)
    for i, j in np.ndindex(9, 9):
        patch = np.pad(tile, (1, 2))[2 * i :, 2 * j :][:3, :3]
        own = np.outer(weights[0, :, i], weights[1, :, j]) * np.isfinite(patch)
        close(out[:, i, j], [np.nansum(own * patch), own.sum()])


def test_screen_and_unpack(random):
    rows = np.clip(random.normal(16, 6, (6, 4010)), 0, 31).astype(np.uint8)
    rows[1], rows[2], rows[3, -456:], rows[3, -457], rows[4, 99], rows[5] = (
        0,
        random.integers(0, 32, 4010),
        0,
        1,
        200,
        16,
    )
    counts, verdicts = np.full(6, 4000), np.zeros(6, np.uint8)
    raw_lines.screen(rows, 10, counts, verdicts)
    assert verdicts.tolist() == [
        raw_lines.SOUND,
        raw_lines.BLANK,
        raw_lines.RANDOM,
        raw_lines.SHORT,
        raw_lines.DAMAGED,
        raw_lines.SOUND,
    ]
    assert counts.tolist() == [4000, 0, 0, 3544, 4000, 4000]

    out, bias = noise(random, 2, 120), np.tile(np.float32([15, 16]), 60)
    raw_lines.unpack(rows, 30, np.array([[34, 10, 6, 100], [0, 0, 0, 0]]), bias, np.float32([2, 1]), 31.0, out)
    close(out, [np.pad(2 * (rows[4, 10:110] - bias[:100]) * (rows[4, 10:110] < 32), (6, 14)), np.zeros(120)])


@pytest.mark.parametrize("lag", [1, 2])
def test_compare_lines(random, lag):
    block = raw_lines.block_for(6, 1300)
    block[:, :2600] = noise(random, 6, 2600) + noise(random, 2600)
    block[5, :256] = 0
    found = raw_lines.measure_pairs(block, False, lag)
    segments = block[:, : 11 * 256].view(np.complex64).reshape(6, 11, 128)
    firsts = [0, 1, 2, 4, 5, 6, 8, 9]
    power = np.add.reduceat((np.abs(segments) ** 2).sum(2), firsts, 1)
    products = np.add.reduceat((segments[lag:] * segments[:-lag].conj()).sum(2), firsts, 1)
    close(found.segment_power, (np.abs(segments[lag:]) ** 2).sum(2))
    close(found.power, power[lag:])
    with np.errstate(invalid="ignore"):
        close(found.correlation, products / np.sqrt(power[lag:] * power[:-lag]))
    assert np.isnan(found.correlation).sum() == 1


def test_extent(random):
    places = noise(random, 5, 16)
    places[0, 0] = np.nan
    assert resampling.extent(places) == (np.nanmin(places), np.nanmax(places))


def test_piece_series(random):
    nodes, to_series, to_piece = (random.normal(size=shape) for shape in ((3, 4, 9), (3, 3), (9, 6)))
    expected = np.einsum("th,hia,aj->tij", to_series, 2 * nodes - 5, to_piece)
    close(fields.piece_series(nodes, to_series, to_piece, 2.0, 5.0), expected, 1e-12)


def test_sum_cells(random):
    lines, out = noise(random, 6, 40), np.empty((2, 4))
    detection.sum_cells(lines, np.array([-3, 0.25, 7.5, 19.75, 22]), out)
    quarters = (np.abs(lines.view(np.complex64)) ** 2).reshape(2, 3, 20).sum(1).repeat(4, 1) / 4
    close(out, np.add.reduceat(quarters, [0, 1, 30, 79], 1))


@pytest.mark.parametrize("shape", [(12, 15), (3, 9), (9, 4)])
def test_smooth(random, shape):
    values, taps, smooth = noise(random, *shape), noise(random, 5), noise(random, *shape)
    values[-1, -1] = np.nan
    resampling.smooth(values, taps, smooth)
    down = correlate1d(values, taps, 0, mode="constant", cval=np.nan)
    close(smooth, correlate1d(down, taps, 1, mode="constant", cval=np.nan))


def test_largest_jump(random):
    power = noise(random, 5, 7) ** 2
    ratios = (power[1:] + 0.1 * power.mean()) / (power[:-1] + 0.1 * power.mean())
    close(largest_jump(power, 0.1), max(ratios.max(), 1 / ratios.min()))
    assert largest_jump(0 * power, 0.1) == largest_jump(power[:0], 0.1) == 1


def test_viterbi_finds_the_cheapest_of_all_paths(random):
    for _ in range(20):
        low = random.integers(0, 3, 7).astype(float)
        high, paths = low + random.integers(0, 2, 7), np.array(list(product(range(3), repeat=7)))

        def cost(path, low=low, high=high):
            return ((path < low) | (path > high)).sum(-1) + 1.2 * np.count_nonzero(np.diff(path), axis=-1)

        assert cost(viterbi(low, high, np.arange(3.0), 1.2)) == pytest.approx(cost(paths).min())


def test_cell_powers(random):
    values, out = noise(random, 20, 32), lanes.zeros(2, 32)
    detection.cell_powers(values, np.array([2, 9, 20]), out, 16)
    close(out[:, 16:], [np.mean(np.abs(to_complex(values[part])) ** 2, axis=0) for part in (slice(2, 9), slice(9, 20))])


def test_follow_targets(random):
    cumulative, out = np.cumsum(random.random((21, 5, 16)), axis=0), np.zeros((1, 5, 3))
    centroid, walk = np.full((1, 5), 20.3), np.tile([-0.5, 0.004], (5, 1))
    detection.follow_targets(cumulative, centroid, np.array([[8.2, 11.0]]), walk, 12, out)
    k = np.arange(15, 27)
    u = k - 20.3
    for cell in (1, 2, 3):
        early, late = (
            map_coordinates(cumulative, [t - 0.5 * u, cell + 0.004 * u * (20.3 + u / 2), k % 16], order=1)
            for t in (8.2, 11)
        )
        close(out[0, cell], np.array([np.ones(12), turn(u / 12).real, turn(u / 12).imag]) @ (late - early))
    assert np.isnan(out[0, [0, 4]]).all()


@pytest.mark.parametrize("paired", [True, False])
def test_add_chirps(paired, random):
    terms, lines, n = random.random((1, 3)) / 9, lanes.zeros(1, 80), np.arange(5, 30)
    simulation.add_chirps(terms, np.array([2.0]), np.array([[-5, 25]]), paired, lines)
    expected = np.pad(2 * turn(terms[0] @ n ** np.arange(3)[:, None]), (0, 15 if paired else 55))
    close(lines.view(np.complex64)[0] if paired else lines[0], expected if paired else expected.real)


def test_migrate_rows(random):
    ground, taps = noise(random, 1, 60).view(np.complex64), random.random((4, 5)).astype(np.float32)
    out = np.ones((1, 28), np.complex64)
    simulation.migrate_rows(ground.view(np.float32), np.array([[0.3, 16.3, 33.5]]), 16, taps, out.view(np.float32))
    padded = np.pad(ground[0], 8)
    close(out[0, :16], np.correlate(padded, taps[3], "same")[8:24])
    close(out[0, 16:], np.correlate(padded, taps[1], "same")[25:37])


def test_sum_facets():
    """Level ground; a face that lies over it; what that face hides; and a void, which is bridged."""
    columns = np.float32([[-0.5, 3.5, 1.5, 4.5, 5.5, np.nan, 7.5, 9.5]] * 2)
    angles = np.float32([[0, 4, 10, 9, 12, np.nan, 14, 16]] * 2)
    rows, weights = np.full((2, 8), 0.25, np.float32), np.float32([[1] * 8, [0] * 8])
    out, walk = np.zeros((2, 16), np.float32), facets.new_walks(2)
    for piece in np.s_[:, :3], np.s_[:, 3:]:
        facets.sum_facets(*(array[piece].copy() for array in (rows, columns, angles, weights)), walk, out)
    expected = np.array([1, 1, 4, 4, 0, 2, 1, 1, 1, 1, *[0] * 6], float)
    expected[0] = np.nan  # what lies before the first point is unknown too
    np.testing.assert_allclose(out, np.outer([0.75, 0.25], expected))


def test_light_and_couple_rows(random):
    ground, drifting = noise(random, 2, 1, 60).view(np.complex64)
    nodes, i = np.array([[[0.3, 4.4], [-0.3, 0.2], [1e-3, 1e-3], [1, 0.5]]]), np.arange(16)
    out = np.zeros((2, 1, 16), np.complex64)
    simulation.light_rows(ground, drifting, np.array([900.0]), nodes, np.sinc(np.linspace(-1, 1, 40_001)) ** 2, 16, out)
    turns, argument, per_hz, gain = nodes[0, :, :1] + np.diff(nodes[0]) * i / 16
    j, slope = i, (np.sinc(argument + 1e-6) ** 2 - np.sinc(argument) ** 2) / 1e-6 * per_hz
    close(out[0, 0], (ground[0, j] * np.sinc(argument) ** 2 - drifting[0, j] * slope) * gain * turn(turns))
    close(out[1, 0], -900 * ground[0, j] * slope * gain * turn(turns), 2e-3)

    summed, k = np.ones((1, 16), np.complex64), np.fft.fftfreq(16) * 16
    simulation.couple_rows(out, np.array([[0.03, 0.002]]), 0.01, summed)
    close(summed[0], 1 + (out[0, 0] + 0.01 * k * out[1, 0]) * turn(0.03 * k + 0.002 * k**2))


def test_telemetry_frames(random):
    bits = random.integers(0, 2, (9, 1180), np.uint8)
    bits[:, :24] = np.unpackbits(np.uint8([0xF9, 0xA8, 0xED]))
    bits[4, 3] ^= 1
    data = np.packbits(np.r_[random.integers(0, 2, 13), bits.ravel(), np.zeros(200, int)])
    frames, values = np.zeros((20, 4), np.int64), np.zeros((9, 228), np.uint8)
    assert telemetry.find_frames(data, 13 + bits.size, 0, frames) == 9
    np.testing.assert_array_equal(
        frames[:9], np.c_[13 + 1180 * np.arange(9), np.arange(9) == 4, np.packbits(bits[:, 24:40], 1)]
    )
    telemetry.unpack_frames(data, frames[:9, 0].copy(), np.arange(9)[::-1].copy(), values)
    np.testing.assert_array_equal(values[::-1], bits[:, 40:].reshape(9, 228, 5) @ [16, 8, 4, 2, 1])


def test_telemetry_slots():
    slots = np.r_[50:60, 0:20, -1, 20:61, 0:30, 0:10, 12:40]  # a fill frame, a long line, a short one, two frames lost
    counters = np.where(slots < 0, 128 + 20, slots)
    counters[[3, 10, 15, 45]] ^= [32, 4, 128, 128 + 3]
    np.testing.assert_array_equal(telemetry.place_frames(counters), slots)
