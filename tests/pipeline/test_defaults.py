"""With no option set, a run mends what it can, and flags or refuses the rest. A remedy does no harm elsewhere."""

import json

import numpy as np
import pytest
from scipy import fft, io
from scipy.ndimage import gaussian_filter, uniform_filter

import sarproc
from auditing.stacks import false_phase
from sarproc.datatypes.sensor import PULSE_KEYS
from sarproc.stages.doppler import ambiguity
from tests import support
from tests.support import SLC, SMALL, assessed, cli, codes, make, noted, process, raster, read_map, refused, warned

slow = pytest.mark.slow
SEASAT = {"format": "seasat", "orbit": {"over": [-3, 40]}, "config": {"input": {"samples": [2400, 3400]}}}


def saved(product):
    return sarproc.load_config(product.path / "config.yaml")


def repeats(product, folder):
    again = process(product.path / "config.yaml", folder / "again")
    return np.array_equal(read_map(again), read_map(product), equal_nan=True)


def wooded(folder, mission, relief, seen_share, error_m=(0, 0, 0)):
    """Bright woods of 20 m, of which the radar sees a share; and a DEM with all of them, noise and a shift."""
    random = np.random.default_rng(1)

    def field(cells):
        values = gaussian_filter(random.standard_normal((1200, 1200)), cells)
        return values / values.std()

    heights = 400 + (45 * field(12) + 9 * field(3.5) if relief else field(30))
    woods = field(8) > 0.3
    grid = {"step": 3.3e-4, "size": 1200}
    folder.mkdir(exist_ok=True)
    true = raster(folder / "true.tif", lambda x, y: heights + 20 * seen_share * woods, **grid)
    cover = raster(folder / "cover.tif", lambda x, y: np.where(woods, 1, 0.3), **grid)
    like_srtm = uniform_filter(heights + 20 * woods, 3) + 3 * field(1)
    dem = raster(folder / "srtm.tif", lambda x, y: like_srtm, centre=(9 + 1.3e-4, 48), **grid)
    clearings = np.argwhere(uniform_filter(woods * 1.0, 9)[570:630, 540:660] < 1e-6) + np.array([570, 540]) - 599.5
    spots = clearings[np.linspace(0, len(clearings) - 1, 6).astype(int)].tolist()
    size = {"ers": (2800, 1400), "palsar-fbd": (9200, 1100), "seasat": (6000, None)}[mission]
    scene = {"format": mission, "lines": size[0], "samples": size[1], "orbit": {"over": [9, 48], "error_m": error_m}}
    scene["ground"] = {"dem": str(true), "reflectivity": str(cover), "height_m": 400}
    scene["ground"] |= {} if size[1] else {"samples": [2500, 4100]}
    scene["targets"] = [
        {"longitude_deg": 9 + 3.3e-4 * x, "latitude_deg": 48 - 3.3e-4 * y, "amplitude": 0.4} for y, x in spots
    ]
    return make(folder / "raw", scene | {"config": {"geocoding": {"dem": str(dem)}}})


@slow
@pytest.mark.parametrize(("mission", "seen_share"), [("ers", 1), ("seasat", 0.6)])
def test_hills_place_an_orbit_that_is_10_km_off(mission, seen_share, tmp_path, figure):
    config = wooded(tmp_path, mission, True, seen_share, (9900, -1200, 100))
    product = process(config, tmp_path / "out")
    error_m = assessed(product, config).summary["map_rms_m"]
    figure(f"{mission}, unasked, on a DEM like SRTM: RMS error, m", error_m, 30)
    assert error_m < 2 * product.report["location"]["expected_error_m"] and codes(product) == []
    assert saved(product).geocoding.reference == "dem" and repeats(product, tmp_path)


@slow
def test_the_woods_of_a_plain_are_not_taken_for_slopes(tmp_path):
    config = wooded(tmp_path, "ers", False, 0)
    product = process(config, tmp_path / "out")
    assert noted(product, "not_registered") and assessed(product, config).summary["map_rms_m"] < 12
    assert saved(product).geocoding.reference == "none"
    asked = process(config, tmp_path / "asked", {"input.path": product.path / "slc.h5", "geocoding.reference": "dem"})
    assert warned(asked, "not_registered")


@slow
def test_a_good_palsar_orbit_is_left_alone(tmp_path):
    config = wooded(tmp_path, "palsar-fbd", True, 0)
    product = process(config, tmp_path / "out")
    assert product.report["location"]["placed_by"] == "orbit" and noted(product, "not_registered", "would move it")
    assert assessed(product, config).summary["map_rms_m"] < 8


@slow
def test_a_stacks_first_pass_is_placed_on_its_dem(tmp_path, figure):
    scene = {"format": "ers", "lines": 2400, "samples": 1200, "orbit": {"over": [9, 48]}}
    scene |= {
        "scatterers": {"side_m": 1600, "count": 30_000},
        "defects": {"clock_jumps": [[0, 0.005]], "range_bias_m": 90},
    }
    ground = {"height_m": 400, "slope_deg": 8}
    first = make(tmp_path / "one", scene, ground=ground | {"reflectivity": "uniform"})
    later = {"start_time": "1997-04-12T09:47:12Z", "repeat_pass": {"baseline_m": [0, 200, 0]}}
    make(tmp_path / "two", scene | later, ground=ground)
    found = {}
    for reference in ("auto", "none"):
        keys = {"dem": str(first.with_name("dem.tif")), "dem_datum": 0, "bounds_deg": [8.994, 47.996, 9.006, 48.004]}
        (tmp_path / "stack.yaml").write_text(json.dumps({"geocoding": keys | {"reference": reference}}))
        cli(
            "stack",
            tmp_path / "stack.yaml",
            tmp_path / "one",
            tmp_path / "two",
            "-o",
            tmp_path / reference,
            "--jobs",
            1,
        )
        entry = json.loads((tmp_path / reference / "stack.json").read_text())["passes"][1]
        found[reference] = 56.6 / (4 * np.pi) * false_phase(*sorted(tmp_path.glob(f"{reference}/gslc/*"))), entry
    figure("a stack whose first pass is 90 m and 5 ms off: false motion, mm", found["auto"][0], 1)
    assert found["auto"][1]["warnings"] == [] and found["auto"][1]["false_motion_mm"] < 2
    assert 3 < found["none"][0] < found["none"][1]["false_motion_mm"]
    assert "false_motion" in [message["code"] for message in found["none"][1]["messages"]]


@slow
def test_a_blur_from_the_orbit_is_taken_out(tmp_path):
    targets = [{"line": 2500 + 60 * n, "sample": 2450 + 40 * n} for n in (0, 1, 3)]
    config = make(
        tmp_path / "raw", SEASAT, lines=5000, targets=targets, orbit={"over": [-3, 40], "drift_m_per_s": [5, 0, 0]}
    )
    product = process(config, tmp_path / "out")
    assert codes(product) == [] and abs(assessed(product, config).targets[0]["azimuth_width_error_percent"]) < 2
    assert saved(product).azimuth_compression.autofocus is True and repeats(product, tmp_path)

    blurred = process(config, tmp_path / "blurred", {"azimuth_compression.autofocus": False})
    width_m = assessed(blurred, config).targets[0]["azimuth_width_m"]
    assert warned(blurred, "out_of_focus") and width_m > 1.3 * product.report["scene"]["resolution_m"][0]
    assert blurred.report["scene"]["resolution_m"][0] == pytest.approx(width_m, rel=0.15)


@slow
def test_autofocus_does_not_follow_a_swell(tmp_path):
    """A pattern that moves is sharpest at another velocity, so the sea is made with that. A rock stands still."""
    shape, prf, rate, carrier, light = (7168, 768), 1647, 22.765e6, 1.275e9, 299_792_458
    noise = np.random.default_rng(0).standard_normal((2, *shape, 2), np.float32).view(np.complex64)[..., 0] / 2**0.5
    wave = 100 * np.hypot(fft.fftfreq(shape[0], 4.1)[:, None] - 0.0088, fft.fftfreq(shape[1], 17) - 0.0048)
    swell = fft.ifft2(noise[0] * np.exp(-4 * wave**2)).real
    sea = noise[1] * np.sqrt(np.maximum(1 + 0.57 * swell / swell.std(), 0.05))
    rock = np.zeros(shape)
    rock[3584, 300] = 16
    doppler, ranges = fft.fftfreq(shape[0], 1 / prf)[:, None], 850e3 + np.arange(shape[1]) * light / 2 / rate

    def spectrum(ground, velocity):
        lag = 4j * np.pi / light * (1 - np.sqrt(1 - (light / carrier * doppler / 2 / velocity) ** 2))
        rows = fft.fft(fft.fft(ground, axis=0) * np.exp(lag * carrier * ranges))
        return rows * np.exp(-lag * ranges[300] * fft.fftfreq(shape[1], 1 / rate))

    beam = fft.fft(np.exp(4e12j * np.pi * ((np.arange(108) - 54) / rate) ** 2), shape[1]) * np.sinc(doppler / 1327) ** 2
    np.save(tmp_path / "sea.npy", fft.ifft2((spectrum(sea, 7094.5) + spectrum(rock, 7100)) * beam).astype(np.complex64))
    sensor = {"carrier_hz": carrier, "prf_hz": prf, "sampling_rate_hz": rate, "antenna_length_m": 10.7}
    config = {"input": {"path": tmp_path / "sea.npy", "near_range_m": 850e3}, "doppler": {"centroid_hz": 0}}
    config |= {"sensor": sensor | {"chirp_rate_hz_per_s": 4e12, "pulse_length_s": 108 / rate}}
    config |= {"orbit": {"effective_velocity_m_per_s": 7100}}
    default, forced = (
        process(config, tmp_path / str(asked), {"azimuth_compression.autofocus": asked}, until=SLC)
        for asked in ("auto", True)
    )
    assert (
        default.report["image"]["velocity_offset_m_per_s"] == 0 > 4 + forced.report["image"]["velocity_offset_m_per_s"]
    )
    assert np.abs(default.read_slc()).max() > 1.2 * np.abs(forced.read_slc()).max()


@slow
@pytest.mark.parametrize("lines_of_targets", [(2350, 4700, 7100), (2350,)], ids=["measured", "without contrast"])
def test_lines_that_the_tags_hide(lines_of_targets, tmp_path):
    scene = SEASAT | {"lines": 9400, "ground": {"reflectivity": "uniform", "samples": [2400, 3400], "amplitude": 2}}
    scene["targets"] = [{"line": line, "sample": 2520, "amplitude": 1} for line in lines_of_targets]
    config = make(tmp_path / "raw", scene, defects={"dropped_lines": [[4650, 100]], "hides_dropped_lines": True})
    product = process(config, tmp_path / "out")
    summary = assessed(product, config).summary
    assert summary["map_error_m"] < 1 and product.report["image"]["velocity_offset_m_per_s"] == 0
    if len(lines_of_targets) > 1:
        assert saved(product).input.lost_lines == ((4650, 100),) and codes(product) == ["lines_missing"]
    else:
        assert saved(product).input.lines == (0, 4650) and warned(product, "hidden_gap", "[4650, 9300]")
    assert repeats(product, tmp_path)


@slow
def test_the_prf_that_focuses_is_taken(tmp_path):
    scene = {"format": "palsar-fbd", "lines": 9500, "samples": 1000, "targets": [{"line": 4700, "sample": 200}]}
    for name, targets in (("raw", scene["targets"]), ("bare", [])):
        config = make(
            tmp_path / name, scene, targets=targets, ground={"reflectivity": "none" if targets else "uniform"}
        )
        true_hz = support.opened(config).sensor.prf_hz
        np.memmap(next(config.parent.glob("IMG-*")), "u1", "r+", 720).reshape(9500, -1)[:, 56:60] = list(
            (2_183_406).to_bytes(4)
        )
    assert "give sensor.prf_hz" in refused(config, tmp_path / "out")
    product = process(tmp_path / "raw/config.yaml", tmp_path / "out")
    assert saved(product).sensor.prf_hz == pytest.approx(true_hz, rel=2e-6) and codes(product) == []


def test_the_image_overrules_a_wrong_ambiguity(small, small_product, tmp_path, monkeypatch):
    resolve = ambiguity.resolve

    def misled(spectrogram, *rest):
        true = resolve(spectrogram, *rest)
        return type(true)(true.centroid_hz + 2 * spectrogram.prf, 1.0, true.runner_up_hz, true.estimates)

    monkeypatch.setattr(ambiguity, "resolve", misled)
    product = process(small, tmp_path / "out")
    assert saved(product).doppler.ambiguity == 0 and noted(product, "focused_again")
    np.testing.assert_array_equal(product.read_slc(), small_product.read_slc())


@pytest.mark.parametrize(("year", "is_steered"), [(1997, True), (2002, False)])
def test_featureless_ers_trusts_its_steering_while_it_had_it(year, is_steered, tmp_path):
    scene = {"format": "ers", "lines": 1800, "samples": 1200, "noise": 0.3, "orbit": {"over": [9, 48]}}
    config = make(
        tmp_path / "raw",
        scene,
        ground={"reflectivity": "uniform", "amplitude": 4},
        start_time=f"{year}-03-08T09:47:12Z",
    )
    if is_steered:
        product = process(config, tmp_path / "out")
        assert product.report["doppler"]["ambiguity"] == 0 and codes(product) == []
    else:
        assert "give doppler.ambiguity" in refused(config, tmp_path / "out")


def test_an_area_is_read_again_for_the_true_beam(tmp_path):
    targets = [{"longitude_deg": 9, "latitude_deg": 48}]
    config = make(tmp_path / "raw", SMALL, lines=2600, attitude={"pitch_deg": 2.3}, targets=targets)
    product = process(config, tmp_path / "out", {"geocoding.bounds_deg": [8.7, 47.7, 9.3, 48.3]})
    assert codes(product) == [] and saved(product).attitude.pitch_deg > 1.5
    assert assessed(product, config).summary["map_error_m"] < 1


def test_a_switched_beam_is_refused(small_copy, tmp_path):
    records = np.memmap(small_copy.with_name("DAT_01.001"), "u1", "r+").reshape(2401, -1)[1:, 412:]
    is_other = np.arange(2400) // 120 % 2 == 1
    records[is_other] = np.roll(records, (900, 300), (0, 1))[is_other]
    records.flush()
    assert "ScanSAR" in refused(small_copy, tmp_path / "out")


def test_a_transposed_array_is_named(small, tmp_path):
    echoes = support.opened(small)
    sensor = {key: getattr(echoes.sensor, key) for key in PULSE_KEYS}
    config = {"input": {"path": tmp_path / "a.mat", "near_range_m": 845e3}, "sensor": sensor}
    config["orbit"] = {"effective_velocity_m_per_s": 7110}
    io.savemat(tmp_path / "a.mat", {"data": echoes.read().T})
    assert "transposed" in refused(config, tmp_path / "out")
    io.savemat(tmp_path / "a.mat", {"data": echoes.read()})
    assert sarproc.open_raw(config).shape == echoes.shape


@slow
def test_blind_ranges_are_no_data(tmp_path):
    scene = {"format": "nisar", "lines": 6200, "orbit": {"over": [-90, 44]}}
    probe = support.opened(make(tmp_path / "probe", scene, lines=16))
    near, far = ((np.array(probe.blind_ranges[0]) - probe.near_range) / probe.sensor.range_step).astype(int).tolist()
    targets = [{"line": 3000, "sample": at, "amplitude": 1} for at in (near - 140, near - 25, near + 200, far + 25)]
    config = make(tmp_path / "raw", scene, targets=targets)
    product = process(config, tmp_path / "out", {"input.samples": [near - 250, far + 700]})
    clear, beside, within, beyond = support.assess(
        product, support.read_points(config.with_name("targets.csv"))
    ).targets
    ((first, stop),) = product.geometry.blind_samples
    assert "fault" in within and not product.read_slc(samples=slice(first, stop)).any()
    assert all(
        one["peak_db"] > clear["peak_db"] - 1 and one["range_width_error_percent"] < 10 for one in (beside, beyond)
    )
    image = read_map(product)
    assert np.nanmin(image) > 0 and np.isnan(image[tuple(np.array(image.shape) // 2)])


def test_lost_lines_leave_no_dim_band(small_product, tmp_path):
    product = process(make(tmp_path / "raw", SMALL, defects={"blank_lines": [[1100, 200]]}), tmp_path / "out")
    both = [np.abs(one.read_slc()[:1100, 20:120]) ** 2 for one in (product, small_product)]
    bands = [power.reshape(11, -1).mean(1) for power in both]
    assert np.abs(10 * np.log10(bands[0] / bands[1])).max() < 0.25


COAST = {
    "a missing tile of sea": (0, lambda x, y: np.where(x > 60, (x - 60) / 2, np.nan), 4),
    "a small void": (0, lambda x, y: np.where(np.hypot(x, y) < 15, np.nan, 0), 4),
    "a bay": (0, lambda x, y: np.where((np.hypot(x, y) < 150) | (np.abs(x) < 9), -300, 20), 4),
    "a pit": (-150, lambda x, y: np.clip(2 * np.hypot(x, y) - 450, -150, 30), 4),
    "a missing tile of land": (400, lambda x, y: np.where(x > 60, 400, np.nan), 255),
}


@pytest.mark.parametrize("kind", COAST)
def test_only_plain_sea_is_laid_at_sea_level(kind, tmp_path):
    height_m, heights, flag = COAST[kind]
    scene = {
        "format": "ers",
        "lines": 1600,
        "samples": 1300,
        "orbit": {"over": [9, 48]},
        "ground": {"height_m": height_m},
    }
    config = make(tmp_path / "raw", scene, targets=[{"longitude_deg": 9, "latitude_deg": 48}])
    keys = {
        "geocoding.dem": raster(tmp_path / "dem.tif", heights),
        "geocoding.dem_datum": 0,
        "geocoding.height_m": None,
    }
    product = process(config, tmp_path / "out", keys)
    mask = read_map(product, "mask.tif")
    if flag == 255:
        assert warned(product, "dem_voids") and not np.any((mask != 255) & (mask & 4 > 0))
    else:
        assert assessed(product, config).summary["map_error_m"] < 1
        assert mask.flat[np.nanargmax(read_map(product))] == flag
        assert codes(product) == ["dem_holds_depths"] * (kind == "a pit")


def test_a_level_height_counts_from_the_datum(small, remap, tmp_path):
    geoid = raster(tmp_path / "geoid.tif", lambda x, y: -95, step=0.1, size=20)
    for datum in (-95, geoid):
        assert assessed(remap(height_m=95, dem_datum=datum), small).summary["map_error_m"] < 0.5
    raw = process(small, tmp_path / "raw", {"geocoding.height_m": 95, "geocoding.dem_datum": geoid})
    assert raw.geometry.height == 0 and str(geoid) in [one["path"] for one in raw.report["inputs"]]


def test_elevations_count_from_the_dems_geoid(small, remap, tmp_path):
    rows = [line.rsplit(",", 1)[0] + ",-40" for line in small.with_name("targets.csv").read_text().splitlines()[1:]]
    (points := tmp_path / "points.csv").write_text("\n".join(["name,lon,lat,elevation", *rows]))
    product = remap(dem=raster(tmp_path / "dem.tif", lambda x, y: -40), dem_datum=40, control_points=points)
    assert assessed(product, small).summary["map_error_m"] < 0.5
    with pytest.raises(sarproc.DataError, match="call their column height_m"):
        remap(control_points=points)


def test_an_image_of_hills_is_not_mapped_on_a_level_unasked(small, tmp_path):
    keys = {"geocoding.dem": raster(tmp_path / "dem.tif", lambda x, y: x + 500), "geocoding.dem_datum": 0}
    slc = process(small, tmp_path / "first", keys, until=SLC).path / "slc.h5"
    assert "focused on a DEM" in refused({"input": {"path": slc}}, tmp_path / "out")


def test_a_range_that_may_be_far_off_is_not_mapped(tmp_path):
    config = make(tmp_path / "raw", SEASAT, lines=64, defects={"window_steps": [[0, 25]]})
    assert "A map needs that key" in refused(config, tmp_path / "out")


def test_a_dem_in_feet_must_name_its_unit(remap, tmp_path):
    dem = raster(tmp_path / "dem.tif", lambda x, y: 0, "+proj=utm +zone=32 +units=ft", (1_640_420, 17_442_000), 100)
    with pytest.raises(sarproc.DataError, match="does not say what its heights are in"):
        remap(dem=dem, dem_datum=0)


def test_a_stacks_pass_is_exported_about_the_shared_centroid(tmp_path):
    config = make(tmp_path / "raw", SMALL, attitude={"pitch_deg": 0.2})
    product = process(config, tmp_path / "stack/passes/19970308", {"doppler.ambiguity": 0}, until=SLC)
    hz = product.report["doppler"]["mid_centroid_hz"]
    listing = {"software": "sarproc", "bands": {"lowest_hz": hz - 500, "highest_hz": hz + 500}}
    (tmp_path / "stack/stack.json").write_text(json.dumps(listing))
    cli("export", product.path, "--format", "gmtsar", "--output", tmp_path / "own")
    cli("export", product.path, "--format", "gmtsar", "--output", tmp_path / "given", "--centroid-hz", round(hz, 1))
    assert len({(tmp_path / name / "19970308.SLC").read_bytes() for name in ("own", "given")}) == 1
