"""`index.html` of a batch, with its `footprints.geojson`, and of a stack, with its pictures."""

import json
import re
from collections import Counter, defaultdict
from datetime import datetime
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
from PIL import Image

from sarproc.base.numbers import TINY
from sarproc.base.progress import log
from sarproc.products import summary
from sarproc.products.page import figures
from sarproc.products.page.markup import MARK, embedded, listed, section, table, write_html
from sarproc.products.publishing import read_manifest, write_json
from sarproc.report import Findings

Outcome = dict[str, Any]  # This is an entry of summary.json or of stack.json.

_CARD_ROWS = ("Scene", "When", "Where", "Location")
_MOST_LINKED = 12  # A kind of warning links to this many of its scenes.
_MOST_READ = 4096  # A pair is compared on an overview of at most this many pixels along a side.
_PICTURE = 400  # Its pictures have at most this many.
_LEAST_WINDOW = 12  # Each of those sums at least this many along a side.


def of_batch(folder: Path, outcomes: list[Outcome]) -> None:
    cards = []
    features = []
    for outcome in outcomes:
        name = outcome["name"]
        report = read_manifest(folder / name / "report.json") if outcome["product"] else None
        if not report:
            cards.append(_card(outcome, "", f"<p>{escape(outcome['input'])}</p>"))
            continue
        found = Findings.model_validate(report)
        rows = [row for row in summary.headlines(found) if row[0] in _CARD_ROWS]
        picture = f'<img loading="lazy" alt="" src="{quote(name)}/quicklook.png">'
        cards.append(_card(outcome, name, picture + "".join(f"<p>{escape(text)}</p>" for _, text in rows)))
        if (folder / name / "item.json").is_file():
            item = json.loads((folder / name / "item.json").read_bytes())
            properties = {
                "name": name,
                "datetime": item["properties"]["datetime"],
                "expected_error_m": found.location and found.location.expected_error_m,
                "warnings": len(found.warnings),
            }
            features.append({"type": "Feature", "geometry": item["geometry"], "properties": properties})

    if _is_ours(folder / "footprints.geojson", '"software": "sarproc"'):
        write_json(
            folder / "footprints.geojson", {"type": "FeatureCollection", "software": "sarproc", "features": features}
        )
    links = '<p><a href="footprints.geojson">footprints.geojson</a> has the outlines, for QGIS.</p>'
    _write_index(folder, "batch", outcomes, f'{links}{_troubles(outcomes)}<div class="cards">{"".join(cards)}</div>')


def of_stack(folder: Path, stack: dict[str, Any]) -> None:
    passes = sorted(stack["passes"], key=lambda one: one.get("time", ""))
    made = [one for one in passes if one.get("gslc")]
    titles = ("Pass", "Baseline, m", "Centroid, Hz", "Aligned by", "Clock, ms", "Range, m", "Coherence")
    rows = [
        (
            one["name"],
            f"{one['baseline_m']:z.0f}",
            f"{one['centroid_hz']:.0f}",
            "(the first)" if one["name"] == stack["reference"] else one["matched_by"] or "nothing",
            f"{1000 * (one['time_offset_s'] or 0):+.3f}",
            f"{one['range_offset_m'] or 0:+.2f}",
            f"{one['coherence']:.2f}",
        )
        for one in made
    ]
    cards = []
    for one in passes:
        pictures = "".join(
            f'<img loading="lazy" alt="{kind}" src="pictures/{one["name"]}-{kind}.png"> '
            for kind in ("coherence", "interferogram")
            if one in made and one["name"] != stack["reference"]
        )
        content = f'<div class="pair">{pictures}</div><p>{escape(Path(one["input"]).name)}</p>'
        if one["name"] != stack["reference"] or _remarks(one):
            cards.append(_card(one, f"passes/{one['name']}" if one in made else "", content))
    caption = (
        "<p>Each left picture is the coherence, from black for none to white for full. Each right one is the"
        " interferogram, in which one cycle of colours is half a wavelength of motion along the line of sight.</p>"
    )
    top = section("Baselines", _baselines(made, stack["reference"])) + section("Passes", table(rows, titles))
    pairs = section("Each pass with the first", f'{caption}<div class="cards pairs">{"".join(cards)}</div>')
    _write_index(folder, "stack", passes, _troubles(passes) + top + pairs)


def _baselines(passes: list[Outcome], reference: str) -> str:
    chart = figures.Chart("days from the first pass", "perpendicular baseline, m", margins=(0.2, 0.1))
    for one in passes:
        days = (datetime.fromisoformat(one["name"]) - datetime.fromisoformat(reference)).days
        chart.line([0, days], [0, one["baseline_m"]], figures.GREY, "pairs with the first", width=0.8)
        chart.points([days], [one["baseline_m"]], [0], figures.BLUE, "passes")
        chart.label(days, one["baseline_m"], f"\N{NO-BREAK SPACE}{one['name']}", figures.BLUE, "start")
    return embedded("Baselines", "svg+xml", chart.svg())


def _remarks(outcome: Outcome) -> list[str]:
    if outcome["product"]:
        return list(outcome["warnings"])
    if outcome["error"]:
        return [f"Failed: {outcome['error']}"]
    return [f"Left out: {outcome['reason']}" if outcome["reason"] else "It has not been processed yet"]


def _card(outcome: Outcome, product: str, content: str) -> str:
    title = escape(outcome["name"])
    title = f'<a href="{quote(product)}/report.html">{title}</a>' if product else title
    return f'<section id="{quote(outcome["name"])}"><h2>{title}</h2>{content}{listed(_remarks(outcome))}</section>'


def _troubles(outcomes: list[Outcome]) -> str:
    """List each kind of remark once, with links to its scenes. A kind is the text without figures and files."""
    kinds = defaultdict(list)
    for outcome in outcomes:
        for remark in _remarks(outcome):
            kinds[re.sub(r"\S*[\d/]\S*", "", remark)].append((outcome["name"], remark))
    items = []
    for found in kinds.values():
        links = ", ".join(f'<a href="#{quote(name)}">{escape(name)}</a>' for name, _ in found[:_MOST_LINKED])
        more = f" and {len(found) - _MOST_LINKED} more" if len(found) > _MOST_LINKED else ""
        items.append(f"<li>{links}{more}{', such as' * (len(found) > 1)}: {escape(found[0][1])}</li>")
    return section("Warnings and failures", f"<ul>{''.join(items)}</ul>" if items else "<p>None.</p>")


def _write_index(folder: Path, kind: str, outcomes: list[Outcome], body: str) -> None:
    states = Counter("made" if one["product"] else one["status"].replace("skipped", "left out") for one in outcomes)
    subtitle = f"Of {len(outcomes)} inputs: " + ", ".join(f"{count} {state}" for state, count in states.items()) + "."
    if _is_ours(folder / "index.html", MARK):
        write_html(folder / "index.html", f"The {kind} in {folder.name}", subtitle, body)


def _is_ours(path: Path, mark: str) -> bool:
    if path.exists() and mark.encode() not in path.read_bytes():
        log.warning(f"{path} was not written by sarproc, and is left as it is")
        return False
    return True


def draw_pair(first: Path, other: Path, stack: Path) -> float:
    """Draw the coherence and the interferogram of two complex maps on one grid, and return the coherence of all."""
    a, b = map(_overview, (first, other))
    is_shared = (a != 0) & (b != 0)
    window = min(max(_LEAST_WINDOW, max(a.shape) // _PICTURE), *a.shape)

    def sums(values: np.ndarray) -> np.ndarray:
        rows, columns = np.floor_divide(values.shape, window)
        return (values * is_shared)[: rows * window, : columns * window].reshape(rows, window, -1, window).sum((1, 3))

    interferogram = sums(a * b.conj())
    power = np.sqrt(sums(np.abs(a) ** 2)) * np.sqrt(sums(np.abs(b) ** 2)) + TINY
    coherence = np.abs(interferogram) / power
    opacity = sums(is_shared) > window**2 / 2
    hue = np.angle(interferogram) / (2 * np.pi) % 1
    colours = (np.stack([hue, np.minimum(2 * coherence, 0.8), np.full(hue.shape, 0.95)], -1) * 255).astype(np.uint8)
    (stack / "pictures").mkdir(exist_ok=True)
    for kind, picture in (
        ("coherence", Image.fromarray((np.minimum(coherence, 1) * 255).astype(np.uint8))),
        ("interferogram", Image.frombytes("HSV", hue.shape[::-1], colours.tobytes()).convert("RGB")),
    ):
        picture.putalpha(Image.fromarray(opacity))
        picture.save(stack / f"pictures/{other.stem}-{kind}.png")

    # A window of few looks shows some coherence by chance, as much as it does with the ground beside it.
    chance = np.abs(sums(a * np.roll(b, window, 0).conj())) / power
    measured, by_chance = (np.average(np.minimum(one, 1), weights=power) ** 2 for one in (coherence, chance))
    return round(float(np.sqrt(max(measured - by_chance, 0) / (1 - by_chance + TINY))), 3)


def _overview(path: Path) -> np.ndarray:
    """An overview holds the nearest pixels of the map, with their phase."""
    import rasterio

    with rasterio.open(path) as file:
        level = sum(max(file.shape) / factor > _MOST_READ for factor in (1, *file.overviews(1)[:-1]))
    with rasterio.open(path, **({"overview_level": level - 1} if level else {})) as file:
        return file.read(1)
