"""Whether a stored product is the one that a config asks for. Contents count, and not where the files lie."""

import os
from itertools import zip_longest
from pathlib import Path
from typing import Any

from sarproc.base.errors import SarprocError
from sarproc.config.loading import load_config
from sarproc.config.models import Config
from sarproc.products import provenance, upgrades
from sarproc.products.slc import findings_of
from sarproc.readers.sources import scene_files, source_files

Stored = dict[str, Any]  # A product's report.json.


def relocated(raw: Path, old_output: Path, output: Path) -> Path:
    """Return where an input lies now, if it has moved together with the output."""
    moved = Path(os.path.normpath(output / os.path.relpath(raw, old_output)))
    return moved if moved.exists() and not raw.exists() else raw


def input_of(product: Path) -> Path | None:
    try:
        saved = load_config(product / "config.yaml")
    except SarprocError:  # The product is not whole, and its checksums must say whose it is.
        return None
    return relocated(saved.input.source, saved.output.directory or product, product)


def scene_of(config: Config) -> set[str]:
    """Return the checksums of the raw files. There are none if the input is no scene, which its job will say."""
    try:
        return {provenance.describe_input(path, config).sha256 for path in scene_files(config)}
    except SarprocError:
        return set()


def holds_scene(report: Stored, scene: set[str]) -> bool:
    return bool(scene) and scene <= {file["sha256"] for file in report["inputs"]}


def is_whole(product: Path, report: Stored) -> bool:
    checksums = report.get("sampled_sha256", {})
    return all(
        path.is_file() and path.stat().st_size and checksums.get(path.name) in (None, provenance.sampled_sha256(path))
        for path in map(product.joinpath, report["files"])
    )


def has_same_settings(config: Config, product: Path, report: Stored) -> bool:
    return upgrades.request_digest(config, product, report) == provenance.request_digest(config)


def change_of_inputs(config: Config, product: Path, report: Stored) -> str | None:
    """Say which input is no longer what the product was made from. Return None if all are."""
    files = source_files(config, findings_of(report, product))
    now = [provenance.describe_input(path, config).plain() for path in files]
    then = upgrades.inputs(now, product, report)
    names_now, names_then = ([Path(file["path"]).name for file in one] for one in (now, then))
    if gone := sorted(set(names_then) - set(names_now)):
        return f"{gone[0]} is no longer an input"
    if new := sorted(set(names_now) - set(names_then)):
        return f"{new[0]} is a new input"
    for pair in zip_longest(now, then):
        if len({file and provenance.content_of(file) for file in pair}) > 1:
            return f"{Path((pair[0] or pair[1])['path']).name} has changed"
    return None
