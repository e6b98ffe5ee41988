"""Consecutive frames are one strip."""

import json
import shutil

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sarproc.readers.raw_file import RawFile
from sarproc.readers.repair.frames import joined
from tests.support import (
    DATA,
    SLC,
    SMALL,
    assessed,
    cli,
    coherence,
    lines_of,
    make,
    needs_data,
    opened,
    process,
    refused,
)

CUTS = [[0, 1100], [700, 1800], [1800, 2400]]  # The last two only abut.
CHANGES = {"window_steps": [[900, 1], [1800, -1]], "gain_steps": [[1000, -3], [1800, 2]]}
TAKES = {
    "ers": {"defects": CHANGES | {"dropped_lines": [[1400, 9]]}},
    "ers-envisat": {"samples": None, "ground": {}, "lines": 2400},
    "seasat": {"samples": None, "ground": {}, "defects": {"window_steps": CHANGES["window_steps"]}},
    "palsar-fbd": {"defects": CHANGES},
    "palsar-plr": {"ground": {}, "defects": {"prf_steps": [[1500, 1940]]}},
    "nisar": {"ground": {}, "defects": CHANGES},
}


@pytest.mark.parametrize("mission", TAKES)
def test_frames_give_the_lines_of_the_uncut_take(mission, tmp_path):
    scene = SMALL | {"format": mission} | TAKES[mission]
    whole = opened(make(tmp_path / "whole", scene))
    strip = opened(make(tmp_path / "cut", scene, frames=CUTS), {"input.path": ["frame-3", "frame-1", "frame-2"]})
    assert strip.shape == whole.shape and strip.near_range == pytest.approx(whole.near_range, abs=1)
    assert strip.start_time == pytest.approx(whole.start_time, abs=2e-4) and strip.warnings == whole.warnings
    np.testing.assert_array_equal(strip.windows, whole.windows)
    assert abs(coherence(lines_of(strip), lines_of(whole))) > 0.9999
    assert lines_of(strip).std() == pytest.approx(lines_of(whole).std(), rel=1e-3)


@pytest.mark.slow
def test_dithered_frames_keep_a_reflector_in_place(tmp_path):
    scene = {"format": "nisar", "lines": 7200, "samples": 1200, "defects": {"dither": 0.02}}
    config = make(tmp_path / "raw", scene, frames=[[0, 3600], [3600, 7200]], targets=[{"line": 3600, "sample": 300}])
    (target,) = assessed(process(config, tmp_path / "out"), config).targets
    assert abs(target["azimuth_error_m"]) < 0.5 and target["azimuth_pslr_db"] < -17


@pytest.fixture(scope="module")
def cut(tmp_path_factory):
    return make(tmp_path_factory.mktemp("frames") / "raw", SMALL, frames=CUTS)


def test_zipped_frames_give_the_image_of_the_uncut_take(cut, small_product, tmp_path, figure):
    for number in (1, 2, 3):
        shutil.make_archive(tmp_path / f"zips/{4 - number}", "zip", cut.parent / f"frame-{number}")
    product = process(cut, tmp_path / "out", {"input.path": tmp_path / "zips"})
    assert product.shape == small_product.shape and product.report["warnings"] == []
    own, uncut = product.read_slc(), small_product.read_slc()
    lines = [slice(first, first + 50) for first in range(0, len(own) - 50, 50)]
    figure(
        "Three frames against the uncut take: coherence",
        min(abs(coherence(own[at], uncut[at])) for at in lines),
        least=0.999,
    )
    assert product.geometry.start_time == pytest.approx(small_product.geometry.start_time, abs=2e-4)
    assert len([file for file in product.report["inputs"] if file["path"].endswith(".zip")]) == 3


def test_the_saved_config_repeats_a_strip(cut, tmp_path):
    product = process(cut, tmp_path / "out", until=SLC)
    np.testing.assert_array_equal(
        process(product.path / "config.yaml", tmp_path / "again").read_slc(), product.read_slc()
    )
    assert json.loads(cli("info", cut.parent, "--json").stdout)["lines"] == 2400


def test_a_frame_that_is_named_twice_or_lies_within_another_adds_nothing(cut, small, tmp_path):
    twin = shutil.copytree(cut.parent / "frame-1", tmp_path / "twin")
    assert opened(cut, {"input.path": ["frame-1", twin, "frame-2"]}).lines == 1800
    assert opened(cut, {"input.path": ["frame-2", small.parent]}).lines == 2400


def test_frames_of_two_takes_are_refused_by_name(cut, tmp_path):
    other = make(tmp_path / "later", SMALL, lines=600, targets=[], start_time="1997-04-12T09:47:12Z").parent
    message = refused(cut, tmp_path / "out", {"input.path": ["frame-1", other]})
    assert all(word in message for word in ("frame-1", "later", "1997-04-12", "not consecutive frames of one take"))
    fbd = make(tmp_path / "fbd", SMALL, format="palsar-fbd", lines=600, targets=[]).parent
    assert "not of one take" in refused(cut, tmp_path / "out", {"input.path": ["frame-1", fbd]})


def test_other_echoes_of_the_same_time_are_not_dropped(tmp_path):
    first, second = (make(tmp_path / f"raw{seed}", {"lines": 500 - 100 * seed, "seed": seed}) for seed in (0, 1))
    assert "not consecutive" in refused(first, tmp_path / "out", {"input.path": [first.parent, second.parent]})


def test_simulated_frames_are_replaced_but_no_file_of_the_users_among_them(tmp_path):
    config = make(tmp_path / "raw", {"format": "ers", "lines": 99, "samples": 1000}, frames=[[0, 60], [40, 99]])
    again = ("simulate", tmp_path / "raw.yaml", "-o", config.parent, "--overwrite")
    cli(*again)
    (config.parent / "frame-2/mine.txt").touch()
    assert "frame-2/mine.txt" in cli(*again, status=2).stderr


def test_a_batch_makes_a_product_of_each_frame(tmp_path):
    config = make(tmp_path / "raw", SMALL, frames=[[0, 1500], [900, 2400]])
    words = ("batch", config, *config.parent.glob("frame-*"), "-o", tmp_path / "out", "--jobs", 1, "--json")
    assert json.loads(cli(*words).stdout)["done"] == 2


@given(st.lists(st.tuples(st.integers(30, 400), st.integers(1, 29)), min_size=2, max_size=4), st.randoms())
def test_bare_arrays_are_joined_by_the_rows_that_they_share(sizes, random):
    values = np.random.default_rng(0).standard_normal((1700, 16)).astype(np.float32)
    frames, stop = [], sizes[0][1]
    for rows, shared in sizes:
        own = values[stop - shared :][:rows]
        frames.append(RawFile([], {}, rows, 8, lambda first, last, own=own: own[first:last]))
        stop += rows - shared
    random.shuffle(frames)
    strip = joined(frames)
    np.testing.assert_array_equal(strip.read_rows(0, strip.rows), values[:stop])


@needs_data
@pytest.mark.slow
def test_real_echoes_in_two_frames(tmp_path, figure):
    whole = next((DATA / "alos-palsar-amazon").glob("*.h5"))
    for name, rows in (("b.h5", slice(0, 620)), ("a.h5", slice(400, 1000))):
        with h5py.File(shutil.copyfile(whole, tmp_path / name), "r+") as file:
            sent = file["science/LSAR/RRSD/swaths/frequencyA/txH"]
            for key in ("UTCtime", "validSamplesSubSwath1", "rxH/HH", "rxH/attenuation"):
                values, attributes = sent[key][rows], dict(sent[key].attrs)
                del sent[key]
                sent.create_dataset(key, data=values).attrs.update(attributes)
    config = {"input": {"path": whole}, "azimuth_compression": {"partial_aperture": True}}
    uncut = process(config, tmp_path / "whole", until=SLC)
    strip = process(config, tmp_path / "strip", {"input.path": [tmp_path / "a.h5", tmp_path / "b.h5"]}, until=SLC)
    figure(
        "Real frames against the uncut take: coherence", abs(coherence(strip.read_slc(), uncut.read_slc())), least=0.999
    )
