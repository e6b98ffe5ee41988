"""A patch of the Earth for one job: its true heights and cover, and the imperfect files that a user has of them."""

import itertools
import json
import zipfile
from dataclasses import dataclass
from math import ceil, floor
from pathlib import Path

import contourpy
import numpy as np
import pyogrio
import pyproj
import rasterio
import shapely
from rasterio.fill import fillnodata
from scipy import fft, ndimage

SIZE = 1296  # The patch has this many pixels along each side.
STEP_M = 30.0
DEGREE_M = 111_200.0
EAST = (np.arange(SIZE, dtype=np.float32) - (SIZE - 1) / 2)[None] * STEP_M
NORTH = -EAST.T
LANDFORMS = {"plain": 2, "hills": 5, "mountains": 2, "ridges": 2, "island": 2, "coast": 2, "sea": 1, "real": 4}
# Each tile of real relief comes with the west, south, east and north of where a scene's centre may lie.
REAL_TILES = {
    "relief/N42E001.hgt.zip": (1.3, 42.2, 1.7, 42.8),
    "relief/N49E011.hgt.zip": (11.3, 49.2, 11.7, 49.8),
    "relief/N20W157.hgt.zip": (-156.65, 20.65, -156.2, 20.8),
    "vancouver-relief/N49W124.hgt": (-123.7, 49.4, -123.3, 49.8),
}


@dataclass
class Ground:
    """The arrays are (SIZE, SIZE), north up. Heights count from the sea, which lies `geoid_m` above the ellipsoid."""

    landform: str
    centre: tuple[float, float]
    geoid_m: float
    heights: np.ndarray
    gamma0: np.ndarray
    has_fields: bool
    unseen_m: np.ndarray | float = 0.0  # A DEM has this much more of the woods than the radar sees.

    @property
    def is_sea(self) -> np.ndarray:
        return self.heights <= 0

    @property
    def near(self) -> tuple[slice, slice]:
        """Every scene shows about this part."""
        return np.s_[SIZE // 2 - 110 : SIZE // 2 + 110, SIZE // 2 - 200 : SIZE // 2 + 200]

    @property
    def slope_deg(self) -> np.ndarray:
        return np.degrees(np.arctan(np.hypot(*np.gradient(self.heights, STEP_M))))

    @property
    def is_hilly(self) -> bool:
        """Tell whether a match with a DEM can be expected."""
        return bool(np.mean(self.slope_deg[self.near] > 5) > 0.2)

    @property
    def transform(self) -> rasterio.Affine:
        down = STEP_M / DEGREE_M
        across = down / np.cos(np.radians(self.centre[1]))
        return rasterio.Affine(
            across, 0, self.centre[0] - SIZE / 2 * across, 0, -down, self.centre[1] + SIZE / 2 * down
        )


def fractal(random: np.random.Generator, longest_m: float, power: float) -> np.ndarray:
    """Return a field of unit variance whose amplitude spectrum falls with this power."""
    frequency = np.hypot(fft.fftfreq(SIZE, STEP_M)[:, None], fft.rfftfreq(SIZE, STEP_M)).astype(np.float32)
    white = random.standard_normal((*frequency.shape, 2), np.float32).view(np.complex64)[..., 0]
    field = fft.irfft2(white * (1 + (frequency * longest_m) ** 2) ** (-power / 2))
    return (field - field.mean()) / field.std()


def draw_ground(random: np.random.Generator, landform: str, data: Path | None) -> Ground:
    centre = random.uniform(-170, 170), random.uniform(-62, 62)
    tile = random.choice(list(REAL_TILES))
    real_centre = tuple(random.uniform(*np.reshape(REAL_TILES[tile], (2, 2))).tolist())
    ground = Ground(landform, centre, round(random.uniform(-100, 80), 1), EAST, EAST, random.random() < 0.5)
    if landform == "real" and data:
        ground.centre = real_centre
        ground.heights = _real_relief(data / tile, ground)
    else:
        ground.heights = _generated_relief(random, "hills" if landform == "real" else landform)

    land = _fields(random) if ground.has_fields else 1.0
    swell = 1 + random.uniform(0, 0.6) * np.sin((EAST + random.normal() * NORTH) / random.uniform(30, 60))
    ground.gamma0 = np.where(ground.is_sea, random.uniform(0.05, 0.4) * swell, land).astype(np.float32)
    return ground


def plant_woods(random: np.random.Generator, ground: Ground, seen_share: float) -> None:
    """Woods are brighter than the fields, and the radar sees a share of their height."""
    is_wood = (fractal(random, 2500, 2.0) > 0.3) & ~ground.is_sea
    trees_m = random.uniform(10, 20) * is_wood
    ground.heights = ground.heights + seen_share * trees_m
    ground.unseen_m = (1 - seen_share) * trees_m
    ground.gamma0 = ground.gamma0 * np.where(is_wood, 2.5, 1)
    ground.has_fields = True


def _generated_relief(random: np.random.Generator, landform: str) -> np.ndarray:
    slope_deg = random.uniform(*{"plain": (0.02, 0.1), "mountains": (16, 24), "ridges": (1, 4)}.get(landform, (6, 14)))
    bumps = fractal(random, 6000, random.uniform(2.2, 2.6))
    bumps *= np.tan(np.radians(slope_deg)) / np.hypot(*np.gradient(bumps, STEP_M)).mean()
    heights = bumps - bumps.min() + random.uniform(5, 900 if landform in ("plain", "hills") else 60)
    turn = random.uniform(0, 2 * np.pi)
    across = EAST * np.cos(turn) + NORTH * np.sin(turn)
    wobble = fractal(random, 9000, 2.6)
    if landform == "ridges":
        spacing_m = random.uniform(1200, 2500)
        heights += spacing_m * random.uniform(0.05, 0.1) * (1 + np.cos(2 * np.pi * (across + 150 * wobble) / spacing_m))
    inland_m = {
        "island": random.uniform(2200, 4500) - np.hypot(EAST, NORTH) + 400 * wobble,
        "coast": across + random.uniform(0, 2000) + random.choice([0, 600, 1200]) * wobble,
        "sea": np.full(heights.shape, -1.0),
    }.get(landform, np.inf)
    return (heights * np.clip(inland_m / (4 * heights.mean()), 0, 1)).astype(np.float32)


def _real_relief(path: Path, ground: Ground) -> np.ndarray:
    with rasterio.open(f"/vsizip/{path}/{path.stem}" if path.suffix == ".zip" else path) as tile:
        stored = tile.read(1, masked=True)
        columns, rows = ~tile.transform * (ground.transform * (np.indices((SIZE, SIZE))[::-1] + 0.5))
    top, left = (max(int(places.min()) - 4, 0) for places in (rows, columns))
    part = stored[top : int(rows.max()) + 4, left : int(columns.max()) + 4]
    whole = fillnodata(part.filled(0).astype(np.float32), ~np.ma.getmaskarray(part), 300)
    places = [rows - top - 0.5, columns - left - 0.5]
    is_land = ndimage.map_coordinates(whole, places, order=1, mode="nearest") > 0.5
    return np.maximum(ndimage.map_coordinates(whole, places, order=3, mode="nearest"), 0.5) * is_land


def _fields(random: np.random.Generator) -> np.ndarray:
    """Return the γ⁰ of parcels, each of which is the ground nearest to one random point."""
    seeds = random.random((SIZE, SIZE)) < 1 / 250
    rows, columns = ndimage.distance_transform_edt(~seeds, return_distances=False, return_indices=True)
    return 10 ** (random.normal(-0.1, 0.25, seeds.shape)[rows, columns])


def write_raster(path: Path, values: np.ndarray, transform: rasterio.Affine) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    height, width = values.shape
    with rasterio.open(path, "w", "GTiff", width, height, 1, "EPSG:4326", transform, "float32", np.nan) as file:
        file.write(values.astype(np.float32), 1)
    return path


def write_shoreline(path: Path, ground: Ground) -> Path:
    lines = contourpy.contour_generator(z=ground.is_sea.astype(float)).lines(0.5)
    degrees = [np.column_stack(ground.transform * (line.T + 0.5)).tolist() for line in lines]
    path.write_text(json.dumps({"type": "MultiLineString", "coordinates": degrees}))
    return path


def write_gis(path: Path, shape: shapely.Geometry, crs: int) -> Path:
    """Write a shape that is given in degrees, in the format of the path's suffix."""
    way = pyproj.Transformer.from_crs(4326, crs, always_xy=True)
    shapes = shapely.to_wkb([shapely.transform(shape, way.transform, interleaved=False)])
    driver = "KML" if path.suffix == ".kml" else None
    pyogrio.raw.write(path, shapes, [], [], geometry_type=shape.geom_type, crs=f"EPSG:{crs}", driver=driver)
    return path


def write_mirror(folder: Path, ground: Ground) -> tuple[float, ...]:
    """Write the ground as GLO-90 tiles with their geoid, and return its bounds."""
    bounds = west, south, east, north = rasterio.transform.array_bounds(SIZE, SIZE, ground.transform)
    smooth = ndimage.uniform_filter(ground.heights, 3)
    names = []
    for left, bottom in itertools.product(range(floor(west), ceil(east)), range(floor(south), ceil(north))):
        wrapped = (left + 180) % 360 - 180
        place = f"{'NS'[bottom < 0]}{abs(bottom):02}_00_{'EW'[wrapped < 0]}{abs(wrapped):03}_00"
        names.append(name := f"Copernicus_DSM_COG_30_{place}_DEM")
        steps = np.arange(1200) / 1200
        column, row = ~ground.transform * tuple(np.meshgrid(left + steps, bottom + 1 - steps))
        heights = ndimage.map_coordinates(smooth, [row - 0.5, column - 0.5], order=1, mode="nearest")
        corner = rasterio.transform.from_origin(wrapped - 1 / 2400, bottom + 1 + 1 / 2400, 1 / 1200, 1 / 1200)
        write_raster(folder / f"copernicus-dem-90m/{name}/{name}.tif", heights, corner)
    (folder / "copernicus-dem-90m/tileList.txt").write_text("\n".join(names))
    (folder / "copernicus-dem-30m").mkdir()
    (folder / "copernicus-dem-30m/tileList.txt").touch()
    globe = rasterio.transform.from_origin(-180, 90, 1, 1)
    write_raster(folder / "us_nga_egm08_25.tif", np.full((180, 360), ground.geoid_m), globe)
    return bounds


def write_dem(folder: Path, ground: Ground, flaws: set[str], random: np.random.Generator) -> Path:
    """Write the DEM that the user has, with these flaws."""
    heights = ground.heights + ground.unseen_m
    is_sea = ground.is_sea
    if "trees" in flaws:
        heights += random.uniform(5, 15) * (fractal(random, 2500, 2.0) > 0.5) * ~is_sea
    if "depths" in flaws:
        heights -= np.minimum(random.uniform(0.05, 0.2) * STEP_M * ndimage.distance_transform_edt(is_sea), 700)
    if "no sea" in flaws:
        heights[is_sea & ~ndimage.binary_dilation(~is_sea, iterations=6)] = np.nan
    if "voids" in flaws:
        heights[(fractal(random, 1500, 2.0) + ground.slope_deg / 20 > 2.9) & ~is_sea] = np.nan

    factor = 9 if "very coarse" in flaws else 3 if "coarse" in flaws else 1
    heights = _averaged(heights, factor)
    if "noise" in flaws:
        heights += random.uniform(2, 5) * random.standard_normal(heights.shape) * (_averaged(is_sea, factor) < 1)
    if "resampled" in flaws:
        known = ndimage.zoom(np.isfinite(heights), factor, order=0, grid_mode=True, mode="nearest")
        filled = fillnodata(heights.copy(), np.isfinite(heights), 10)
        finer = ndimage.zoom(
            np.nan_to_num(filled), factor, order=random.choice([0, 1, 3]), grid_mode=True, mode="nearest"
        )
        heights = np.where(known, finer, np.nan)
        factor = 1
    transform = ground.transform * rasterio.Affine.scale(factor)
    if "shifted" in flaws:
        transform *= rasterio.Affine.translation(*random.normal(0, 7, 2) / STEP_M / factor)
    if "tiles" not in flaws:
        return write_raster(folder / "dem.tif", heights, transform)

    half = len(heights) // 2
    for index, (row, column) in enumerate([(0, 0), (0, half), (half, 0), (half, half)]):
        coarser = 2 if index == 1 else 1
        place = transform * rasterio.Affine.translation(column, row) * rasterio.Affine.scale(coarser)
        tile = write_raster(
            folder / f"tiles/{index}.tif", _averaged(heights[row:, column:][:half, :half], coarser), place
        )
    with zipfile.ZipFile(tile.with_suffix(".zip"), "w") as archive:
        archive.write(tile, tile.name)
    tile.unlink()
    return tile.parent


def _averaged(values: np.ndarray, factor: int) -> np.ndarray:
    return values.reshape(len(values) // factor, factor, -1, factor).mean((1, 3), dtype=np.float32)
