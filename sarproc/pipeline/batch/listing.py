"""`summary.json` and `stack.json`, which list the outcome of each input."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from sarproc.base.errors import DataError
from sarproc.base.progress import log
from sarproc.config.models import FORMAT_VERSION
from sarproc.pipeline.batch.identity import relocated
from sarproc.pipeline.batch.job import Job, Outcome
from sarproc.products import upgrades
from sarproc.products.manifests import read_manifest
from sarproc.products.publishing import finish_interrupted, not_ours

_STATUSES = ("done", "skipped", "kept", "failed", "pending")


def tally(outcomes: Iterable[Outcome]) -> dict[str, int]:
    counts = Counter(outcome["status"] for outcome in outcomes)
    return {status: counts[status] for status in _STATUSES}


def listing_of(outcomes: list[Outcome], key: str, folder: Path) -> dict[str, Any]:
    head = {"software": "sarproc", "format_version": FORMAT_VERSION, "folder": str(folder)}
    return head | tally(outcomes) | {key: outcomes}


def read_listing(path: Path, key: str) -> dict[str, Any]:
    """Return what earlier commands have listed under `key`, with the paths as they are now."""
    listing = read_manifest(path)
    if listing is None:
        if path.exists():
            raise not_ours(path)
        return {key: []}
    if listing["format_version"] > FORMAT_VERSION:
        raise DataError(f"{path}: format version {listing['format_version']} needs a later sarproc")
    listing = upgrades.listing(listing, path.parent)
    old_folder = Path(listing["folder"])
    for outcome in listing[key] if old_folder != path.parent else ():
        outcome["input"] = str(relocated(Path(outcome["input"]), old_folder, path.parent))
        if "frames" in outcome:
            outcome["frames"] = [str(relocated(Path(one), old_folder, path.parent)) for one in outcome["frames"]]
        if outcome["product"]:
            outcome["product"] = str(path.parent / Path(outcome["product"]).relative_to(old_folder))
    return listing


def tell(job: Job, outcome: Outcome) -> None:
    name = outcome["name"]
    if outcome["error"]:
        finish_interrupted(job.target)  # Its process may have been killed.
    why = outcome["error"] or (outcome["reason"] if outcome["status"] == "kept" or not outcome["product"] else None)
    log.info(f"{name}: {outcome['status']}" + (f": {why}" if why else ""))
    if outcome["status"] == "done":
        for warning in outcome["warnings"]:
            log.warning(f"{name}: {warning}")
