"""What a processor should find in a simulated scene, and the DEM that it needs."""

import csv
from pathlib import Path
from typing import Any

import numpy as np
import rasterio

from sarproc import times
from sarproc.simulation.platform import geodetic
from sarproc.simulation.world import World

_DEM_STEP_DEG = 1 / 2000


def write_truth(world: World, folder: Path) -> dict[str, Any]:
    """Write `targets.csv` and `attitude.csv`, and return the content of `truth.json`."""
    platform, middle = world.platform, np.array(world.duration / 2)
    places = geodetic(world.points)
    with (folder / "targets.csv").open("w", newline="", encoding="utf-8") as file:
        rows = [
            (name, f"{lon:.10f}", f"{lat:.10f}", f"{h:.4f}")
            for name, (lon, lat, h) in zip(world.names, places, strict=True)
        ]
        csv.writer(file, lineterminator="\n").writerows([("name", "longitude_deg", "latitude_deg", "height_m"), *rows])
    ends = np.array([-20, world.duration + 20])
    record = [
        ",".join([times.iso(world.epoch, world.start + t), *(f"{a:.7f}" for a in platform.angles_deg(t))]) for t in ends
    ]
    (folder / "attitude.csv").write_text("\n".join(["time,roll_deg,pitch_deg,yaw_deg", *record, ""]))

    first, stop = world.scene.ground.samples or (0, world.window.samples)
    ranges = world.range(np.linspace(first, stop - world.sensor.pulse_samples, 9))
    centroid = platform.doppler(middle, platform.ground(middle, ranges, world.scene.ground.height_m))
    abeam = platform.passing(world.points, middle, zero_doppler=True) if len(places) else np.zeros(0)
    return {
        "start_time": times.iso(world.epoch, world.start),
        "near_range_m": float(world.range(0)),
        "centre_deg": world.centre.tolist(),
        "attitude": world.scene.attitude.model_dump(),
        "doppler": {
            "slant_range_m": ranges.tolist(),
            "centroid_hz": centroid.tolist(),
            "ambiguity": round(centroid[4] / world.sensor.prf_hz),
        },
        "targets": [
            {"name": name, "longitude_deg": place[0], "latitude_deg": place[1], "height_m": place[2]}
            | {
                "zero_doppler_time": times.iso(world.epoch, world.start + time),
                "slant_range_m": float(platform.distance(np.array(time), point)),
            }
            for name, place, point, time in zip(world.names, places.tolist(), world.points, abeam, strict=True)
        ],
    }


def write_dem(world: World, path: Path) -> None:
    """Heights above the ellipsoid in EPSG:4326, under the whole scene."""
    moments, ranges = (
        np.linspace(-1, world.duration + 1, 9)[:, None],
        world.range(np.array([-700, world.window.samples + 300])),
    )
    lon, lat, _ = np.moveaxis(
        geodetic(world.platform.ground(moments, ranges, world.scene.ground.height_m + world.scene.ground.relief_m / 2)),
        -1,
        0,
    )
    lon = world.centre[0] + (lon - world.centre[0] + 180) % 360 - 180
    step = _DEM_STEP_DEG / np.array([np.cos(np.radians(world.centre[1])), 1])
    east, north = np.arange(lon.min(), lon.max(), step[0]), np.arange(lat.max(), lat.min(), -step[1])
    transform = rasterio.Affine(step[0], 0, east[0] - step[0] / 2, 0, -step[1], north[0] + step[1] / 2)
    with rasterio.open(
        path, "w", "GTiff", len(east), len(north), 1, "EPSG:4326", transform, "float32", tiled=True
    ) as dem:
        dem.write(world.height(east, north[:, None]).astype(np.float32), 1)
