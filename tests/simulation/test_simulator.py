import numpy as np
import pyproj
import pytest
import rasterio

from sarproc import ConfigError
from sarproc.readers.orbits.files import read_state_vectors
from sarproc.readers.terrain.vectors import read_points
from tests.support import SLC, SMALL, assessed, lines_of, make, opened, process, raster, truth


def test_an_echo_is_the_chirp_at_its_exact_delay(tmp_path):
    config = make(
        tmp_path / "raw", {"lines": 16, "noise": 0, "targets": [{"line": 8, "sample": 2900.25, "amplitude": 14}]}
    )
    echoes, target = opened(config), truth(config)["targets"][0]
    orbit, sensor, c = read_state_vectors(config.with_name("orbit.ebf")).orbit(), echoes.sensor, 299_792_458
    point = np.array(
        pyproj.Transformer.from_crs(4979, 4978).transform(target["latitude_deg"], target["longitude_deg"], 0)
    )
    sent = 36_750.4172 + 8 / sensor.prf_hz
    n = np.arange(13_680)
    u = received = 2 * echoes.near_range / c + n / (2 * sensor.sampling_rate_hz)
    for _ in range(3):  # each sample on its own, backwards from when it was received
        delay = sum(np.linalg.norm(orbit.state(sent + t)[0] - point, axis=1) for t in (u, received)) / c
        u = received - delay
    phase = (
        np.pi * sensor.chirp_rate_hz_per_s * (u - sensor.pulse_length_s / 2) ** 2
        - 2 * np.pi * sensor.carrier_hz * delay
    )
    expected = np.cos(phase + np.pi / 2 * n) * (u >= 0) * (u < sensor.pulse_length_s)
    found = np.fromfile(config.with_name("swath.dat"), np.uint8).reshape(16, -1)[8] - 15.5
    gain = found @ expected / (expected @ expected)
    assert gain == pytest.approx(14, rel=0.03) and np.abs(found - gain * expected).max() < 0.6


def test_keplerian_elements_and_state_vectors(tmp_path):
    elements = {
        "semi_major_axis_m": 7.2e6,
        "eccentricity": 0.003,
        "inclination_deg": 70,
        "perigee_deg": 90,
        "node_longitude_deg": 10,
        "mean_anomaly_deg": 0,
    }
    scene = {"lines": 16, "start_time": "1978-08-01T00:00:00Z", "targets": [{"line": 8, "sample": 3000}]}
    first = make(tmp_path / "elements", scene, orbit=elements)
    position = read_state_vectors(first.with_name("orbit.ebf")).orbit().state(86_400.0)[0]
    latitude, longitude = np.radians([70, 100])
    np.testing.assert_allclose(
        position,
        7.2e6 * 0.997 * np.r_[np.cos(latitude) * np.array([np.cos(longitude), np.sin(longitude)]), np.sin(latitude)],
        atol=0.01,
    )
    place = {key: truth(first)["targets"][0][key] for key in ("longitude_deg", "latitude_deg")}
    second = make(tmp_path / "vectors", scene, orbit={"path": str(first.with_name("orbit.ebf"))}, targets=[place])
    assert np.mean(lines_of(opened(first)).round() != lines_of(opened(second)).round()) < 1e-3


@pytest.mark.slow
def test_a_reflectivity_map_comes_back_in_its_place(tmp_path):
    x, y = pyproj.Transformer.from_crs(4326, 32632, always_xy=True).transform(9, 48)
    gamma = np.ones((2000, 2000), np.float32)
    gamma[900:930, 1100:1130] = 20
    with rasterio.open(
        tmp_path / "gamma.tif",
        "w",
        "GTiff",
        2000,
        2000,
        1,
        "EPSG:32632",
        rasterio.Affine(10, 0, x - 1e4, 0, -10, y + 1e4),
        "float32",
    ) as file:
        file.write(gamma, 1)
    config = make(tmp_path / "raw", SMALL, ground={"reflectivity": "gamma.tif", "amplitude": 4}, targets=[], noise=0)
    with rasterio.open(process(config, tmp_path / "out", {"geocoding.scale": "power"}).map_path) as file:
        power = file.read(1)
        bright = np.nonzero(power > 7 * np.nanmedian(power))
        assert np.mean(file.xy(*bright), axis=1) == pytest.approx((x + 1150, y + 850), abs=8)
    assert power[bright].mean() / np.nanmean(power[:200]) == pytest.approx(20, rel=0.2)


@pytest.mark.slow
def test_relief_brightens_foreshortens_and_hides(tmp_path):
    """From near to far: a plain, a slope of 10°, a plateau, a cliff and its shadow, and the plain again."""
    level = make(tmp_path / "level", SMALL, targets=[], noise=0, ground={"reflectivity": "uniform", "amplitude": 4})
    flat = process(level, tmp_path / "flat", {"attitude.source": "given", "attitude.pitch_deg": 0.06}, until=SLC)
    image = flat.geometry
    to_utm = pyproj.Transformer.from_crs(4978, 32632, always_xy=True)
    a, b = (np.array(to_utm.transform(*image.ground(image.lines / 2, sample, 0.0))[:2]) for sample in (350, 360))
    east, north = (b - a) / np.hypot(*(b - a))
    knots = [-3000, 400, 4400, 4410], [0, 600, 600, 0]
    dem = raster(
        tmp_path / "dem.tif", lambda x, y: np.interp(10 * (x * east + y * north), *knots), "EPSG:32632", a, 10, 2400
    )
    ground = {"reflectivity": "uniform", "amplitude": 4, "dem": str(dem)}
    hilly = process(make(tmp_path / "raw", SMALL, targets=[], noise=0, ground=ground), tmp_path / "out", until=SLC)

    def power(product, first_m, last_m):
        """Of the samples at which these distances on the relief appear."""
        ends = np.array([first_m, last_m])
        x, y = a[:, None] + np.outer([east, north], ends)
        seen = product.to_pixel(
            *pyproj.Transformer.from_crs(32632, 4326, always_xy=True).transform(x, y), np.interp(ends, *knots)
        )
        return np.mean(np.abs(product.read_slc(slice(500, 900), slice(*np.rint(seen.sample).astype(int)))) ** 2)

    incidence = np.arcsin(image.sensor.range_step / image.ground_steps(sample=280)[1])
    brighter = np.tan(incidence) / np.tan(incidence - np.arctan(600 / 3400))
    assert power(hilly, -2700, 100) / power(flat, -5500, -3500) == pytest.approx(brighter, rel=0.06)
    assert power(hilly, -5500, -3500) / power(flat, -5500, -3500) == pytest.approx(1, rel=0.04)
    assert power(hilly, 4402, 4560) < 0.05 * power(hilly, 1000, 4000)


@pytest.mark.slow
def test_left_looking_and_another_seed(small, tmp_path):
    config = make(tmp_path / "raw", SMALL, sensor={"look_side": "left"}, seed=1)
    assert assessed(process(config, tmp_path / "out"), config).summary["map_error_m"] < 0.5
    again, other = (
        make(tmp_path / f"seed{seed}", SMALL, seed=seed).with_name("DAT_01.001").read_bytes() for seed in (0, 1)
    )
    assert again == small.with_name("DAT_01.001").read_bytes() != other


@pytest.mark.parametrize(
    ("scene", "cause"),
    [
        ({"orbit": {"over": [0, 85]}}, "orbit.over: .* cannot see latitude 85"),
        ({"targets": [{"line": 3}]}, "targets.0: give longitude_deg"),
        ({"samples": 2000}, "samples does not apply"),
        ({"config": {"geocoding": {"spacing": 1}}}, "config: geocoding: unknown key"),
        ({"start_time": "1990-01-01T00:00:00"}, "years 1970 to 1979"),
    ],
)
def test_refusals(scene, cause, tmp_path):
    with pytest.raises(ConfigError, match=cause):
        make(tmp_path / "raw", {"lines": 16} | scene)
    assert not (tmp_path / "raw").exists()


def test_a_gain_curve_scales_each_sample(tmp_path):
    scene = {"format": "ers", "lines": 200, "samples": 1000, "noise": 2}
    echoes = opened(make(tmp_path / "raw", scene, defects={"range_gains": [[499, 0], [500, 6]]})).read()
    assert echoes[:, 500:].std() / echoes[:, :500].std() == pytest.approx(2, rel=0.03)


def test_a_name_is_no_formula_to_a_spreadsheet(tmp_path):
    config = make(tmp_path / "raw", SMALL, lines=64, ground={}, targets=[{"name": "=1+1", "line": 30, "sample": 100}])
    assert config.with_name("targets.csv").read_text().splitlines()[1].startswith("'=1+1,")
    assert read_points(config.with_name("targets.csv")).names == ["=1+1"]


def test_a_name_is_no_comment(tmp_path):
    config = make(tmp_path / "raw", SMALL, lines=64, ground={}, targets=[{"name": "#1", "line": 30, "sample": 100}])
    assert read_points(config.with_name("targets.csv")).names == ["#1"]
