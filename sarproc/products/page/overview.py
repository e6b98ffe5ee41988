"""`index.html` of a batch, with its `footprints.geojson`, and of a stack, with its pictures."""

import json
import os
import re
from collections import Counter, defaultdict
from datetime import datetime
from functools import cache
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import quote

from sarproc.base.files import begins_with
from sarproc.base.progress import log
from sarproc.products import summary
from sarproc.products.manifests import read_manifest, write_json
from sarproc.products.page import figures
from sarproc.products.page.markup import MARK, embedded, listed, section, table, write_html
from sarproc.report import Findings

Outcome = dict[str, Any]  # This is an entry of summary.json or of stack.json.

_MARKS = {"index.html": b".*" + MARK.encode(), "footprints.geojson": b'.*"software": "sarproc"'}
_warn_once = cache(log.warning)

_CARD_ROWS = ("Scene", "When", "Where", "Location")
_MOST_LINKED = 12  # A kind of warning links to this many of its scenes.


def of_batch(folder: Path, outcomes: list[Outcome], new: Path) -> list[str]:
    """Write the pages of the batch in `folder` into `new`, and return their names."""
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
        picture = f'<img loading="lazy" alt="" src="{_link(name)}/quicklook.png">'
        cards.append(_card(outcome, name, picture + "".join(f"<p>{escape(text)}</p>" for _, text in rows)))
        if (folder / name / "item.json").is_file():
            item = json.loads((folder / name / "item.json").read_bytes())
            properties = {
                "name": name,
                "status": outcome["status"],
                "datetime": item["properties"]["datetime"],
                "expected_error_m": found.location and found.location.expected_error_m,
                "warnings": len(found.warnings),
            }
            features.append({"type": "Feature", "geometry": item["geometry"], "properties": properties})

    write_json(new / "footprints.geojson", {"type": "FeatureCollection", "software": "sarproc", "features": features})
    links = '<p><a href="footprints.geojson">footprints.geojson</a> has the outlines, for QGIS.</p>'
    return _write_index(
        folder, new, "batch", outcomes, f'{links}{_troubles(outcomes)}<div class="cards">{"".join(cards)}</div>'
    )


def of_stack(folder: Path, stack: dict[str, Any], new: Path) -> list[str]:
    """Write the page of the stack in `folder` into `new`, and return its name."""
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
    return _write_index(folder, new, "stack", passes, _troubles(passes) + top + pairs)


def _baselines(passes: list[Outcome], reference: str) -> str:
    chart = figures.Chart("days from the first pass", "perpendicular baseline, m", margins=(0.2, 0.1))
    for one in passes:
        days = (datetime.fromisoformat(one["name"]) - datetime.fromisoformat(reference)).days
        chart.line([0, days], [0, one["baseline_m"]], figures.GREY, "pairs with the first", width=0.8)
        chart.points([days], [one["baseline_m"]], [0], figures.BLUE, "passes")
        chart.label(days, one["baseline_m"], f"\N{NO-BREAK SPACE}{one['name']}", figures.BLUE, "start")
    return embedded("Baselines", "svg+xml", chart.svg())


def _remarks(outcome: Outcome) -> list[str]:
    if outcome["error"]:
        return [f"Failed: {outcome['error']}"]
    if outcome["product"]:
        return [f"Kept: {outcome['reason']}"] * (outcome["status"] == "kept") + outcome["warnings"]
    return [f"Left out: {outcome['reason']}" if outcome["reason"] else "It has not been processed yet"]


def _link(name: str) -> str:
    return quote(os.fsencode(name))  # A name from an old archive need not be UTF-8.


def _card(outcome: Outcome, product: str, content: str) -> str:
    title = escape(outcome["name"])
    title = f'<a href="{_link(product)}/report.html">{title}</a>' if product else title
    return f'<section id="{_link(outcome["name"])}"><h2>{title}</h2>{content}{listed(_remarks(outcome))}</section>'


def _troubles(outcomes: list[Outcome]) -> str:
    """List each kind of remark once, with links to its scenes. A kind is the text without figures and files."""
    kinds = defaultdict(list)
    for outcome in outcomes:
        for remark in _remarks(outcome):
            kinds[re.sub(r"\S*[\d/]\S*", "", remark)].append((outcome["name"], remark))
    items = []
    for found in kinds.values():
        links = ", ".join(f'<a href="#{_link(name)}">{escape(name)}</a>' for name, _ in found[:_MOST_LINKED])
        more = f" and {len(found) - _MOST_LINKED} more" if len(found) > _MOST_LINKED else ""
        items.append(f"<li>{links}{more}{', such as' * (len(found) > 1)}: {escape(found[0][1])}</li>")
    return section("Warnings and failures", f"<ul>{''.join(items)}</ul>" if items else "<p>None.</p>")


def _write_index(folder: Path, new: Path, kind: str, outcomes: list[Outcome], body: str) -> list[str]:
    """Write the page, and return the names of the pages in `new` that no file of the user's is in the way of."""
    states = Counter("made" if one["product"] else one["status"].replace("skipped", "left out") for one in outcomes)
    subtitle = f"Of {len(outcomes)} inputs: " + ", ".join(f"{count} {state}" for state, count in states.items()) + "."
    write_html(new / "index.html", f"The {kind} in {folder.name}", subtitle, body)
    for name, mark in _MARKS.items():
        if (new / name).exists() and (folder / name).exists() and not begins_with(mark, folder / name):
            _warn_once(f"{folder / name} was not written by sarproc, and is left as it is")
            (new / name).unlink()
    return [name for name in _MARKS if (new / name).exists()]
