"""No file makes a run ask a server for anything. The only one here is the test's own, on loopback."""

import http.server
import json
import threading

import pytest

from tests.support import process, raster, refused

VRT = """<VRTDataset rasterXSize="900" rasterYSize="900"><SRS>EPSG:4326</SRS>
<GeoTransform>8.82, 4e-4, 0, 48.18, 0, -4e-4</GeoTransform><VRTRasterBand dataType="Float32" band="1">
<SimpleSource><SourceFilename relativeToVRT="1">{}</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>"""
WMS = """<GDAL_WMS><Service name="TMS"><ServerUrl>{}/${{z}}/${{x}}/${{y}}.png</ServerUrl></Service>
<DataWindow><UpperLeftX>8</UpperLeftX><UpperLeftY>49</UpperLeftY><LowerRightX>10</LowerRightX>
<LowerRightY>47</LowerRightY><TileLevel>2</TileLevel></DataWindow><Projection>EPSG:4326</Projection></GDAL_WMS>"""
OVERVIEW = '<PAMDataset><Metadata domain="OVERVIEWS"><MDI key="OVERVIEW_FILE">{}</MDI></Metadata></PAMDataset>'


@pytest.fixture
def address(monkeypatch):
    asked = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def log_message(self, *words):  # Every request is refused, and so logged.
            asked.append(self.requestline)

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()
    assert asked == []


def test_files_that_name_an_address_are_refused(address, small, tmp_path):
    pipeline = {"type": "gdal_streamed_alg", "command_line": f"gdal vector pipeline ! read {address}/a.geojson"}
    files = {
        "plain.vrt": VRT.format(f"{address}/a.tif"),
        "curl.vrt": VRT.format(f"/vsicurl/{address}/a.tif"),
        "zipped.vrt": VRT.format(f"/vsizip//vsicurl/{address}/a.zip/a.tif"),
        "dap.vrt": VRT.format(f'NETCDF:"{address}/a.nc":z'),
        "nested.vrt": VRT.format("plain.vrt"),
        "service.xml": WMS.format(address),
        "served.vrt": VRT.format("service.xml"),
        "dem.tif.aux.xml": OVERVIEW.format(f"{address}/a.tif"),
        "area.geojson": json.dumps(pipeline),
    }
    raster(tmp_path / "dem.tif", lambda x, y: 0)
    for name, text in files.items():
        (tmp_path / name).write_text(text)
        for key in ("area", "control_points", "reference") if name == "area.geojson" else ("dem", "reference"):
            keys = {f"geocoding.{key}": tmp_path / name.removesuffix(".aux.xml"), "geocoding.dem_datum": 0}
            assert "only `sarproc dem` uses the network" in refused(small, tmp_path / "out", keys)


def test_vrts_of_files_on_the_disk_are_read(small, tmp_path):
    raster(tmp_path / "dem.tif", lambda x, y: 77)
    (tmp_path / "inner.vrt").write_text(VRT.format("dem.tif"))
    (tmp_path / "outer.vrt").write_text(VRT.format("inner.vrt"))
    report = process(small, tmp_path / "out", {"geocoding": {"dem": tmp_path / "outer.vrt", "dem_datum": 0}}).report
    assert report["map"]["mean_ground_height_m"] == 77
    assert {"dem.tif", "inner.vrt", "outer.vrt"} < {file["path"].split("/")[-1] for file in report["inputs"]}
