"""The docs run as written, and the code keeps its shape."""

import ast
import graphlib
import os
import pkgutil
import re
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import sarproc
from sarproc.cli import commands
from sarproc.stages import STAGES
from tests import support
from tests.support import ROOT, cli, on_common_grid

SOURCES = sorted((ROOT / "sarproc").rglob("*.py"))


def imports(path):
    """Dotted names below `sarproc`."""
    nodes = [node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)]
    names = [f"{node.module}.{alias.name}" for node in nodes for alias in node.names]
    return [
        name.removeprefix("sarproc.") for name in names if name.startswith("sarproc.") and "__version__" not in name
    ]


def test_imports_point_down_the_manuals_table():
    table = (ROOT / "docs/development.md").read_text().split("## Layout")[1].split("\n## ")[0]
    rows = [re.findall(r"`(\w+)", row) for row in re.findall(r"(?m)^\| (`.*?) \|", table)]
    depth = {name: level for level, names in enumerate([["__init__", "__main__"], *rows]) for name in names}
    for path in SOURCES:
        own = path.relative_to(ROOT / "sarproc").parts[0].removesuffix(".py")
        for name in imports(path):
            other = name.split(".")[0]
            assert other == own or depth[other] > depth[own], f"{path} imports {name}"
            assert not (own == "stages" and other in ("readers", "products")), f"{path} imports {name}"
            if own == "simulation" and other in ("stages", "geometry"):
                assert re.fullmatch(r"geometry\.(earth\.[A-Z_0-9]+|orbit\.require_cover)", name), (
                    f"{path} may share only constants, not {name}"
                )


def test_no_imports_run_in_a_circle():
    modules = {".".join(path.relative_to(ROOT / "sarproc").with_suffix("").parts): path for path in SOURCES}
    graph = {
        module: {name if name in modules else name.rpartition(".")[0] for name in imports(path)} & modules.keys()
        for module, path in modules.items()
    }
    graphlib.TopologicalSorter(graph).prepare()
    assert "pipeline.chain" in graph["pipeline.run"]


def test_an_init_only_exports():
    assert max(len(path.read_text().splitlines()) for path in SOURCES if path.name == "__init__.py") <= 80


def test_the_manual_lists_just_the_codes_that_are_given():
    source = "".join(path.read_text() for path in SOURCES)
    calls = (node for path in SOURCES for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Call))
    place_of_code = {"warning": 0, "note": 0, "about_timing": 2, "_left_out": 2}
    codes = [one.args[place_of_code[name]] for one in calls if (name := ast.unparse(one.func)) in place_of_code]
    given = re.findall(r"'(\w+)'", " ".join(map(ast.unparse, codes))) + re.findall(r'"(\w*earlier\w*)"', source)
    table = re.findall(r"(?m)^\| (`.*?) \|", (ROOT / "docs/messages.md").read_text())
    assert sorted(re.findall(r"\w+", " ".join(table))) == sorted(set(given))


def test_there_are_six_stages_and_none_imports_another():
    packages = sorted(path.parent for path in ROOT.glob("sarproc/stages/*/__init__.py"))
    assert [package.name for package in packages] == sorted(STAGES) and len(STAGES) == 6
    for package in packages:
        for path in package.rglob("*.py"):
            assert {name.split(".")[1] for name in imports(path) if name.startswith("stages")} <= {package.name}, path


def test_one_idea_a_line():
    """`a, b = x, y` is two assignments, unless it swaps."""
    for path in SOURCES:
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Tuple):
                values = sorted(map(ast.unparse, node.value.elts)) if isinstance(node.value, ast.Tuple) else None
                assert values in (None, sorted(map(ast.unparse, node.targets[0].elts))), f"{path}:{node.lineno}"


def test_no_folder_is_crowded():
    assert max(Counter(path.parent for path in SOURCES).values()) <= 20


def test_physics_imports_neither_threads_nor_vector_lanes():
    for path in SOURCES:
        is_physics = path.relative_to(ROOT).parts[1] in ("stages", "geometry", "dsp") and "execution" not in str(path)
        if is_physics:
            assert not [name for name in imports(path) if re.match(r"base\.parallel|kernels\.(lanes|simd)", name)], path
            assert "import threading" not in path.read_text(), path


def test_the_papers_table_names_functions_that_exist():
    table = (ROOT / "docs/geometry.md").read_text().split("## From the paper to the code")[1].split("\n## ")[0]
    names = re.findall(r"`(\w+(?:\.\w+)+)`", table)
    assert len(names) > 20
    for name in names:
        assert callable(pkgutil.resolve_name(f"sarproc.{name}")), name


def test_no_stage_knows_a_mission():
    for path in (
        *ROOT.glob("sarproc/stages/**/*.py"),
        *ROOT.glob("sarproc/geometry/*.py"),
        *(path for path in ROOT.glob("sarproc/pipeline/*.py") if path.name != "decoding.py"),  # Seasat's own command.
    ):
        assert not re.search(r"(?i)\b(seasat|ers|alos|palsar|radarsat|nisar)\b", path.read_text()), path


def test_help_imports_nothing_heavy():
    program = "import sys, sarproc.cli; print({'numpy', 'pydantic', 'rich'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"


def test_the_reference_is_that_of_the_models(tmp_path):
    shutil.copytree(ROOT / "docs", tmp_path / "docs")
    (tmp_path / "sarproc").mkdir()
    subprocess.run([sys.executable, ROOT / "scripts/reference", tmp_path], check=True)
    for page in (*tmp_path.glob("docs/*.md"), tmp_path / "sarproc/report.schema.json"):
        assert page.read_text() == (ROOT / page.relative_to(tmp_path)).read_text(), "run scripts/reference"


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", page.read_text()):
        assert (page.parent / target).is_file()
        assert not anchor or re.search(rf"(?im)^#+ {anchor.replace('-', ' ')}$", (page.parent / target).read_text())


def run_examples(page, folder):
    """Each in turn, as a user would. Returns what they printed."""
    shutil.copytree(ROOT / "configs", folder / "configs")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    printed = []
    text = (ROOT / "docs" / page).read_text().partition("## Running the stages")[0]  # test_stage_interface has those.
    for language, code in re.findall(r"```(sh|python)\n(.*?)```", text, re.DOTALL):
        command = ["sh", "-ec", code] if language == "sh" else [sys.executable, "-c", code]
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        printed.append(done.stderr + done.stdout)
    return printed


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo") / "sarproc-demo"
    assert "report.html in a browser" in cli("demo", "--output", folder).stdout
    return folder


@pytest.fixture
def after_the_demo(demo, tmp_path):
    (tmp_path / "sarproc-demo").symlink_to(demo)
    return tmp_path


RUN_ELSEWHERE = ("tutorial.md", "interferometry.md")
PAGES_WITH_EXAMPLES = [
    page.name for page in sorted(ROOT.glob("docs/*.md")) if re.search("```(sh|python)\n", page.read_text())
]


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES_WITH_EXAMPLES if page not in RUN_ELSEWHERE])
def test_a_pages_examples_run_as_written(page, after_the_demo):
    assert run_examples(page, after_the_demo)


@pytest.mark.slow
def test_the_tutorial_goes_as_it_says(after_the_demo):
    _, first, assessed = run_examples("tutorial.md", after_the_demo)
    assert "Warnings: none" in first and "Location: good to about 24 m" in first and "reflector 3" in assessed
    product = sarproc.open_product(after_the_demo / "first-map")
    assert support.assessed(product, after_the_demo / "sarproc-demo/raw/config.yaml").summary["map_error_m"] < 2

    grey, alpha = np.moveaxis(np.array(Image.open(after_the_demo / "sarproc-demo/product/quicklook.png")), -1, 0)
    west, east = (
        np.median(g[a > 0])
        for g, a in zip(np.array_split(grey, 3, 1)[::2], np.array_split(alpha, 3, 1)[::2], strict=True)
    )
    assert east > 1.5 * west, "the demo's sea lies to the west"


@pytest.mark.slow
def test_the_interferogram_shows_the_uplift(tmp_path):
    run_examples("interferometry.md", tmp_path)
    (a, b), _, _ = on_common_grid(*sorted(tmp_path.glob("stack/gslc/*.tif")))
    west, _, east = (np.angle(part.sum()) for part in np.array_split(a * b.conj(), 3, axis=1))
    assert 56.6 * (east - west) / (4 * np.pi) == pytest.approx(-9.2, abs=0.3)


def test_every_example_config_is_used_by_a_page():
    text = "".join(page.read_text() for page in ROOT.glob("docs/*.md"))
    assert [config.name for config in (ROOT / "configs").iterdir() if f"configs/{config.name}" not in text] == []


@pytest.mark.parametrize("name", commands.commands)
def test_each_commands_help_ends_with_an_example_that_parses(name):
    program, command, *words = cli(name, "--help").stdout.splitlines()[-1].split(">")[0].split()
    assert (program, command) == ("sarproc", name)
    commands.commands[name].make_context(name, words)
