"""Two simulated passes over the same scatterers, multiplied from their complex maps."""

import numpy as np
import pyproj
import pytest
import rasterio
from scipy.ndimage import map_coordinates

from sarproc.simulation.platform import cartesian, direction, geodetic, length, vertical
from sarproc.simulation.scene import Scene
from sarproc.simulation.world import World
from tests.support import SLC, UNWEIGHTED, make, on_common_grid, process, truth

pytestmark = pytest.mark.slow
SIDE_M = 2400
HILLS = {
    "lines": 5600,
    "seed": 4,
    "orbit": {"over": [-3.7, 40.4]},
    "attitude": {"pitch_deg": 0.3, "yaw_deg": -0.5},
    "ground": {"height_m": 900, "slope_deg": 7, "samples": [2500, 4300]},
    "scatterers": {"side_m": SIDE_M, "count": 60_000},
}
# 400 m across the line of sight. The pitch adds 260 Hz, and the step back keeps the beam on the scatterers.
REPEAT = {"baseline_m": [-3500, 375, 140], "turn_deg": [0, 0.25, 0]}
COMPLEX = UNWEIGHTED | {"geocoding.complex": True, "attitude.path": "attitude.csv"}


@pytest.fixture(scope="module")
def passes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pair")
    first = make(folder / "first", HILLS)
    config = {"geocoding": {"dem": str(first.with_name("dem.tif"))}}
    second = make(folder / "second", HILLS, repeat_pass=REPEAT, config=config, start_time="1978-08-22T10:00:00Z")
    risen = make(folder / "risen", HILLS, repeat_pass=REPEAT | {"uplift_m": 0.05}, config=config)
    return first, second, risen


@pytest.fixture(scope="module")
def first_product(passes):
    return process(passes[0], passes[0].parents[1] / "first-product", COMPLEX)


class Pair:
    """The pixels within the square of scatterers, and the true geometry of each."""

    def __init__(self, one, other, config):
        (a, b), transform, crs = on_common_grid(one.path / "gslc.tif", other.path / "gslc.tif")
        rows, columns = np.indices(a.shape)
        to_degrees = pyproj.Transformer.from_crs(crs, 4326, always_xy=True)
        longitude, latitude = to_degrees.transform(*(transform * (columns + 0.5, rows + 0.5)))
        centre = truth(config)["centre_deg"]
        east = (longitude - centre[0]) * 111_200 * np.cos(np.radians(centre[1]))
        inside = np.maximum(np.abs(east), np.abs(latitude - centre[1]) * 111_200) < SIDE_M / 2 - 100
        assert np.all(a[inside] != 0) and np.all(b[inside] != 0)
        self.config = config
        self.a, self.b, self.east = a[inside].astype(complex), b[inside].astype(complex), east[inside]
        self.interferogram = self.a * self.b.conj()
        self.points = cartesian(longitude[inside], latitude[inside], self.height(longitude[inside], latitude[inside]))
        self.coherence = abs(self.interferogram.sum()) / np.linalg.norm(self.a) / np.linalg.norm(self.b)

    def height(self, longitude, latitude):
        with rasterio.open(self.config.with_name("dem.tif")) as dem:
            columns, rows = ~dem.transform * (longitude, latitude)
            return map_coordinates(dem.read(1).astype(float), [rows - 0.5, columns - 0.5], order=1)

    def trend_deg(self, against):
        """From the least value to the greatest, by a line through the phases of ten equal shares."""
        shares = np.array_split(np.argsort(against), 10)
        phases = [np.angle(self.interferogram[share].sum(), deg=True) for share in shares]
        return abs(np.polyfit([against[share].mean() for share in shares], phases, 1)[0]) * np.ptp(against)


def satellite(point, **changes):
    """Where the true satellite is abeam of a point."""
    world = World(Scene.model_validate(HILLS | changes), None)
    return world.platform.position(world.platform.passing(point, np.array(world.duration / 2), zero_doppler=True))


def range_coherence(pair, sensor):
    """One less the spectral shift over the band, for each pixel's own slope (Gatelli and others, 1994)."""
    middle = pair.points.mean(0)
    here, there = satellite(middle), satellite(middle, repeat_pass=REPEAT)
    look, up = direction(middle - here), vertical(middle)
    baseline = length(np.cross(there - here, look))
    assert baseline == pytest.approx(400, abs=5)
    outwards = direction(look - look @ up * up)
    ahead, behind = (pair.height(*geodetic(pair.points + step * outwards).T[:2]) for step in (10, -10))
    local_incidence = np.arccos(-look @ up) - np.arctan((ahead - behind) / 20)
    shift_hz = sensor.carrier_hz * baseline / length(middle - here) / np.abs(np.tan(local_incidence))
    return np.average(np.maximum(1 - shift_hz / sensor.chirp_band, 0), weights=np.abs(pair.a) ** 2)


def centroid(config):
    return truth(config)["doppler"]["centroid_hz"][4]


def test_phase_and_coherence(passes, first_product, tmp_path, figure):
    first, second, _ = passes
    pair = Pair(first_product, process(second, tmp_path / "out", COMPLEX), first)
    heights = geodetic(pair.points)[:, 2]
    assert np.ptp(heights) > 100
    figure("Pair: mean phase, degrees", abs(np.angle(pair.interferogram.sum(), deg=True)), 1)
    figure("Pair: trend against height, degrees", pair.trend_deg(heights), 2)
    figure("Pair: trend against range, degrees", pair.trend_deg(length(pair.points - satellite(pair.points[0]))), 2)

    apart_hz = centroid(second) - centroid(first)
    assert apart_hz == pytest.approx(260, abs=10)
    image = first_product.geometry
    theory = range_coherence(pair, image.sensor) * (1 - apart_hz / image.bandwidth)
    figure("Pair: coherence", pair.coherence, theory + 0.03, theory - 0.03)


def test_a_common_band_raises_the_coherence_even_if_one_pass_was_focused_for_sea_level(
    passes, first_product, tmp_path, figure
):
    first, second, _ = passes
    apart_hz = centroid(second) - centroid(first)
    common = {
        "doppler.centroid_hz": centroid(first) + apart_hz / 2,
        "azimuth_compression.bandwidth_hz": first_product.geometry.bandwidth - apart_hz,
    }
    no_dem = {"geocoding.dem": None, "geocoding.dem_datum": None}
    slc = process(second, tmp_path / "slc", COMPLEX | common | no_dem, until=SLC)
    assert slc.geometry.height == 0
    remapped = process(second, tmp_path / "b", {"geocoding.complex": True, "input.path": slc.path / "slc.h5"})
    pair = Pair(process(first, tmp_path / "a", COMPLEX | common), remapped, first)
    theory = range_coherence(pair, first_product.geometry.sensor)
    figure("Pair, common band: coherence", pair.coherence, theory + 0.03, theory - 0.03)
    figure("Pair, common band: mean phase, degrees", abs(np.angle(pair.interferogram.sum(), deg=True)), 1)


def test_ground_motion_is_read_back(passes, first_product, tmp_path, figure):
    first, _, risen = passes
    pair = Pair(first_product, process(risen, tmp_path / "out", COMPLEX), first)
    middle = pair.points.mean(0)
    cosine = direction(satellite(middle, repeat_pass=REPEAT) - middle) @ vertical(middle)
    for side, true_m in ((pair.east > 50, 0.05), (pair.east < -50, 0)):
        nearer_m = -np.angle(pair.interferogram[side].sum()) * first_product.geometry.sensor.wavelength / (4 * np.pi)
        figure("Pair: error of 5 cm of uplift, mm", 1e3 * abs(nearer_m / cosine - true_m), 1)
