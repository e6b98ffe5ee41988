"""What each release stored still opens whole. Each folder here was written by the release of its name."""

import json
import os
import shutil
from importlib.resources import files
from pathlib import Path

import jsonschema
import numpy as np
import pytest

import sarproc
from sarproc.products import provenance, upgrades
from sarproc.simulation.simulate import simulate
from sarproc.text.documents import read_yaml
from tests.support import ROOT, assessed, cli, codes, make, process

HERE = Path(__file__).parent
SCHEMA = json.loads((files("sarproc") / "report.schema.json").read_text(encoding="utf-8"))
PRODUCTS = sorted(path.parent for folder in (HERE, ROOT / "data-samples") for path in folder.rglob("report.json"))


@pytest.mark.parametrize("folder", PRODUCTS, ids=lambda path: "-".join(path.parts[-3:]))
def test_a_stored_product_opens_with_its_config_and_messages(folder):
    product = sarproc.open_product(folder)
    assert product.report == json.loads((folder / "report.json").read_text())
    jsonschema.validate(upgrades.findings(product.report), SCHEMA)
    assert [one.text for one in product.findings.messages if one.level == "warning"] == product.report["warnings"]
    assert sarproc.load_config(folder / "config.yaml").input.path and "Resolution" in cli("info", folder).stdout
    if "slc.h5" in product.report["files"]:
        assert np.abs(product.read_slc()).max() > 0


def test_a_stored_registration_still_places_its_image():
    product = sarproc.open_product(HERE / "0d57d99")
    assert abs(product.report["registration"]["along_track_m"]) > 1000
    assert assessed(product, HERE / "0d57d99/config.yaml").summary["location_error_m"] < 10
    assert sarproc.load_config(HERE / "0d57d99/config.yaml").geocoding.reference == "dem"


def test_a_stored_pass_is_mapped_again_with_its_correction_and_warning(tmp_path):
    stored = sarproc.open_product(HERE / "f9d21ad/stack/passes/19970212")
    again = sarproc.run({"input": {"path": stored.path / "slc.h5"}}, tmp_path / "out")
    assert again.to_ground(9, 9) == stored.to_ground(9, 9) and again.report["warnings"] == stored.report["warnings"]
    assert codes(again) == ["earlier_release"]


@pytest.fixture
def old_project(tmp_path, monkeypatch):
    """The stack and the batch, moved here, with their raw files. Those are simulated anew, so their sums are too."""
    project = shutil.copytree(HERE / "f9d21ad", tmp_path / "project")
    monkeypatch.chdir(project)
    for name in ("first", "second"):
        simulate(project / f"{name}.yaml", project / name)
    for path in project.rglob("report.json"):
        report = json.loads(path.read_text())
        for file in report["inputs"]:
            file["sha256"] = provenance.sha256(project / Path(file["path"]).relative_to("/tmp/f9d21ad"))
        path.write_text(json.dumps(report))
    return project


@pytest.mark.slow
def test_a_stored_stack_is_up_to_date_and_takes_another_pass(old_project):
    before = {path: path.read_bytes() for path in Path("stack/gslc").iterdir()}
    scene = read_yaml(Path("second.yaml"))
    make(old_project / "third", scene, start_time="1997-03-19T09:47:12Z")
    passes = json.loads(cli("stack", "config.yaml", "first", "second", "third", "-o", "stack", "--json").stdout)[
        "passes"
    ]
    assert [one["status"] for one in passes] == ["skipped", "skipped", "done"]
    assert {path: path.read_bytes() for path in before} == before and len(os.listdir("stack/gslc")) == 3  # noqa: PTH208
    assert "19970212" in cli("info", "stack").stdout
    changed = ("--set", "geocoding.scale=db")
    assert "another config" in cli("stack", "config.yaml", "first", "-o", "stack", *changed, status=2).stderr


@pytest.mark.slow
def test_a_stored_batch_is_up_to_date_until_an_input_changes(old_project):
    keys = ("output.keep_slc=false", "geocoding.height_m=", "geocoding.complex_spacing_m=")
    words = ("batch", "config.yaml", "first", "-o", "batch", "--json", *(f"--set={key}" for key in keys))
    assert json.loads(cli(*words).stdout)["skipped"] == 1 and "earlier_release" in Path("batch/summary.csv").read_text()
    assert json.loads(cli(*words, "--set=geocoding.height_m=0", status=1).stdout)["kept"] == 1
    with Path("first/DAT_01.001").open("r+b") as file:
        file.seek(99_999)
        file.write(b"changed")
    assert "--overwrite" in json.loads(cli(*words, status=1).stdout)["jobs"][0]["error"]


@pytest.mark.slow
def test_the_schema_takes_todays_reports_and_refuses_a_wrong_one(tmp_path):
    config = simulate(HERE / "0d57d99/scene.yaml", tmp_path / "raw")
    more = {
        "azimuth_compression.autofocus": True,
        "geocoding.control_points": "targets.csv",
        "geocoding.complex": True,
        "attitude.source": "given",
    }
    for keys in ({}, more):
        report = process(config, tmp_path / "out", keys | {"geocoding.reference": "dem"}).report
        jsonschema.validate(report, SCHEMA)
    report["doppler"]["ambiguity"] = "one"
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(report, SCHEMA)
