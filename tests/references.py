"""What users register to, made from a simulated scene's truth: DEMs, an optical-like image and a shoreline."""

import json

import contourpy
import numpy as np
import pyproj
import rasterio
from rasterio.warp import Resampling, calculate_default_transform, reproject
from scipy.ndimage import gaussian_filter

import sarproc
from sarproc.simulation import simulate
from sarproc.simulation.ground import landscape
from sarproc.simulation.scene import Scene
from sarproc.simulation.world import World
from sarproc.stages import geocoding, multilook


def world_of(scene, folder):
    return World(Scene.parse(json.loads(json.dumps(scene)), folder, "scene"), folder)


def wide_dem(path, scene, **changes):
    """As far as the search reaches, so that every false offset can be tried."""
    ground = scene["ground"] | changes.pop("ground", {})
    orbit = scene["orbit"] | {"error_m": [45_000, 3000, 0]}
    simulate.write_dem(world_of(scene | {"orbit": orbit, "ground": ground} | changes, path.parent), path)
    return path


def write(path, values, crs, transform):
    height, width = values.shape
    with rasterio.open(path, "w", "GTiff", width, height, 1, crs, transform, values.dtype, tiled=True) as file:
        file.write(values, 1)
    return path


def coarse_dem(path, dem, seed, noise_m=5):
    """Means of three by three pixels, with white noise."""
    with rasterio.open(dem) as file:
        rows, columns = np.array(file.shape) // 3
        means = file.read(1)[: 3 * rows, : 3 * columns].reshape(rows, 3, columns, 3).mean((1, 3))
        noisy = means + np.random.default_rng(seed).normal(0, noise_m, means.shape).astype(np.float32)
        return write(path, noisy, file.crs, file.transform * rasterio.Affine.scale(3))


def _drawing(centre):
    """The CRS and the transform of the simulator's pictures."""
    half = landscape.SIZE / 2 * landscape.PIXEL_M
    crs = f"+proj=ortho +lon_0={centre[0]} +lat_0={centre[1]} +datum=WGS84"
    return crs, rasterio.Affine(landscape.PIXEL_M, 0, -half, 0, -landscape.PIXEL_M, half)


def optical_image(path, gamma0, centre, crs="EPSG:3857"):
    """Bytes whose order of brightness has nothing to do with the radar's, under haze and some clouds."""
    random = np.random.default_rng(0)
    levels = np.interp(10 * np.log10(gamma0), np.linspace(-18, 12, 11), random.permutation(np.linspace(30, 180, 11)))
    weather = gaussian_filter(random.standard_normal(np.array(gamma0.shape) // 8), 8).repeat(8, 0).repeat(8, 1)
    weather /= weather.std()
    picture = np.where(weather > 1.2, 250, levels + 15 * weather + random.normal(0, 4, gamma0.shape))
    own_crs, own = _drawing(centre)
    bounds = rasterio.transform.array_bounds(*gamma0.shape, own)
    transform, width, height = calculate_default_transform(own_crs, crs, *gamma0.shape, *bounds)
    out = np.zeros((height, width), np.float32)
    places = {"src_crs": own_crs, "src_transform": own, "dst_crs": crs, "dst_transform": transform}
    reproject(picture.astype(np.float32), out, resampling=Resampling.bilinear, tolerance=0, **places)
    return write(path, out.clip(0, 255).astype(np.uint8), crs, transform)


def coast(seed, level_m=0.0):
    """Lines of (east, north) in metres along the landscape's coast, or so far inland of it."""
    inland = landscape._canvas(landscape.generator(seed, landscape.Stream.LANDSCAPE)).inland[::2, ::2]
    axis = (2 * np.arange(len(inland)) - (landscape.SIZE - 1) / 2) * landscape.PIXEL_M
    return contourpy.contour_generator(axis, -axis, inland).lines(level_m)


def shoreline(path, lines, centre, kind="MultiLineString"):
    to_degrees = pyproj.Transformer.from_crs(_drawing(centre)[0], 4326, always_xy=True)
    rings = [np.column_stack(to_degrees.transform(*line.T)).round(7).tolist() for line in lines]
    path.write_text(json.dumps({"type": kind, "coordinates": rings}))
    return path


def planned(slc, **keys):
    """The diagnostics of a map of this slc.h5, before any of its pixels is made."""
    config = sarproc.load_config({"input": {"path": slc}, "geocoding": keys})
    looks = multilook.run(sarproc.open_slc(slc))
    return geocoding.run(looks, sarproc.open_terrain(config), config.geocoding).diagnostics
