"""What a release offers, as data. Run with that release installed: `python tests/released/interface.py PRODUCT...`.

The products' reports give the report's keys, so together they should use every feature.
"""

import dataclasses
import inspect
import json
import sys
from importlib import import_module
from pathlib import Path

import sarproc
from sarproc.cli import commands
from sarproc.config.models import Config
from sarproc.products.product import Location
from sarproc.quality import Limits
from sarproc.simulation.scene import Scene


def parameters(function):
    """Names in order, with * before those that go by keyword only, and = after those that may be left out."""
    return [
        "*" * (one.kind == one.KEYWORD_ONLY) + one.name + "=" * (one.default is not one.empty)
        for one in inspect.signature(function).parameters.values()
    ]


def python_names():
    names = {}
    for module in (sarproc, sarproc.geometry):
        for name in module.__all__:
            thing = getattr(module, name)
            is_error = isinstance(thing, type) and issubclass(thing, Exception)
            names[f"{module.__name__}.{name}"] = parameters(thing) if callable(thing) and not is_error else []
            if isinstance(thing, type) and module is sarproc.geometry:
                for member in vars(thing):
                    if not member.startswith("_"):
                        method = getattr(thing, member)
                        names[f"{module.__name__}.{name}.{member}"] = parameters(method) if callable(method) else []
    # The manual makes these two only by their class methods, and gives a context two arguments.
    names |= {"sarproc.Centroid": [], "sarproc.Echoes": [], "sarproc.Context": names["sarproc.Context"][:2]}
    for stage in sarproc.stages.STAGES:
        names[f"sarproc.stages.{stage}.run"] = parameters(import_module(f"sarproc.stages.{stage}").run)
    for function in (sarproc.Echoes.from_array, sarproc.Echoes.filtered, sarproc.Centroid.from_function):
        names[function.__qualname__.split(".")[-1]] = parameters(function)
    product = sarproc.open_product(Path(__file__).parents[2] / "data-samples/format-1")
    for name in ("path", "report", "map_path", "shape", "beam", "read_slc", "to_pixel", "to_ground"):
        thing = getattr(product, name)
        names[f"product.{name}"] = parameters(thing) if callable(thing) else []
    return names | {f"location.{field.name}": [] for field in dataclasses.fields(Location)}


def command_words():
    """Each command's arguments, flags and choices."""
    words = []
    for name, command in commands.commands.items():
        for option in command.params:
            for spelling in option.opts:
                words.append(f"{name} {spelling} takes {0 if getattr(option, 'is_flag', False) else option.nargs}")
                words += [f"{name} {spelling} {choice}" for choice in getattr(option.type, "choices", ())]
    return sorted(words)


def keys_of(schema, node=None, prefix=""):
    """Dotted keys of a JSON Schema, and `key=choice` for each word that a key may be."""
    node = schema if node is None else node
    if "$ref" in node:
        node = schema["$defs"][node["$ref"].split("/")[-1]]
    keys = {f"{prefix[:-1]}={choice}" for choice in node.get("enum", [node["const"]] if "const" in node else [])}
    for name, inner in node.get("properties", {}).items():
        keys |= {prefix + name} | keys_of(schema, inner, f"{prefix}{name}.")
    for inner in [*node.get("anyOf", ()), *([node["items"]] if "items" in node else ())]:
        keys |= keys_of(schema, inner, prefix)
    return keys


def report_keys(value, prefix=""):
    """Dotted keys of a report. Those that only count or time something are left out below their section."""
    if isinstance(value, list):
        return set().union(*(report_keys(item, prefix) for item in value))
    if not isinstance(value, dict) or prefix in ("repairs.", "versions.", "timings_s.", "peak_memory_gb."):
        return set()
    return set().union(*({prefix + name} | report_keys(inner, f"{prefix}{name}.") for name, inner in value.items()))


def file_keys():
    return {model.__name__: sorted(keys_of(model.model_json_schema())) for model in (Config, Scene, Limits)}


if __name__ == "__main__":
    reports = [json.loads(Path(product, "report.json").read_text()) for product in sys.argv[1:]]
    interface = {
        "python": python_names(),
        "commands": command_words(),
        "keys": file_keys(),
        "defaults": Config.model_validate({"input": {"path": "/raw"}}).model_dump(mode="json"),
        "report": sorted(report_keys(reports)),
        "timings": sorted({step for report in reports for step in report["timings_s"]}),
    }
    print(json.dumps(interface, indent=1))
