import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import shutil

import pytest
from hypothesis import HealthCheck, settings

from tests import support

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=60, database=None, suppress_health_check=list(HealthCheck)
)
settings.register_profile("thorough", settings.get_profile("seeded"), max_examples=3000)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "seeded"))


@pytest.fixture(scope="session")
def small(tmp_path_factory):
    """The config of the small scene. Do not change its folder."""
    return support.make(tmp_path_factory.mktemp("small") / "raw", support.SMALL)


@pytest.fixture(scope="session")
def small_product(small):
    return support.process(small, small.parents[1] / "product")


@pytest.fixture
def small_copy(small, tmp_path):
    return shutil.copytree(small.parent, tmp_path / "raw") / "config.yaml"


@pytest.fixture
def remap(small, small_product, tmp_path):
    """Maps the small product's SLC again, with these keys of `geocoding`."""

    def again(**geocoding):
        keys = {"input.path": small_product.path / "slc.h5", "multilook.looks": geocoding.pop("looks", None)}
        keys |= {f"geocoding.{name}": value for name, value in geocoding.items()}
        return support.process(small, tmp_path / "out", keys)

    return again


@pytest.fixture
def figure(record_property):
    """Asserts that a measured figure is within its limits, and keeps it for the table after the run."""

    def check(name, value, most=float("inf"), least=-float("inf")):
        assert most < float("inf") or least > -float("inf"), f"{name} has no limit"
        record_property("figure", (name, float(value), float(least), float(most)))
        assert least <= value <= most, f"{name} is {value}"

    return check


def pytest_terminal_summary(terminalreporter):
    figures = {}
    for report in terminalreporter.getreports("passed") + terminalreporter.getreports("failed"):
        for kind, entry in report.user_properties:
            if kind == "figure":
                figures.setdefault((entry[0], *entry[2:]), []).append(entry[1])
    if figures:
        terminalreporter.section("measured figures: least, greatest, cases, limits")
    for (name, least, most), values in sorted(figures.items()):
        terminalreporter.line(f"{name:62}{min(values):11.4f}{max(values):11.4f}{len(values):4}  [{least:g}, {most:g}]")
