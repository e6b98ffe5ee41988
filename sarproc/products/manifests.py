"""The JSON files that mark a folder as ours and say what it holds: a report, a summary, a simulation's truth."""

import json
from pathlib import Path
from typing import Any


def write_json(path: Path, content: dict[str, Any]) -> None:
    path.write_text(json.dumps(content, indent=1, allow_nan=False) + "\n")


def files_below(folder: Path) -> list[str]:
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def write_manifest(path: Path, content: dict[str, Any]) -> dict[str, Any]:
    """Write the content with a list of the folder's files, and return that."""
    files = sorted({path.name, *files_below(path.parent)})
    whole = {"software": "sarproc"} | content | {"files": files}
    write_json(path, whole)
    return whole


def read_manifest(path: Path) -> dict[str, Any] | None:
    """Return a manifest's content, or None if there is none of ours."""
    try:
        content = json.loads(path.read_bytes()) if path.is_file() else None
    except ValueError:
        return None
    return content if isinstance(content, dict) and content.get("software") == "sarproc" else None
