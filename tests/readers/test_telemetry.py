import json

import numpy as np
import pytest

from sarproc.readers.missions import seasat_telemetry
from sarproc.simulation.writers.seasat import status_bytes
from tests.support import cli, make, opened

EXAMPLE = bytes.fromhex("89 30 0D 3B 70 48 9C 5C 18 00"), [0, 147, 9, 8, 270, 3_870_000, 2500, 0, 5, 1, 4, 18] + [0] * 8


def decoded(tmp_path, lines=1200, **downlink):
    raw = make(tmp_path / "raw", {"lines": lines, "noise": 5, "telemetry": downlink}).parent
    summary = json.loads(cli("decode", raw / "telemetry.bin", "--output", tmp_path / "out", "--json").stdout)
    files = [tmp_path / "out" / take["file"] for take in summary["takes"]]
    found, sent = (
        np.concatenate([np.fromfile(path, np.uint8) for path in paths]).reshape(-1, 13_680)
        for paths in (files, [raw / "swath.dat"])
    )
    headers = (
        np.concatenate([np.loadtxt(path.with_suffix(".hdr"), int) for path in files]),
        np.loadtxt(raw / "swath.hdr", int),
    )
    return summary, found, sent, [table[:, 2:] for table in headers]


def test_the_documented_status_bytes():
    assert seasat_telemetry.header_fields(np.array([list(EXAMPLE[0])])).tolist() == [EXAMPLE[1][2:]]
    assert status_bytes(np.array([EXAMPLE[1]])).tobytes() == EXAMPLE[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    "downlink", [{"bit_offset": 0}, {"bit_offset": 12_345, "fill_frames": 200, "takes": 3}], ids=str
)
@pytest.mark.parametrize("piece", [1 << 23, 300_000])
def test_a_clean_stream_decodes_byte_for_byte(downlink, piece, tmp_path, monkeypatch):
    monkeypatch.setattr(seasat_telemetry, "PIECE_BYTES", piece)
    summary, found, sent, headers = decoded(tmp_path, **downlink)
    assert len(summary["takes"]) == downlink.get("takes", 1)
    np.testing.assert_array_equal(found, sent)
    np.testing.assert_array_equal(*headers)
    assert [summary["counts"][name] for name in ("slips", "lost_frames", "fill_frames")] == [
        0,
        0,
        downlink.get("fill_frames", 0),
    ]


def test_frames_cut_by_the_recorder_lose_only_their_last_sample(tmp_path):
    summary, found, sent, _ = decoded(tmp_path, cut_frames=True)
    assert summary["counts"]["cut_frames"] == 2 and not (found != sent).reshape(-1, 228)[:, :-1].any()


@pytest.mark.slow
def test_every_line_keeps_its_place_through_errors_and_slips(tmp_path):
    summary, found, sent, _ = decoded(tmp_path, 4000, bit_offset=5, bit_error_rate=1e-3, slips=60, fill_frames=50)
    assert found.shape == sent.shape and 58 <= summary["counts"]["slips"] + summary["counts"]["cut_frames"] <= 62
    wrong = (found != sent).reshape(-1, 228).mean(1)
    assert np.sum(wrong > 0.06) <= 60 + 5  # a slip spoils the rest of its own frame, and no more
    (tmp_path / "decoded.yaml").write_text("input: {path: out/telemetry_000.dat}")
    echoes, expected = opened(tmp_path / "decoded.yaml"), opened(tmp_path / "raw/config.yaml")
    assert echoes.lines == 4000 and echoes.start_time == pytest.approx(expected.start_time, abs=1e-5)


def test_junk_long_fill_and_a_start_in_mid_line(tmp_path):
    raw = make(tmp_path / "raw", {"lines": 60, "noise": 5, "telemetry": {"takes": 1}}).parent
    stream, junk = (raw / "telemetry.bin").read_bytes(), np.random.default_rng(0).bytes(20_000)
    fill = np.packbits(
        np.tile(np.r_[np.unpackbits(np.uint8([0xF9, 0xA8, 0xED, 0x80])), np.zeros(1148, np.uint8)], 80)
    ).tobytes()
    (tmp_path / "joined.bin").write_bytes(junk + stream[3000:-295] + fill + stream + junk)
    summary = json.loads(cli("decode", tmp_path / "joined.bin", "--output", tmp_path / "out", "--json").stdout)
    assert [take["lines"] for take in summary["takes"]] == [59, 60]
    assert (tmp_path / "out/joined_000.dat").read_bytes() == (raw / "swath.dat").read_bytes()[13_680:]


def test_other_files_are_refused(tmp_path):
    (tmp_path / "noise.bin").write_bytes(np.random.default_rng(0).bytes(300_000))
    assert (
        "noise.bin: is not Seasat telemetry"
        in cli("decode", tmp_path / "noise.bin", "--output", tmp_path / "out", status=1).stderr
    )
    assert [path.name for path in tmp_path.iterdir()] == ["noise.bin"]
