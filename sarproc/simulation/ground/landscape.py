"""Procedural ground: a coast with a river, fields, hills and a town; and the heights of hills and mountains.

This is a drawing: its numbers were chosen by eye. Lengths are metres east and north of the middle, levels are dB.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage
from scipy.spatial import cKDTree

from sarproc.simulation.scene import Stream, generator

PIXEL_M = 20.0  # About a multilooked pixel.
SIZE = 2400  # Beyond this many pixels along a side, the landscape is mirrored.
_DISTRICTS = 110  # Each has its own grid of fields.
_SMOOTH_DB = -16  # Calm water and paving have this level.


@dataclass(frozen=True)
class Cover:
    """Pictures of float32 (SIZE, SIZE), north up. The middle is the scene's centre."""

    gamma0: np.ndarray
    hilliness: np.ndarray | float  # Runs from 0, where the ground must be level, to 1.


@dataclass(frozen=True)
class _Canvas:
    """What every feature is drawn from. Fields are float32 and broadcast to (SIZE, SIZE)."""

    random: np.random.Generator
    east: np.ndarray
    north: np.ndarray
    broad: np.ndarray  # This and the next two are fractal noise, of three scales.
    rough: np.ndarray
    fine: np.ndarray
    inland: np.ndarray  # The distance from the coast, and negative at sea.

    def streets(self) -> tuple[np.ndarray, np.ndarray]:
        """Return coordinates along the two directions of the town's streets."""
        return 0.94 * self.east + 0.34 * self.north, 0.94 * self.north - 0.34 * self.east


def _noise(random: np.random.Generator, longest_m: float, roughness: float, shrink: int = 1) -> np.ndarray:
    """Return a fractal field of unit variance whose amplitude spectrum falls as the power `roughness`."""
    size = SIZE // shrink
    step_m = PIXEL_M * shrink
    frequency = np.hypot(fft.fftfreq(size, step_m)[:, None], fft.rfftfreq(size, step_m)).astype(np.float32)
    white = random.standard_normal((*frequency.shape, 2), np.float32).view(np.complex64)[..., 0]
    field = fft.irfft2(white * (1 + (frequency * longest_m) ** 2) ** (-roughness / 2), (size, size))
    field = (field - field.mean()) / field.std()
    return field if shrink == 1 else ndimage.zoom(field, shrink, order=1)


def _ramp(values: np.ndarray) -> np.ndarray:
    return np.clip(values, 0, 1)


def fields(seed: int) -> Cover:
    canvas = _canvas(generator(seed, Stream.LANDSCAPE))
    return Cover(10 ** (_with_woods(_fields(canvas) + 0.5 * canvas.fine, canvas) / np.float32(10)), hilliness=1.0)


def landscape(seed: int, paints_hills: bool) -> Cover:
    """Draw a coast with the sea to the west. On level ground its hills are only painted."""
    canvas = _canvas(generator(seed, Stream.LANDSCAPE))
    hilliness = _hilliness(canvas)
    db = _fields(canvas) + 0.5 * canvas.fine
    db = _with_woods(db, canvas)
    db = _with_hills(db, canvas, hilliness, shading_db=3.4 if paints_hills else 0.0)
    db = _with_towns(db, canvas, hilliness)
    db[_paved(canvas)] = _SMOOTH_DB
    db = np.where(canvas.inland < 0, _sea(canvas), db)
    db[_river(canvas)] = _SMOOTH_DB
    open_sea = np.argwhere(canvas.inland[::8, ::8] < -900)
    for row, column in 8 * canvas.random.choice(open_sea, 26):
        db[row : row + 4, column : column + 2] = 15  # A ship.
    return Cover(10 ** (db / np.float32(10)), hilliness)


def hills(seed: int, slope_deg: float) -> np.ndarray:
    """Return ridges and spurs of all sizes with this RMS slope, as float32 metres above the lowest valley."""
    random = generator(seed, Stream.HILLS)
    ridges = -np.abs(_noise(random, longest_m=5e3, roughness=2.1))
    heights = ndimage.gaussian_filter(ridges + _noise(random, longest_m=9e3, roughness=2.3, shrink=2), 2)
    rms_slope = np.sqrt(sum(np.mean(slope**2) for slope in np.gradient(heights[: SIZE // 2], PIXEL_M)))
    return (heights - heights.min()) * np.float32(np.tan(np.radians(slope_deg)) / rms_slope)


def mountains(east: np.ndarray, north: np.ndarray) -> np.ndarray:
    """Return smooth relief from 0 to 1, with summits about 20 km apart."""
    east_km = east / 1000
    north_km = north / 1000
    summits = 0.3 * np.sin(east_km / 3.1 + 0.5) * np.cos(north_km / 3.7)
    ranges = 0.14 * np.sin(east_km / 7.3 - north_km / 5.9)
    spurs = 0.06 * np.cos(east_km / 1.1 + north_km / 1.3)
    return 0.5 + summits + ranges + spurs


def _canvas(random: np.random.Generator) -> _Canvas:
    east = ((np.arange(SIZE, dtype=np.float32) - SIZE / 2) * PIXEL_M)[None]
    north = -east.T
    broad = _noise(random, longest_m=14e3, roughness=2.3, shrink=2)
    rough = _noise(random, longest_m=6e3, roughness=2.25)
    fine = _noise(random, longest_m=700, roughness=1.5)
    bay = 3300 * np.exp(-(((north + 1200) / 2400) ** 2))
    inland = east + 6500 + 0.2 * north + 2000 * broad + 220 * rough - bay
    return _Canvas(random, east, north, broad, rough, fine, inland)


def _fields(canvas: _Canvas) -> np.ndarray:
    """Draw parcels in dB. Each district has its own grid, and each parcel its crop."""
    random = canvas.random
    centres = random.uniform(-25e3, 25e3, (_DISTRICTS, 2))
    every_fourth = np.stack(np.broadcast_arrays(canvas.east[:, ::4], canvas.north[::4]), -1)
    district = cKDTree(centres).query(every_fourth)[1].repeat(4, 0).repeat(4, 1)
    angle = random.uniform(0, np.pi, _DISTRICTS).astype(np.float32)[district]
    width = random.uniform(260, 620, _DISTRICTS).astype(np.float32)[district]
    across = (canvas.east * np.cos(angle) + canvas.north * np.sin(angle)) / width
    strip = np.floor(across).astype(np.int32)
    lengths = random.uniform(0.7, 2.4, 64).astype(np.float32)
    along = (canvas.north * np.cos(angle) - canvas.east * np.sin(angle)) / (width * lengths[strip % len(lengths)])
    parcel = strip * 73 + np.floor(along).astype(np.int32) * 191 + district * 17
    crops = random.normal(-3.5, 2.6, 4099).astype(np.float32)
    is_hedge = (across - strip) * width < 16
    return np.where(is_hedge, np.float32(0.5), crops[parcel % len(crops)])


def _with_woods(db: np.ndarray, canvas: _Canvas) -> np.ndarray:
    patches = _noise(canvas.random, longest_m=2500, roughness=2.1, shrink=2)
    cover = _ramp((patches + 0.15 * canvas.fine - 1.05) * 12)
    return db + cover * (0.8 + 0.7 * canvas.fine - db)


def _hilliness(canvas: _Canvas) -> np.ndarray:
    """Return 0 on the plain, rising to 1 in the hills that ring it inland."""
    beyond_plain = 0.6 * canvas.east + 0.8 * np.abs(canvas.north - 0.1 * canvas.east) - 8200 + 1400 * canvas.broad
    return _ramp(beyond_plain / 3000) * _ramp(canvas.inland / 2000)


def _with_hills(db: np.ndarray, canvas: _Canvas, hilliness: np.ndarray, shading_db: float) -> np.ndarray:
    """Add forest, with ridges that are shaded as a radar in the west would see them."""
    shading: np.ndarray | float = 0.0
    if shading_db:
        cross_ridges = np.roll(canvas.rough, 700, 0)[::-1]
        ridges = ndimage.gaussian_filter(-np.abs(canvas.rough) - 0.3 * np.abs(cross_ridges), 1.5)
        slope = np.gradient(ridges, axis=1)
        shading = np.clip(shading_db * hilliness * slope / slope.std(), -9, 10)
    return db + _ramp(3 * hilliness) * (shading + 0.5 * canvas.fine - 0.5 - db)


def _with_towns(db: np.ndarray, canvas: _Canvas, hilliness: np.ndarray) -> np.ndarray:
    """Add a town and seven villages, of blocks between streets."""
    random = canvas.random
    from_centre = np.hypot(canvas.east - 300, 1.15 * (canvas.north + 2400))
    built_up = from_centre / 3000 + 0.16 * canvas.rough + 0.07 * canvas.fine < 1
    for east, north, radius in random.uniform([-2e3, -9e3, 180], [9e3, 9e3, 420], (7, 3)):
        from_village = np.hypot(canvas.east - np.float32(east), canvas.north - np.float32(north))
        built_up |= (from_village < radius * (1 + 0.35 * canvas.fine)) & (hilliness < 0.1)
    along, across = canvas.streets()
    block = ((along // 210) * 31 + (across // 290) * 17).astype(np.int32)
    block_db = 4 + 2.6 * random.standard_normal(997, np.float32)[block % 997]
    buildings = block_db + 3 * random.standard_normal(db.shape, np.float32)
    is_street = (along % 210 < 38) | (across % 290 < 38)
    return np.where(built_up, np.where(is_street, np.float32(-6), buildings), db)


def _paved(canvas: _Canvas) -> np.ndarray:
    paved = np.zeros((SIZE, SIZE), bool)
    for (east, north), (cosine, sine), half_length, half_width in (
        ((4600, -6200), (0.8, 0.6), 1500, 45),
        ((4800, -6100), (-0.26, 0.97), 1000, 40),
        ((300, -2400), (0.34, -0.94), 9e3, 22),
    ):
        along = (canvas.east - east) * cosine + (canvas.north - north) * sine
        across = (canvas.east - east) * sine - (canvas.north - north) * cosine
        paved |= (np.abs(along) < half_length) & (np.abs(across) < half_width)
    return paved


def _sea(canvas: _Canvas) -> np.ndarray:
    swell = np.sin((0.9 * canvas.east + 0.43 * canvas.north + 260 * canvas.broad + 60 * canvas.rough) / 45)
    slicks = 5 * np.exp(-((np.roll(canvas.rough, 300, 1) / 0.09) ** 2)) * _ramp(-canvas.broad)
    shelter = 5 * _ramp(1 + canvas.inland / 1500)
    surf = 11 * _ramp(1 + canvas.inland / 70)
    return -9.5 + 1.3 * canvas.broad + 0.9 * swell - slicks - shelter + surf


def _river(canvas: _Canvas) -> np.ndarray:
    """Return where the river flows: it meanders, widens to its mouth, and has a bridge in the town."""
    east = canvas.east
    meanders = 900 * np.sin(east / 1100 + np.sin(east / 2700)) + 1300 * np.sin(east / 4100)
    course = -1200 + 0.16 * (east + 3000) + _ramp((east + 3000) / 5000) * meanders
    obliquity = np.hypot(1, np.gradient(course, PIXEL_M, axis=1))
    from_course = np.abs(canvas.north - course + 60 * canvas.rough) / obliquity
    half_width = 70 + 420 * _ramp(1 - canvas.inland / 3500) ** 2
    is_bridge = np.abs(canvas.streets()[0] - 300) <= 25
    return (from_course < half_width) & (canvas.inland > -70) & ~is_bridge
