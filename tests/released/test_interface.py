"""Everything that a release offered is still offered. Each JSON file here was written by `interface.py`."""

import json
from importlib.resources import files
from pathlib import Path

import jsonschema
import pytest

import sarproc
from sarproc.simulation.simulate import simulate
from tests.released import interface
from tests.support import ROOT, assessed, process

STORED = Path(__file__).with_name("0d57d99")  # That release made this product of its scene.yaml.
SCHEMA = json.loads((files("sarproc") / "report.schema.json").read_text(encoding="utf-8"))


@pytest.fixture(params=sorted(Path(__file__).parent.glob("*.json")), ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


def test_python_names_take_the_same_arguments(released):
    today = interface.python_names()
    for name, parameters in released["python"].items():
        assert name in today
        positional = [one for one in parameters if not one.startswith("*")]
        assert today[name][: len(positional)] == positional, name
        assert set(parameters) <= set(today[name]), name
        assert all(one.endswith("=") for one in set(today[name]) - set(parameters)), name


def test_commands_and_flags(released):
    assert set(released["commands"]) - set(interface.command_words()) == set()


def test_keys_of_configs_scenes_and_limits(released):
    today = interface.file_keys()
    for model, keys in released["keys"].items():
        assert set(keys) - set(today[model]) == set()


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    """Two runs that use between them every feature that the recorded reports do."""
    folder = tmp_path_factory.mktemp("reports")
    config = simulate(STORED / "scene.yaml", folder / "raw")
    more = {
        "azimuth_compression.autofocus": True,
        "geocoding.control_points": "targets.csv",
        "geocoding.complex": True,
        "attitude.source": "given",
    }
    return [process(config, folder / "out", keys | {"geocoding.reference": "dem"}).report for keys in ({}, more)]


@pytest.mark.slow
def test_report_keys_are_in_the_schema_and_are_written(released, reports):
    assert set(released["report"]) - interface.keys_of(SCHEMA) == set()
    for report in reports:
        jsonschema.validate(report, SCHEMA)
    assert set(released["report"]) - interface.report_keys(reports) <= {"tones.frequency_hz", "tones.level_db"}
    assert set(released["timings"]) <= {step for report in reports for step in report["timings_s"]}


def test_a_stored_registration_still_places_its_image():
    product = sarproc.open_product(STORED)
    jsonschema.validate(product.report, SCHEMA)
    assert abs(product.report["registration"]["along_track_m"]) > 1000
    assert assessed(product, STORED / "config.yaml").summary["location_error_m"] < 10
    assert sarproc.load_config(STORED / "config.yaml").geocoding.reference == "dem"


def test_the_schema_takes_a_stored_report_and_refuses_a_wrong_one():
    report = json.loads((ROOT / "data-samples/format-1/report.json").read_text())
    jsonschema.validate(report, SCHEMA)
    report["doppler"]["ambiguity"] = "one"
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(report, SCHEMA)
