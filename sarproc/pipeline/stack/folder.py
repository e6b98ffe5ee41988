"""A stack's folder. `stack.json`, `gslc/`, `geometry/`, the pictures and the page change together or not at all."""

import os
import shutil
from dataclasses import asdict
from pathlib import Path
from typing import Any

from sarproc.base.errors import ConfigError
from sarproc.config.loading import with_keys
from sarproc.config.models import Config
from sarproc.pipeline.batch import identity
from sarproc.pipeline.batch.job import Job, Outcome
from sarproc.pipeline.batch.listing import listing_of, read_listing
from sarproc.pipeline.stack import geometry
from sarproc.pipeline.stack.bands import Bands
from sarproc.pipeline.stack.pairs import draw_pair
from sarproc.pipeline.stack.survey import Survey
from sarproc.products import provenance
from sarproc.products.manifests import read_manifest, write_json
from sarproc.products.page import overview
from sarproc.products.publishing import Workplace, not_ours

LISTING = "stack.json"
_OF_REGISTRATION = ("matched_by", "time_offset_s", "range_offset_m", "time_offset_sigma_s", "range_offset_sigma_m")
_OF_A_MAP = ("gslc", "files", "coherence", "false_motion_mm", "product_sha256", "reference_sha256", *_OF_REGISTRATION)
_WITHDRAWN = "a pass that it was aligned to has changed; --overwrite makes it again"


class StackFolder:
    """`passes` has the entry of each input, the first pass first. `configs` has those that this command works on."""

    def __init__(self, work: Workplace, configs: list[Config], overwrite: bool) -> None:
        self._work = work
        self._path = work.folder
        self.scratch = work.scratch
        self._request = provenance.request_digest(configs[0])
        self.configs = {str(config.input.source): config for config in configs}
        self._first = next(iter(self.configs))

        stored = read_listing(self._path / LISTING, "passes")
        self._ours = {name for one in stored["passes"] for name in one.get("files", ()) if self._is_ours(one, name)}
        earlier = self._still_of_interest(stored["passes"])
        # Until its first pass is made again, a stack that has maps is left as it is.
        self._may_save = not any(one.get("gslc") for one in earlier.values())
        self.bands = None if self._may_save else Bands(**stored["bands"])
        self._old_first = next(iter(earlier), None)
        is_same = self._old_first == self._first and stored["request_sha256"] in (self._request, None)
        if not (self._may_save or overwrite or is_same):
            raise self.is_another()
        for name, one in earlier.items():  # A pass without a map may now find a tie. With `overwrite`, all is new.
            paths = tuple(map(Path, one.get("frames", [name])))
            if self.product(one["name"]).is_dir() and all(map(Path.exists, paths)) and (overwrite or "gslc" not in one):
                self.configs.setdefault(name, with_keys(configs[0], {"input.path": paths if paths[1:] else paths[0]}))
        frames = {str(path) for config in self.configs.values() for path in config.input.paths[1:]}
        earlier = {name: one for name, one in earlier.items() if name not in frames or one.get("gslc")}
        pending = {name: Job(config, Path(name), False).outcome("pending") for name, config in self.configs.items()}
        self.passes = {name: earlier.get(name) or pending[name] for name in (self._first, *earlier, *pending)}

    def product(self, date: str) -> Path:
        return self._path / "passes" / date

    def is_another(self) -> ConfigError:
        return ConfigError(
            f"{self._path}: was made with another config or another first pass; name {self._old_first} first, with that"
            " config, or make the whole stack again with --overwrite"
        )

    @property
    def listing(self) -> dict[str, Any]:
        first = self.passes[self._first]
        shared = {
            "request_sha256": self._request,
            "reference": first["name"],
            "wavelength_m": first.get("survey", {}).get("wavelength_m"),
            "heading_deg": Survey(**first["survey"]).heading_deg if "survey" in first else None,
            "bands": asdict(self.bands) if self.bands else None,
        }
        return shared | listing_of(list(self.passes.values()), "passes", self._path)

    def current_surveys(self) -> dict[str, Survey]:
        """Return the surveys that the products on the disk were made from. Each job checks its product's inputs."""
        return {
            name: Survey(**one["survey"])
            for name, one in self.passes.items()
            if (report := self._report(one)) and one.get("product_sha256") == provenance.product_digest(report)
        }

    def require_free(self, date: str) -> None:
        for name in (*_files_of(date), *geometry.FILES):
            if os.path.lexists(self._path / name) and name not in self._ours:
                raise not_ours(self._path / name)

    def record(self, outcome: Outcome) -> None:
        """List a pass that has no new map. One that failed keeps its last, and one that is left out loses it."""
        entry = self.passes[outcome["input"]]
        if entry.get("gslc") and outcome["status"] != "skipped":
            entry |= {key: outcome[key] for key in ("status", "seconds", "error", "reason")}
        else:
            self.passes[outcome["input"]] = outcome | {"product": None}
        self._save()

    def hand_in(self, outcome: Outcome) -> None:
        """Give a product's complex map its dated name, and compare it with the map that it is tied to."""
        name = outcome["input"]
        report = self._report(outcome) or {}
        own = provenance.product_digest(report)
        reference = own if name == self._first else self._digest_of_ties(outcome)
        entry = self.passes[name] | outcome
        entry.pop("is_loose", None)
        is_listed = (entry.get("product_sha256"), entry.get("reference_sha256")) == (own, reference)
        if outcome["status"] == "done" or not (is_listed and self._has_its_files(entry)):
            entry |= self._staged(outcome) | {"product_sha256": own, "reference_sha256": reference}
            entry |= {key: report.get("registration", {}).get(key) for key in _OF_REGISTRATION}
        self.passes[name] = entry
        self._may_save = True
        self._save()

    def ties(self, entry: Outcome) -> list[str]:
        """Return the dates that a pass is aligned to, the nearest first."""
        return entry.get("tied_to") or [self.first_date]

    @property
    def first_date(self) -> str:
        return str(self.passes[self._first]["name"])

    def coherence(self, outcome: Outcome, pictures: Path | None = None) -> float:
        """Compare a product's complex map with that of its nearest tie, and draw that into a folder."""
        other, own = (self.product(date) / "gslc.tif" for date in (self.ties(outcome)[0], outcome["name"]))
        return draw_pair(other, own, (pictures or self.scratch) / outcome["name"])

    def _digest_of_ties(self, entry: Outcome) -> str:
        digests = {one["name"]: one["product_sha256"] for one in self.passes.values() if one.get("gslc")}
        return "".join(digests.get(date, "gone") for date in self.ties(entry))

    def _withdraw_stale(self) -> None:
        """Take out each map whose ties have changed, and then those that were tied to it."""
        for name, one in self.passes.items():
            if one.get("gslc") and name != self._first and one["reference_sha256"] != self._digest_of_ties(one):
                kept = {key: value for key, value in one.items() if key not in _OF_A_MAP}
                self.passes[name] = kept | {"product": None, "status": "pending", "error": None, "reason": _WITHDRAWN}
                self._withdraw_stale()

    def _staged(self, outcome: Outcome) -> dict[str, Any]:
        new = self._work.new
        date = outcome["name"]
        names = _files_of(date)
        source = self.product(date) / "gslc.tif"
        (new / "gslc").mkdir()
        try:
            os.link(source, new / names[0])  # dolphin would follow a symbolic link, and lose the date.
        except OSError:  # The file system has no hard links.
            shutil.copyfile(source, new / names[0])
        coherence = 1.0
        if outcome["input"] == self._first:
            geometry.write_geometry(self.product(date), new, Survey(**outcome["survey"]).heading_deg)
            names += geometry.FILES
        else:
            coherence = self.coherence(outcome, new / "pictures")
        files = {name: provenance.sampled_sha256(new / name) for name in names if (new / name).exists()}
        return {"gslc": names[0], "files": files, "coherence": coherence}

    def _save(self) -> None:
        if not self._may_save:
            return
        self._withdraw_stale()
        new = self._work.new
        listed = {name for one in self.passes.values() for name in one.get("files", ())}
        staged = {name for name in listed if (new / name).exists()}
        write_json(new / LISTING, self.listing)
        pages = overview.of_stack(self._path, self.listing, new)
        self._work.publish([LISTING, *pages, *(self._ours - listed), *(self._ours & staged)])
        self._ours = (self._ours | staged) & listed

    def _report(self, entry: Outcome) -> dict[str, Any] | None:
        return read_manifest(self.product(entry["name"]) / "report.json")

    def _has_its_files(self, entry: Outcome) -> bool:
        files = {self._path / name: checksum for name, checksum in entry["files"].items()}
        are_listed = entry["input"] != self._first or geometry.FILES[0] in entry["files"]
        return are_listed and all(path.is_file() and provenance.sampled_sha256(path) == files[path] for path in files)

    def _is_ours(self, entry: Outcome, name: str) -> bool:
        """A listed file is ours while it has its content, is a link to the product's map, or has been emptied."""
        path = self._path / name
        if not path.is_file():
            return False
        source = self.product(entry["name"]) / "gslc.tif"
        is_link = source.is_file() and path.samefile(source)
        return is_link or not path.stat().st_size or provenance.sampled_sha256(path) == entry["files"][name]

    def _still_of_interest(self, stored: list[Outcome]) -> dict[str, Outcome]:
        """Key the earlier entries by their input as it is named now. A failure that made nothing is forgotten."""
        unnamed = [one for one in stored if one["input"] not in self.configs and one.get("gslc")]
        for name in self.configs.keys() - {one["input"] for one in stored} if unnamed else ():
            scene = identity.scene_of(self.configs[name])
            for one in unnamed:
                if identity.holds_scene(self._report(one) or {"inputs": []}, scene):
                    one["input"] = name
        return {
            one["input"]: one
            for one in stored
            if one["status"] == "skipped" or self.product(one["name"]).is_dir() or one.get("gslc")
        }


def _files_of(date: str) -> list[str]:
    return [f"gslc/{date}.tif", f"pictures/{date}-coherence.png", f"pictures/{date}-interferogram.png"]
