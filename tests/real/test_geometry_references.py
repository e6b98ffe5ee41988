"""Against products of another processor, ISCE3."""

import h5py
import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from sarproc import geometry
from sarproc.readers.missions.nisar import read_state_vectors
from sarproc.readers.terrain.vectors import read_points
from tests.support import DATA, needs_data

pytestmark = needs_data
FOLDER = DATA / "geometry-reference"


def science(file):
    return file["science/LSAR"].get("SLC") or file["science/LSAR/RSLC"]


@pytest.mark.parametrize(
    ("product", "points", "time", "distance", "peak"),
    [
        ("REE_RSLC_out17.h5", "REE_CR_INFO_out17.csv", 12_003.499891, 967_524.276, (64.0, 64.0)),
        (
            "calib_RSLC_ALPSRP025826990_RIO_BRANCO_CR.h5",
            "Corner_Reflector_Rio_Branco_ALPSRP025826990.csv",
            11_755.569392,
            754_872.649,
            (50.12, 25.19),
        ),
    ],
)
def test_reflector(product, points, time, distance, peak, figure):
    with h5py.File(FOLDER / product) as file:
        orbit = read_state_vectors(science(file)["metadata/orbit"], FOLDER).orbit()
        axes = science(file)["swaths/zeroDopplerTime"][()], science(file)["swaths/frequencyA/slantRange"][()]
    found = geometry.geo2rdr(orbit, read_points(FOLDER / points).ecef[0])
    figure("Geometry references: along track, m", abs(found[0] - time) * 6800, 0.006)
    figure("Geometry references: slant range, m", abs(found[1] - distance), 0.006)
    assert [
        np.interp(value, axis, np.arange(len(axis))) for value, axis in zip(found, axes, strict=True)
    ] == pytest.approx(peak, abs=0.04)


def test_envisat_topography_at_its_own_doppler(figure):
    lon, lat, height = (
        np.fromfile(FOLDER / f"envisat-topo/{name}.rdr", "<f8").reshape(500, 500)[::50, ::50] for name in "xyz"
    )
    with h5py.File(FOLDER / "envisat-topo/envisat.h5") as file:
        group = science(file)
        orbit, table = (
            read_state_vectors(group["metadata/orbit"], FOLDER).orbit(),
            group["metadata/processingInformation/parameters"],
        )
        time, distance = np.meshgrid(
            group["swaths/zeroDopplerTime"][::50], group["swaths/frequencyA/slantRange"][::50], indexing="ij"
        )
        hz = RegularGridInterpolator(
            (table["zeroDopplerTime"][()], table["slantRange"][()]), table["frequencyA/dopplerCentroid"][()]
        )((time, distance))
        rate = -299_792_458 / group["swaths/frequencyA/processedCenterFrequency"][()] / 2 * hz
    points = geometry.to_ecef(np.radians(lon), np.radians(lat), height)
    found = geometry.geo2rdr(orbit, points, rate)
    figure("Geometry references: along track, m", np.abs(found[0] - time).max() * 6800, 0.006)
    figure("Geometry references: slant range, m", np.abs(found[1] - distance).max(), 0.006)
    assert np.linalg.norm(geometry.rdr2geo(orbit, time, distance, height, "right", rate) - points, axis=-1).max() < 0.3
