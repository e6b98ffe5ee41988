"""Procedural ground: a coast with a river, fields, hills and a town; and mountains for a DEM."""

import numpy as np
from scipy import fft, ndimage
from scipy.spatial import cKDTree

PIXEL_M = 20.0
SIZE = 2400  # pixels a side; beyond them the landscape is mirrored


def _noise(random: np.random.Generator, longest_m: float, roughness: float, shrink: int = 1) -> np.ndarray:
    """A fractal field of unit variance whose amplitude spectrum falls as the power `roughness`."""
    n = SIZE // shrink
    k = np.hypot(fft.fftfreq(n, PIXEL_M * shrink)[:, None], fft.rfftfreq(n, PIXEL_M * shrink)).astype(np.float32)
    white = random.standard_normal((*k.shape, 2), np.float32).view(np.complex64)[..., 0]
    field = fft.irfft2(white * (1 + (k * longest_m) ** 2) ** (-roughness / 2), (n, n))
    field = (field - field.mean()) / field.std()
    return field if shrink == 1 else ndimage.zoom(field, shrink, order=1)


def _ramp(values: np.ndarray) -> np.ndarray:
    return np.clip(values, 0, 1)


def _fields(random: np.random.Generator, east: np.ndarray, north: np.ndarray) -> np.ndarray:
    """Parcels in dB: each district has its own grid, and each parcel its crop."""
    seeds = random.uniform(-25e3, 25e3, (110, 2))
    coarse = np.stack(np.broadcast_arrays(east[:, ::4], north[::4]), -1)
    district = cKDTree(seeds).query(coarse)[1].repeat(4, 0).repeat(4, 1)
    angle, width = (
        random.uniform(0, np.pi, 110).astype(np.float32)[district],
        random.uniform(260, 620, 110).astype(np.float32)[district],
    )
    u = (east * np.cos(angle) + north * np.sin(angle)) / width
    strip = np.floor(u).astype(np.int32)
    lengths = random.uniform(0.7, 2.4, 64).astype(np.float32)
    v = (north * np.cos(angle) - east * np.sin(angle)) / (width * lengths[strip % 64])
    crops = random.normal(-3.5, 2.6, 4099).astype(np.float32)[
        (strip * 73 + np.floor(v).astype(np.int32) * 191 + district * 17) % 4099
    ]
    return np.where((u - strip) * width < 16, np.float32(0.5), crops)  # hedges


def landscape(seed: int) -> np.ndarray:
    """γ⁰ as float32 (SIZE, SIZE), north up, with the sea to the west. The middle is the scene's centre."""
    random = np.random.default_rng([seed, 2])
    east = ((np.arange(SIZE, dtype=np.float32) - SIZE / 2) * PIXEL_M)[None]
    north = -east.T
    broad, rough, fine = _noise(random, 14e3, 2.3, 2), _noise(random, 6e3, 2.25), _noise(random, 700, 1.5)
    inland = east + 6500 + 0.2 * north + 2000 * broad + 220 * rough - 3300 * np.exp(-(((north + 1200) / 2400) ** 2))

    db = _fields(random, east, north) + 0.5 * fine
    woods = _ramp((_noise(random, 2500, 2.1, 2) + 0.15 * fine - 1.05) * 12)
    db += woods * (0.8 + 0.7 * fine - db)
    course = (
        -1200
        + 0.16 * (east + 3000)
        + _ramp((east + 3000) / 5000) * (900 * np.sin(east / 1100 + np.sin(east / 2700)) + 1300 * np.sin(east / 4100))
    )
    from_river = np.abs(north - course + 60 * rough) / np.hypot(1, np.gradient(course, PIXEL_M, axis=1))
    hills = _ramp((0.6 * east + 0.8 * np.abs(north - 0.1 * east) - 8200 + 1400 * broad) / 3000) * _ramp(inland / 2000)
    ridges = ndimage.gaussian_filter(-np.abs(rough) - 0.3 * np.abs(np.roll(rough, 700, 0)[::-1]), 1.5)
    slope = np.gradient(ridges, axis=1)
    db += _ramp(3 * hills) * (np.clip(3.4 * hills * slope / slope.std(), -9, 10) + 0.5 * fine - 0.5 - db)

    town = np.hypot(east - 300, 1.15 * (north + 2400)) / 3000 + 0.16 * rough + 0.07 * fine < 1
    for x, y, radius in random.uniform([-2e3, -9e3, 180], [9e3, 9e3, 420], (7, 3)):
        town |= (np.hypot(east - np.float32(x), north - np.float32(y)) < radius * (1 + 0.35 * fine)) & (hills < 0.1)
    u, v = 0.94 * east + 0.34 * north, 0.94 * north - 0.34 * east
    blocks = (
        4 + 2.6 * random.standard_normal(997, np.float32)[((u // 210) * 31 + (v // 290) * 17).astype(np.int32) % 997]
    )
    built = np.where(
        (u % 210 < 38) | (v % 290 < 38), np.float32(-6), blocks + 3 * random.standard_normal(db.shape, np.float32)
    )
    db = np.where(town, built, db)
    for x, y, dx, dy, long, wide in (
        (4600, -6200, 0.8, 0.6, 1500, 45),
        (4800, -6100, -0.26, 0.97, 1000, 40),
        (300, -2400, 0.34, -0.94, 9e3, 22),
    ):
        db[
            (np.abs((east - x) * dx + (north - y) * dy) < long) & (np.abs((east - x) * dy - (north - y) * dx) < wide)
        ] = -16  # runways, a road

    swell = np.sin((0.9 * east + 0.43 * north + 260 * broad + 60 * rough) / 45)
    sea = (
        -9.5
        + 1.3 * broad
        + 0.9 * swell
        - 5 * np.exp(-((np.roll(rough, 300, 1) / 0.09) ** 2)) * _ramp(-broad)
        - 5 * _ramp(1 + inland / 1500)
    )
    db = np.where(inland < 0, sea + 11 * _ramp(1 + inland / 70), db)
    river = (from_river < 70 + 420 * _ramp(1 - inland / 3500) ** 2) & (inland > -70) & (np.abs(u - 300) > 25)
    db[river] = -16
    for row, column in 8 * random.choice(np.argwhere(inland[::8, ::8] < -900), 26):
        db[row : row + 4, column : column + 2] = 15  # ships
    return 10 ** (db / np.float32(10))


def mountains(longitude: np.ndarray, latitude: np.ndarray, centre: tuple[float, float]) -> np.ndarray:
    """Smooth relief from 0 to 1 at these degrees, with summits about 20 km apart."""
    x = ((longitude - centre[0] + 180) % 360 - 180) * 111.2 * np.cos(np.radians(centre[1]))
    y = (latitude - centre[1]) * 111.2
    return (
        0.5
        + 0.3 * np.sin(x / 3.1 + 0.5) * np.cos(y / 3.7)
        + 0.14 * np.sin(x / 7.3 - y / 5.9)
        + 0.06 * np.cos(x / 1.1 + y / 1.3)
    )
