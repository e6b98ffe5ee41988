"""Damaged files give a result or a SarprocError: no other exception, no NumPy warning, no hang."""

import gzip
import json
import shutil
from datetime import UTC, datetime

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sarproc import SarprocError, load_config
from sarproc.pipeline.decoding import decode_file
from sarproc.readers import side_files
from sarproc.readers.orbits.finding import Acquisition, read_orbit
from sarproc.readers.terrain.vectors import read_points, read_shoreline
from tests.readers.test_orbits import elements, write, write_odr, write_positions, write_prc, write_xml
from tests.support import lines_of, make, opened

pytestmark = pytest.mark.slow

WORDS = [
    b"",
    b"\n",
    b" ",
    b",",
    b";",
    b'"',
    b"-",
    b"0",
    b"9" * 25,
    b"1e308",
    b"nan",
    b"\x00",
    b"\xff\xfe",
    b"#",
    b": ",
    b"[",
    b"*a",
]
edits = st.lists(
    st.tuples(
        st.floats(0, 1), st.sampled_from([0, 1, 1, 1, 4, 60, 10**9]), st.sampled_from(WORDS) | st.binary(max_size=4)
    ),
    min_size=1,
    max_size=6,
)


def spoil(data, changes, keep_length=False):
    data = bytearray(data)
    for place, removed, inserted in changes:
        at = int(place * len(data))
        data[at : at + (len(inserted) if keep_length else removed)] = inserted
    return bytes(data)


def survives(read, *names):
    try:
        assert read() is not None
    except SarprocError as error:
        assert any(name in str(error) for name in names) and "\n" not in str(error)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fuzz")
    scene = {"lines": 48, "noise": 4, "targets": [{"line": 0, "sample": 99}], "start_time": "1978-08-19T00:01:40Z"}
    make(folder / "seasat", scene, telemetry={"takes": 2}, defects={"listed_lines": [[5, 2]]})
    for name in ("ers", "palsar-fbd"):
        make(folder / name, scene, format=name, samples=1000)
    write(folder / "seasat/orbit.csv", range(0, 200, 20))
    for name in ("ers-envisat", "nisar"):
        make(folder / name, scene | {"start_time": None}, format=name, defects={"prf_steps": [[20, 1660]]})
    for suffix, writer in (("odr", write_odr), ("prc", write_prc), ("xml", write_xml), ("txt", write_positions)):
        writer(folder / f"seasat/orbit.{suffix}", np.arange(-200.0, 400, 60))
    (folder / "seasat/orbit.gz").write_bytes(gzip.compress((folder / "seasat/orbit.csv").read_bytes()))
    (folder / "packed").mkdir()
    for kind in ("zip", "tar", "gztar"):
        shutil.make_archive(folder / "packed/scene", kind, folder / "ers")
    (folder / "seasat/orbit.tle").write_text(elements(230) + elements(231))
    return folder


def spoilt_copy(folder, kind, pattern, change):
    shutil.rmtree(folder / "work", ignore_errors=True)
    work = shutil.copytree(folder / kind, folder / "work")
    path = next(work.glob(pattern))
    path.write_bytes(change(path.read_bytes()))
    return path


@pytest.mark.parametrize("name", ["swath.hdr", "swath.dis"])
@given(changes=edits)
def test_headers(name, folder, changes):
    path = spoilt_copy(folder, "seasat", name, lambda data: spoil(data, changes))
    survives(lambda: lines_of(opened(path.with_name("config.yaml"))), "swath.")


@given(
    seed=st.integers(0, 2**32),
    share=st.sampled_from([0.1, 0.5, 0.9, 1]),
    column=st.sampled_from([3, 4, 5, 6, 10, 11, slice(None)]),
    top=st.sampled_from([2, 200, 2**27, 2**62]),
)
def test_header_values(folder, seed, share, column, top):
    path, random = spoilt_copy(folder, "seasat", "swath.hdr", bytes), np.random.default_rng(seed)
    table = np.loadtxt(path, np.int64)
    table[:, column] = np.where(random.random(table.shape) < share, random.integers(-1, top, table.shape), table)[
        :, column
    ]
    np.savetxt(path, table, "%d")
    survives(lambda: lines_of(opened(path.with_name("config.yaml"))), "swath.")


@given(changes=edits)
def test_telemetry(folder, changes):
    path = spoilt_copy(folder, "seasat", "telemetry.bin", lambda data: spoil(data, changes))
    survives(lambda: decode_file(path, path.with_name("out"), False, lambda task, done: None), "telemetry.bin")


@pytest.mark.parametrize("name", [f"orbit.{kind}" for kind in ("ebf", "csv", "tle", "odr", "prc", "xml", "txt", "gz")])
@given(changes=edits)
def test_orbits(name, folder, changes):
    path = spoilt_copy(folder, "seasat", name, lambda data: spoil(data, changes))

    def read():
        orbit = read_orbit(path, Acquisition(path, datetime(1978, 8, 19, tzinfo=UTC), 100, 101)).orbit
        assert 7e6 < np.linalg.norm(orbit.state(100.5)[0]) < 7.3e6
        return orbit

    survives(read, name)


@pytest.mark.parametrize("kind", ["ers", "palsar-fbd"])
@pytest.mark.parametrize(("pattern", "length"), [("LE*", 6000), ("[DI][AM]*", 300), ("[DI][AM]*", 3000)])
@given(changes=edits)
def test_ceos(kind, pattern, length, folder, changes):
    path = spoilt_copy(
        folder, kind, pattern, lambda data: spoil(data[:length], changes, keep_length=True) + data[length:]
    )

    def read():
        raw = opened(path.with_name("config.yaml"))
        return lines_of(raw), raw.nominal_beam.beam

    survives(read, "work")


@pytest.mark.parametrize("length", [700, 3500])
@given(changes=edits)
def test_envisat_format(length, folder, changes):
    path = spoilt_copy(folder, "ers-envisat", "*.E2", lambda data: spoil(data[:length], changes, True) + data[length:])
    survives(lambda: lines_of(opened(path.with_name("config.yaml"))), "work")


@pytest.mark.parametrize("name", ["scene.zip", "scene.tar", "scene.tar.gz"])
@given(changes=edits, part=st.sampled_from([np.s_[:], np.s_[:2000], np.s_[-500:]]))
def test_archives(name, folder, changes, part):
    def change(data):
        data = bytearray(data)
        data[part] = spoil(data[part], changes)
        return data

    path = spoilt_copy(folder, "packed", name, change)
    survives(lambda: lines_of(opened({"input": {"path": path}})), name)


@given(st.integers(0, 999), st.sampled_from([None, "text", [], 0, -1, 1e300, np.nan, np.inf]), st.booleans())
def test_l0b(folder, which, value, in_one_place):
    path = spoilt_copy(folder, "nisar", "l0b.h5", bytes)
    with h5py.File(path, "r+") as file:
        names = []
        file.visititems(lambda name, item: names.append(name) if isinstance(item, h5py.Dataset) else None)
        name = names[which % len(names)]
        old, attributes = np.array(file[name]), dict(file[name].attrs)
        del file[name]
        if in_one_place and old.dtype.kind in "fiu" and isinstance(value, int | float):
            old = old.astype(float)
            old.flat[which % old.size] = value
            value = old
        if value is not None:
            file[name] = value
            file[name].attrs.update(attributes)
    survives(lambda: lines_of(opened(path.with_name("config.yaml"))), "l0b.h5", "sensor.")


@given(changes=edits)
def test_lists_and_configs(folder, changes):
    for name, read in (
        ("targets.csv", read_points),
        ("attitude.csv", lambda path: side_files.read_attitude(path, datetime(1978, 8, 19, tzinfo=UTC), 100, 101)),
        ("config.yaml", load_config),
    ):
        path = spoilt_copy(folder, "seasat", name, lambda data: spoil(data, changes))
        survives(lambda read=read, path=path: read(path), name)


JSON = st.recursive(
    st.none() | st.floats() | st.integers() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3),
    max_leaves=12,
)
KINDS = st.sampled_from(["LineString", "MultiLineString", "Polygon", "MultiPolygon", "GeometryCollection", "Point", 5])


@given(KINDS, JSON, JSON)
def test_any_geojson_gives_a_shoreline_or_a_cause(tmp_path, kind, coordinates, crs):
    geometry = {"type": kind, "coordinates": coordinates, "geometries": coordinates}
    feature = {"type": "Feature", "geometry": geometry}
    document = {
        "type": "FeatureCollection",
        "features": [feature],
        "crs": {"type": "name", "properties": {"name": crs}},
    }
    (tmp_path / "shore.geojson").write_text(json.dumps(document))
    try:
        segments = read_shoreline(tmp_path / "shore.geojson").segments
    except SarprocError as error:
        assert "shore.geojson" in str(error)
    else:
        assert segments.shape[1:] == (2, 2) and np.all(np.abs(segments) <= [360, 90])
