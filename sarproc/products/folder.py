"""What may be written where: manifests that mark our folders, and refusals that never cost a user a file."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from sarproc.base.errors import ConfigError

WORKPLACE = ".sarproc-partial"  # the hidden folder that a run writes in
_LEFT_BY_VIEWERS = (".aux.xml", ".DS_Store", "Thumbs.db")
_LEFT_BY_FILE_SYSTEMS = ("lost+found", "System Volume Information", "$RECYCLE.BIN")


def write_json(path: Path, content: dict[str, Any]) -> None:
    path.write_text(json.dumps(content, indent=1, allow_nan=False) + "\n")


def write_manifest(path: Path, content: dict[str, Any]) -> dict[str, Any]:
    """Write the JSON file that marks a folder as ours and lists what we put in it."""
    files = sorted({path.name, *(other.name for other in path.parent.iterdir())})
    whole = {"software": "sarproc"} | content | {"files": files}
    write_json(path, whole)
    return whole


def read_manifest(path: Path) -> dict[str, Any] | None:
    """None if there is none, or it is not ours."""
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
    return content if isinstance(content, dict) and content.get("software") == "sarproc" else None


def contents(folder: Path) -> list[str]:
    """The names in a folder, less those that nobody put there on purpose."""
    names = [path.name for path in folder.iterdir() if path.name not in (WORKPLACE, *_LEFT_BY_FILE_SYSTEMS)]
    return sorted(name for name in names if not name.endswith(_LEFT_BY_VIEWERS))


def require_replaceable(target: Path, manifest: str, overwrite: bool) -> None:
    if target.exists() and not target.is_dir():
        raise ConfigError(f"{target}: exists and is not a folder")
    if not target.exists() or not contents(target):
        return
    ours = read_manifest(target / manifest)
    if ours is None:
        raise ConfigError(f"{target}: exists and is not a sarproc product, so not even --overwrite replaces it")
    if foreign := [name for name in contents(target) if name not in ours.get("files", ())]:
        raise ConfigError(f"{target}: holds {foreign[0]}, which sarproc did not write; move it, and use --overwrite")
    if not overwrite:
        raise ConfigError(f"{target}: exists already; --overwrite replaces it")


def require_outside(target: Path, inputs: Iterable[Path]) -> None:
    for path in inputs:
        if any(place.is_relative_to(target.resolve()) for place in (path.resolve(), path.parent.resolve())):
            raise ConfigError(f"{target}: holds the input {path.name}, so it cannot be the output")
