"""Each kind of reference on one scene: a coast with fields and hills, from an orbit that is 9 km off."""

import json

import numpy as np
import pytest

import sarproc
from tests import references
from tests.support import SLC, assessed, cli, make, noted, process, raster, read_map, refused, truth, warned

pytestmark = pytest.mark.slow
ERROR_M = [9000, -2500, 150]
SCENE = {
    "format": "ers",
    "lines": 4000,
    "samples": 2200,
    "seed": 4,
    "orbit": {"over": [9.0, 48.0], "error_m": ERROR_M},
    "ground": {"reflectivity": "landscape", "slope_deg": 12, "amplitude": 2.5},
    "targets": [
        {"line": line, "sample": sample, "amplitude": 1} for line, sample in ((1200, 300), (2000, 700), (2800, 1200))
    ],
    "config": {"geocoding": {"spacing_m": 25}},
}


@pytest.fixture(scope="module")
def coast(tmp_path_factory):
    return make(tmp_path_factory.mktemp("coast") / "raw", SCENE)


@pytest.fixture(scope="module")
def registered(coast):
    return process(coast, coast.parents[1] / "product", {"geocoding.reference": "dem"})


@pytest.fixture
def again(coast, registered, tmp_path):
    """Maps the same slc.h5 with these keys of `geocoding`."""

    def mapped(**keys):
        keys = {f"geocoding.{name}": value for name, value in keys.items()}
        return process(coast, tmp_path / "out", keys | {"input.path": registered.path / "slc.h5"})

    return mapped


def test_the_dem_places_the_map_and_locate_follows(registered, coast, figure):
    found = registered.report["registration"]
    assert found["applied"] and found["tie_points"] > 20 and registered.report["warnings"] == []
    assert noted(registered, "registered")
    for axis, error in zip(("along_track", "across_track", "radial"), ERROR_M, strict=True):
        assert found[f"{axis}_m"] == pytest.approx(-error, abs=3.5 * found[f"{axis}_sigma_m"])
    summary = assessed(sarproc.open_product(registered.path), coast).summary
    figure("A coast registered to its DEM: reflectors on the map, m", summary["map_error_m"], 6)

    target = truth(coast)["targets"][1]
    place = [target["longitude_deg"], target["latitude_deg"], "--height", target["height_m"]]
    seen = json.loads(cli("locate", registered.path, "--lonlat", *place, "--json").stdout)
    assert (
        abs(registered.read_slc()[round(seen["line"]), round(seen["sample"])])
        > 10 * np.abs(registered.read_slc()).mean()
    )

    location = registered.report["location"]
    assert location["placed_by"] == "registration" and location["fit_m"] == round(found["map_error_m"], 1)
    # Any DEM may be shifted by 10 m along each axis, and woods may pull a match on these cells of three lines.
    shared_m = np.linalg.norm([10, 10, 11.8 * 0.06 / location["rms_slope"]])
    assert shared_m < location["fit_m"] < np.hypot(shared_m, 5)
    assert location["orbit_m"] == location["clock_m"] == location["range_bias_m"] == 0


def test_mapping_again_gives_the_same_and_so_does_the_saved_config(registered, again, tmp_path):
    np.testing.assert_array_equal(read_map(again(reference="dem")), read_map(registered))
    rerun = process(registered.path / "config.yaml", tmp_path / "rerun", threads=1)
    assert rerun.report["registration"] == registered.report["registration"]


def test_an_optical_image_in_another_crs(again, coast, tmp_path, figure):
    world = references.world_of(SCENE, tmp_path)
    image = references.optical_image(tmp_path / "optical.tif", world.cover.gamma0, world.centre)
    product = again(reference=image)
    assert str(image) in [file["path"] for file in product.report["inputs"]]
    figure(
        "Registered to an optical-like image: reflectors, m", assessed(product, coast).summary["location_error_m"], 6
    )


def test_an_earlier_radar_map_in_decibels(again, coast, tmp_path, figure):
    earlier = (again(reference="dem", scale="db", crs="EPSG:4326").path / "image.tif").rename(tmp_path / "earlier.tif")
    error_m = assessed(again(reference=earlier), coast).summary["location_error_m"]
    figure("Registered to a radar map: reflectors, m", error_m, 6)


@pytest.mark.parametrize("kind", ["MultiLineString", "Polygon"])
def test_a_shoreline(kind, again, coast, tmp_path, figure):
    lines = references.coast(SCENE["seed"])
    if kind == "Polygon":
        shore = max(lines, key=len)
        lines = [np.vstack([shore, [4e4, shore[-1, 1]], [4e4, shore[0, 1]], shore[0]])]
    product = again(reference=references.shoreline(tmp_path / "s.geojson", lines, truth(coast)["centre_deg"], kind))
    figure("Registered to a shoreline: reflectors, m", assessed(product, coast).summary["location_error_m"], 60)


def test_what_does_not_match_changes_nothing_and_warns(again, coast, tmp_path):
    as_given = read_map(again())  # The image has a correction, which a failed match leaves it.
    centre = truth(coast)["centre_deg"]
    for reference, cause in (
        (references.shoreline(tmp_path / "a.geojson", references.coast(77), centre), "offset"),
        (references.shoreline(tmp_path / "b.geojson", references.coast(4), (20, 20)), "somewhere else"),
        (raster(tmp_path / "blank.tif", lambda x, y: 7), "no offset matches"),
        (raster(tmp_path / "far.tif", lambda x, y: x, centre=(20, 20)), "somewhere else"),
    ):
        product = again(reference=reference)
        assert warned(product, "not_registered", f"not registered to {reference.name}", cause)
        assert product.report["registration"]["reference"] == "the DEM"
        np.testing.assert_array_equal(read_map(product), as_given)


def test_ground_that_repeats_itself_is_ambiguous(tmp_path):
    tile = references.landscape.hills(1, 15)[:150, :150]
    heights = np.pad(tile, (0, 2850), mode="symmetric")
    dem = raster(tmp_path / "dem.tif", lambda x, y: heights, step=2.5e-4, size=3000)
    scene = SCENE | {
        "lines": 2600,
        "samples": 1400,
        "ground": {"reflectivity": "uniform", "dem": str(dem)},
        "targets": [],
    }
    product = process(make(tmp_path / "raw", scene), tmp_path / "out", {"geocoding.reference": "dem"})
    assert warned(product, "not_registered", "several offsets match about equally well")


def test_control_points_go_on_from_a_registration_and_check_it(again, coast, tmp_path):
    product = again(reference="dem", control_points=coast.with_name("targets.csv"))
    assert product.report["warnings"] == [] and abs(product.report["control_points"]["along_track_m"]) < 5
    assert assessed(sarproc.open_product(product.path), coast).summary["location_error_m"] < 1
    rows = [f"{t['longitude_deg']},{t['latitude_deg'] + 0.003},{t['height_m']}" for t in truth(coast)["targets"]]
    (tmp_path / "north.csv").write_text("\n".join(["lon,lat,height_m", *rows]))
    with pytest.raises(sarproc.DataError, match="m from where its reference does"):
        again(reference="dem", control_points=tmp_path / "north.csv")


def test_an_area_is_registered_too(coast, tmp_path):
    longitude, latitude = (truth(coast)["targets"][1][name] for name in ("longitude_deg", "latitude_deg"))
    bounds = [longitude - 0.02, latitude - 0.015, longitude + 0.02, latitude + 0.015]
    product = process(coast, tmp_path / "out", {"geocoding.reference": "dem", "geocoding.bounds_deg": bounds})
    targets = json.loads(cli("assess", product.path, "--targets", coast.with_name("targets.csv"), "--json").stdout)
    beside_the_dems_shift_m = np.sqrt(product.report["location"]["expected_error_m"] ** 2 - 2 * 10**2)
    assert targets["targets"][1]["map_error_m"] < 2 * beside_the_dems_shift_m < 30
    assert np.isfinite(read_map(product)).all()


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.geojson", '{"type": "Point", "coordinates": [9, 48]}', "holds no lines or polygons"),
        ("a.geojson", '{"type": "LineString", "coordinates": [[5e5, 5e6], [6e5, 5e6]]}', "save it in EPSG:4326"),
        ("a.geojson", '{"type": "LineString", "coordinates": [[9, 48], [9', "is not a whole GIS file"),
        ("a.shp", "binary", "is not a GIS file"),
        ("a.tif", "text", "is not a raster"),
    ],
)
def test_what_is_no_reference_is_refused_before_any_focusing(name, content, cause, small, tmp_path):
    (tmp_path / name).write_text(content)
    steps = []
    keys = {"geocoding.reference": tmp_path / name}
    assert cause in refused(small, tmp_path / "out", keys, progress=lambda task, done: steps.append(task))
    assert steps == []


def test_the_dem_as_reference_needs_one(small, tmp_path):
    assert "needs geocoding.dem" in refused(small, tmp_path / "out", {"geocoding.reference": "DEM"}, until=SLC)
