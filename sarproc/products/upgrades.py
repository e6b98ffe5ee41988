"""All that opens what earlier releases stored. The rest of the package knows only today's format."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sarproc.config.loading import FORMAT_1_BEAMWIDTHS_DEG, load_config
from sarproc.config.models import Config
from sarproc.datatypes.sensor import Sensor
from sarproc.products import provenance
from sarproc.products.manifests import read_manifest

Stored = dict[str, Any]  # The content of a JSON file.

# Defaults of format 1 that are no longer defaults. Its digest of a config left them out.
_FORMAT_1_DEFAULTS = {
    ("geocoding", "height_m"): 0.0,
    ("geocoding", "reference"): "none",
    ("geocoding", "radiometry"): "none",
    ("geocoding", "fill_voids"): False,
    ("geocoding", "raise_sea_floor"): False,
    ("azimuth_compression", "autofocus"): False,
    **{("attitude", f"{name}_deg"): 0.0 for name in ("roll", "pitch", "yaw")},
}


def recover_workplace(work: Path, target: Path) -> None:
    """Put in place a product that an earlier release was moving when it was killed."""
    if (work / "old").exists() and not target.exists():
        (work / "old").rename(target)
    for path in sorted(work.glob("ready/*"), key=lambda path: path.suffix == ".json"):
        path.replace(target / path.name)


def findings(stored: Stored) -> Stored:
    """Return a report, or a record of `slc.h5`, in today's format. The messages of format 1 had no codes."""
    if stored["format_version"] > 1:
        return stored
    upgraded = stored | {"messages": _messages(stored)}
    if image := stored.get("image"):  # The first release did not say whether its height of 0 was given.
        upgraded["image"] = {"height_is_assumed": image["height_m"] == 0} | image
    return upgraded


def _messages(stored: Stored) -> list[Stored]:
    def code(text: str) -> str:
        if text in stored.get("doubts", ()):
            return "earlier_place"
        return "control_points_earlier" if "control point" in text else "earlier_release"

    texts = [(level, text) for level in ("warning", "note") for text in stored.get(f"{level}s", ())]
    return [{"code": code(text), "level": level, "text": text} for level, text in texts]


def records_of_slc(path: Path, focusing: Stored, *correction: Stored) -> list[Stored]:
    """Return the records of an `slc.h5`. The first two releases kept any blur and correction beside it."""
    is_beside = focusing["format_version"] == 1 and not correction and path.name == "slc.h5"
    beside = read_manifest(path.with_name("report.json")) if is_beside else None
    if beside and "image" in focusing and beside.get("image") == focusing["image"]:
        blur = [text for text in beside["warnings"] if "looks out of focus" in text]
        focusing = focusing | {"warnings": list(dict.fromkeys(focusing["warnings"] + blur))}
        made = ["control_points"] + ["registration"] * beside.get("registration", {}).get("applied", False)
        if beside.keys() & made:
            sections = {name: beside[name] for name in (*made, "location", "scene") if name in beside}
            warnings = [text for text in beside["warnings"] if "control point" in text]
            correction = (sections | {"format_version": 1, "warnings": warnings, "repairs": {}},)
    return [findings(record) for record in (focusing, *correction)]


def measured_pattern(version: int, sensor: Stored) -> str | None:
    """Name the measured pattern that format 1 took a sinc for. The roll that it fitted to that sinc is false."""
    if version > 1 or sensor.get("elevation_beamwidth_deg") not in FORMAT_1_BEAMWIDTHS_DEG:
        return None
    by_angle = {20: "ERS-1" if sensor["name"] == "ERS-1" else "ERS-2", 21: "PALSAR-21.5", 34: "PALSAR-34.3"}
    return by_angle.get(int(sensor["look_angle_deg"]))


def range_bandwidth(attributes: Mapping[str, Any], sensor: Sensor) -> float:
    """The first release always kept the chirp's whole band."""
    return float(attributes.get("range_bandwidth_hz", sensor.chirp_band))


def name_in_batch(name: str) -> str:
    """The first release cut a product's name, such as H1.0__A, at its dot."""
    return Path(name).stem


def request_digest(config: Config, product: Path, report: Stored) -> str:
    """Return today's digest of the config that a product was asked for with, which `config` may be.

    That of format 1 holds the paths. If they have moved, the product's own config has them as they were.
    """
    if report["format_version"] > 1:
        return report["request_sha256"]
    was_assumed = any("assumed to lie at height 0" in warning for warning in report["warnings"])
    settings = provenance.settings_of(config)
    for (section, key), default in _FORMAT_1_DEFAULTS.items():
        if settings.get(section, {}).get(key) == default:
            del settings[section][key]
    saved = load_config(product / "config.yaml").model_dump(mode="json")
    if config.geocoding.complex and (config.geocoding.correction, saved["geocoding"]["correction"]) == (
        "timing",
        "auto",
    ):
        del settings["geocoding"]["correction"]  # A stack did not yet ask for timing alone.
    as_they_were = {
        name: {key: saved[name][key] if provenance.is_path(config, name, key) else value for key, value in keys.items()}
        for name, keys in settings.items()
    }
    is_same = report["request_sha256"] in (
        provenance.digest({name: keys for name, keys in one.items() if keys}) for one in (settings, as_they_were)
    )
    return (
        provenance.request_digest(config) if is_same and (config.geocoding.height_is_assumed or not was_assumed) else ""
    )


def inputs(now: list[Stored], product: Path, report: Stored) -> list[Stored]:
    """Return a report's inputs. Format 1 had another order and no sidecars, which count only if they are newer."""
    if report["format_version"] > 1:
        return report["inputs"]
    unmatched = {(Path(file["path"]).name, file["sha256"]): file for file in report["inputs"]}
    made_at = (product / "report.json").stat().st_mtime
    known = [
        file
        for file in now
        if unmatched.pop((Path(file["path"]).name, file["sha256"]), None)
        or Path(file["path"]).stat().st_mtime < made_at
    ]
    return known + list(unmatched.values())


def listing(stored: Stored, folder: Path) -> Stored:
    """Return a batch's summary or a stack's, which lies in `folder`, in today's format."""
    if stored["format_version"] > 1:
        return stored
    passes = stored.get("passes", [])
    for one in stored.get("jobs") or passes:
        one |= {"messages": _messages(one), "reason": one.get("reason")}
    products = (Path(one["product"]) for one in stored.get("jobs") or passes if one["product"])
    old_folder = next((product.parents[1 if passes else 0] for product in products), folder)
    for one in filter(lambda one: one.get("gslc"), passes):
        report = read_manifest(folder / "passes" / one["name"] / "report.json")
        names = [one["gslc"], *(f"pictures/{one['name']}-{kind}.png" for kind in ("coherence", "interferogram"))]
        one["files"] = {name: provenance.sampled_sha256(folder / name) for name in names if (folder / name).is_file()}
        one["product_sha256"] = report and provenance.product_digest(report)
        one["reference_sha256"] = passes[0].get("product_sha256")
    return stored | {"folder": str(old_folder), "request_sha256": None}  # The first pass's product tells the config.
