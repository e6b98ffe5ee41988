"""Two accounts of one fact are compared, and what is assumed is said. Each warning's remedy is followed."""

import re
import shutil
from datetime import datetime, timedelta

import numpy as np
import pytest
import rasterio

from tests.support import (
    SLC,
    SMALL,
    assessed,
    edit_summary,
    make,
    noted,
    opened,
    process,
    raster,
    refused,
    truth,
    warned,
    write_orbit,
)


def only_warning(result):
    (warning,) = result.report["warnings"] if isinstance(result.report, dict) else result.warnings
    return warning


def test_a_fact_that_needs_no_action_is_a_note(small, tmp_path):
    product = process(small, tmp_path / "out", {"input.samples": [0, 900]})
    assert product.report["warnings"] == [] and noted(product, "yaw_inseparable")
    assert "cannot part yaw" in (product.path / "report.html").read_text()


def test_without_a_height_there_is_no_map(small, tmp_path):
    nothing = {"geocoding.height_m": None}
    tasks = []
    message = refused(small, tmp_path / "out", nothing, progress=lambda task, done: tasks.append(task))
    assert all(way in message for way in ("sarproc dem", "height_m", "--until multilook")) and tasks == []
    again = {"input.path": process(small, tmp_path / "first", nothing, until="multilook").path / "slc.h5"}
    assert refused(small, tmp_path / "out", again | nothing) == message
    assert assessed(process(small, tmp_path / "out", again), small).summary["map_error_m"] < 0.5


def test_a_dems_datum_against_the_configs(remap, tmp_path):
    over_geoid = raster(tmp_path / "a.tif", lambda x, y: -48, "EPSG:4326+5773")
    assert "says EGM96 height, but geocoding.dem_datum says ellipsoid" in only_warning(
        remap(dem=over_geoid, dem_datum="ellipsoid")
    )
    over_ellipsoid = raster(tmp_path / "b.tif", lambda x, y: 0, "EPSG:4979")
    assert "above the ellipsoid, but" in only_warning(remap(dem=over_ellipsoid, dem_datum=48))
    for dem, datum in ((over_geoid, 48), (over_geoid, 0), (over_ellipsoid, "ellipsoid")):
        assert remap(dem=dem, dem_datum=datum).report["warnings"] == []


def test_a_dems_unit(small, tmp_path):
    def height(unit):
        dem = raster(tmp_path / "dem.tif", lambda x, y: 3937, size=30, step=0.02, unit=unit)
        return opened(small, {"geocoding": {"dem": dem, "dem_datum": 0}}).nominal_beam.height

    for unit in ("ftUS", "us-ft", "US survey foot", "Foot_US", "ft", "Feet"):
        assert height(unit) == 1200
    assert [height(unit) for unit in ("Metres", None, "cm")] == [3937, 3937, 39.4]
    with pytest.raises(Exception, match="'fathom', which is no known length"):
        height("fathom")


def test_only_the_tiles_that_the_scene_reads_are_checksummed(remap, tmp_path):
    sources = ""
    for name, left in (("near", 0), ("far", 4000)):
        raster(tmp_path / f"{name}.tif", lambda x, y: 0, size=100, step=0.01, centre=(9 + left / 100, 48))
        sources += f"""<SimpleSource><SourceFilename relativeToVRT="1">{name}.tif</SourceFilename>
            <SrcRect xOff="0" yOff="0" xSize="100" ySize="100"/>
            <DstRect xOff="{left}" yOff="0" xSize="100" ySize="100"/></SimpleSource>"""
    (tmp_path / "all.vrt").write_text(
        f"""<VRTDataset rasterXSize="4100" rasterYSize="100"><SRS>EPSG:4326</SRS>
        <GeoTransform>8.5, 0.01, 0, 48.5, 0, -0.01</GeoTransform>
        <VRTRasterBand dataType="Float32" band="1">{sources}</VRTRasterBand></VRTDataset>"""
    )
    inputs = remap(dem=tmp_path / "all.vrt", dem_datum=0).report["inputs"]
    assert sorted(file["path"].split("/")[-1] for file in inputs) == ["all.vrt", "near.tif", "slc.h5"]


def test_a_crs_that_is_meant_for_somewhere_else(remap):
    product = remap(crs=32610)
    assert "outside the area of use of WGS 84 / UTM zone 10N; there its scale is 1.1" in only_warning(product)
    with rasterio.open(product.map_path) as file:
        assert file.crs.to_epsg() == 32610
    assert warned(remap(crs="+proj=tmerc +lon_0=120 +datum=WGS84"), "crs_elsewhere", "far from the place")
    neighbour = remap(crs=32631)
    assert neighbour.report["warnings"] == [] and noted(neighbour, "crs_elsewhere")


def test_an_orbit_against_the_files_own(tmp_path):
    config = make(tmp_path / "raw", {"format": "palsar-fbd", "lines": 64, "samples": 1000})
    own = opened(config).nominal_beam.beam.orbit
    late = {"orbit.path": write_orbit(tmp_path / "o.csv", own, 33)}
    assert "33.0 s late: they may be in TAI" in refused(config, tmp_path / "out", late)
    early = opened(config, {"orbit.path": write_orbit(tmp_path / "o.csv", own, -0.2)})
    assert warned(early, "orbit_disagrees", "0.20 s early", "1.5 km")
    close = opened(config, {"orbit.path": write_orbit(tmp_path / "o.csv", own, 0.01)})
    assert close.warnings == () and re.search(r"lies 7\d\.\d m from", close.notes[0])


def move_clock_reference(config, seconds, ticks=0):
    leader = config.with_name("LEA_01.001")
    summary = leader.read_bytes()[720:]
    stated = datetime.strptime(summary[998:1015].decode(), "%Y%m%d%H%M%S%f")
    edit_summary(leader, 998, f"{stated + timedelta(seconds=seconds):%Y%m%d%H%M%S%f}"[:17])
    edit_summary(leader, 982, f"{(int(summary[982:998]) + ticks) % 2**32:16}")


@pytest.mark.parametrize("late_s", [30, -0.3])
@pytest.mark.parametrize("stated", ["centre", "first line"])
def test_an_ers_clock_against_its_leader(stated, late_s, small, small_copy):
    true_start = opened(small).start_time
    move_clock_reference(small_copy, late_s)
    if stated == "first line":
        edit_summary(small_copy.with_name("LEA_01.001"), 68, " " * 32)
        edit_summary(small_copy.with_name("LEA_01.001"), 1814, "08-MAR-1997 09:47:12.632")
    echoes = opened(small_copy)
    assert echoes.start_time == pytest.approx(true_start, abs=1.5e-3) and not echoes.report.raw.time_is_reliable
    assert float(re.search(r"clock is (\S+) s", only_warning(echoes))[1]) == pytest.approx(late_s, abs=2e-3)
    given = opened(small_copy, {"input.start_time": truth(small)["start_time"]})
    assert given.start_time == pytest.approx(true_start, abs=1e-4) and given.warnings == ()


def test_a_palsar_clock_against_its_leader(tmp_path):
    config = make(tmp_path / "raw", {"format": "palsar-fbd", "lines": 400, "samples": 1000})
    before = opened(config)
    edit_summary(next(config.parent.glob("LED-*")), 68, "20080511062145343")
    after = opened(config)
    assert before.warnings == () and after.start_time == before.start_time and "is -5.00" in only_warning(after)


def test_an_old_clock_reference(small, small_copy, tmp_path):
    assert opened(small).report.raw.clock_reference_age_s == pytest.approx(9.6, abs=0.1)
    move_clock_reference(small_copy, -43_200, -round(43_200 * 256 * (1 + 1e-7)))
    product = process(small_copy, tmp_path / "out", {"geocoding.control_points": "targets.csv"})
    assert warned(opened(small_copy), "clock_tied_far", "12.0 hours") and noted(product, "clock_tied_far")
    assert product.report["raw"]["clock_reference_age_s"] == pytest.approx(43_209.6, abs=0.1)
    assert assessed(product, small).summary["map_error_m"] < 0.5


def test_a_prf_against_the_clock(tmp_path):
    config = make(tmp_path / "raw", {"format": "palsar-fbd", "lines": 9500, "samples": 1000})
    sound = opened(config)
    records = np.memmap(next(config.parent.glob("IMG-*")), "u1", "r+", 720).reshape(9500, -1)
    records[:, 56:60] = list((2_183_406).to_bytes(4))
    warning = only_warning(opened(config))
    mended = opened(config, {"sensor.prf_hz": re.search(r"sensor.prf_hz: ([\d.]+)", warning)[1]})
    assert mended.warnings == () and mended.sensor.prf_hz == pytest.approx(sound.sensor.prf_hz, rel=2e-6)
    assert mended.start_time == pytest.approx(sound.start_time, abs=2e-5)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("sensor.sampling_rate_hz", 32e6),
        ("sensor.carrier_hz", 5.405e9),
        ("sensor.look_side", "left"),
        ("input.near_range_m", 800_000),
        ("input.start_time", "1997-03-08T09:47:13.6318Z"),
    ],
)
def test_a_key_against_the_file(key, value, small):
    assert re.match(f"{key} is .*, but DAT_01.001 gives", only_warning(opened(small, {key: value})))


def test_keys_that_agree_with_the_file(small):
    keys = {"input.start_time": truth(small)["start_time"], "input.near_range_m": truth(small)["near_range_m"] + 50}
    assert opened(small, keys | {"sensor.carrier_hz": 5.3e9}).warnings == ()


@pytest.mark.parametrize(
    "keys",
    [
        {"range_compression.kaiser_beta": 4},
        {"azimuth_compression.hamming_alpha": 0.6, "azimuth_compression.window": "none"},
        {"geocoding.dem_datum": 48, "geocoding.height_m": None},
        {"doppler.ambiguity_source": "echoes", "doppler.ambiguity": 0},
    ],
    ids=lambda keys: next(iter(keys)),
)
def test_a_key_that_has_no_effect(keys, small, tmp_path):
    product = process(small, tmp_path / "out", keys, until="doppler")
    assert only_warning(product).startswith(f"{next(iter(keys))} has no effect")


@pytest.mark.slow
@pytest.mark.parametrize("off_hz", [-250, 250])
@pytest.mark.parametrize("source", ["estimated", "given"])
def test_a_band_off_the_beams_centre_is_flat(off_hz, source, tmp_path):
    """With `given`, the config's attitude is wrong as well."""
    config = make(
        tmp_path / "raw", SMALL, ground={}, lines=3000, targets=[{"line": 1500, "sample": 350, "amplitude": 6}]
    )
    centre = truth(config)["doppler"]["centroid_hz"][4] + off_hz
    band = {"azimuth_compression": {"bandwidth_hz": 830, "window": "none"}, "doppler.centroid_hz": centre}
    product = process(config, tmp_path / "out", band | {"attitude.source": source}, until=SLC)
    line, sample = (round(assessed(product, config).targets[0][axis]) for axis in ("line", "sample"))
    pixels = product.read_slc(slice(line - 40, line + 40), slice(sample - 8, sample + 9))
    power = np.roll(np.sum(np.abs(np.fft.fft(pixels, 1680, axis=0)) ** 2, 1), -round(centre))  # 1 Hz a bin
    assert abs(10 * np.log10(power[250:350].mean() / power[-350:-250].mean())) < 0.2


def test_a_file_of_constant_samples_holds_no_echoes(small, small_product, tmp_path):
    shutil.copy(small.with_name("config.yaml"), tmp_path)
    np.save(tmp_path / "a.npy", np.full((2400, 1400), -15.5 + 0.5j, np.complex64))
    keys = {"input": {"path": "a.npy", "start_time": truth(small)["start_time"], "near_range_m": 8.5e5}}
    message = refused(tmp_path / "config.yaml", tmp_path / "out", keys | {"sensor": small_product.report["sensor"]})
    assert "a.npy: holds no echoes" in message
