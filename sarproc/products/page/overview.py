"""`index.html` of a batch, with its `footprints.geojson`, and of a stack, with its pictures."""

import csv
import json
import math
import os
from collections import Counter, defaultdict
from collections.abc import Sequence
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
from sarproc.products.slc import findings_of
from sarproc.text.tables import FORMULA_MARKS

Outcome = dict[str, Any]  # An entry of summary.json or of stack.json.

_COLUMNS = ("name", "status", "longitude_deg", "latitude_deg", "time", "expected_error_m", "codes", "input", "cause")
_MARKS = {
    "index.html": b".*" + MARK.encode(),
    "footprints.geojson": b'.*"software": "sarproc"',
    "summary.csv": ",".join(_COLUMNS).encode(),
}
_warn_once = cache(log.warning)

_CARD_ROWS = ("Scene", "When", "Where", "Location")
_STATES = {"failed": "failed", "kept": "kept", "skipped": "left out", "pending": "pending", "done": "made"}
_MOST_LINKED = 12  # A kind of warning links to this many of its scenes.


def of_batch(folder: Path, outcomes: list[Outcome], new: Path) -> list[str]:
    """Write the pages of the batch in `folder` into `new`, and return their names."""
    cards: dict[Any, str] = {}
    features = []
    rows: list[Sequence[object]] = [_COLUMNS]
    shared = _shared_codes(outcomes)
    for outcome in outcomes:
        name = outcome["name"]
        codes = " ".join(dict.fromkeys(code for code, _ in _remarks(outcome) if code != outcome["status"]))
        report = read_manifest(folder / name / "report.json") if outcome["product"] else None
        found = findings_of(report, folder / name) if report else None
        content = f"<p>{escape(outcome['input'])}</p>"
        if found:
            content = f'<img loading="lazy" alt="" src="{_link(name)}/quicklook.png">'
            content += "".join(
                f"<p>{escape(text)}</p>" for title, text in summary.headlines(found) if title in _CARD_ROWS
            )
        cards[_urgency(outcome, shared), len(cards)] = _card(outcome, name if found else "", content, shared)

        centre = found.scene.centre_deg if found and found.scene else (None, None)
        time = found.raw.start_time if found and found.raw and summary.has_date(found) else None
        error_m = found and found.location and found.location.expected_error_m
        cause = outcome["error"] or outcome["reason"]
        rows.append((name, outcome["status"], *centre, time, error_m, codes, outcome["input"], cause))
        if found and (folder / name / "item.json").is_file():
            item = json.loads((folder / name / "item.json").read_bytes())
            properties = {"name": name, "status": outcome["status"], "datetime": item["properties"]["datetime"]}
            properties |= {"expected_error_m": error_m, "warnings": len(found.warnings), "codes": codes}
            features.append({"type": "Feature", "geometry": item["geometry"], "properties": properties})

    with (new / "summary.csv").open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        csv.writer(file).writerows(map(_no_formula, row) for row in rows)
    write_json(new / "footprints.geojson", {"type": "FeatureCollection", "software": "sarproc", "features": features})
    links = (
        '<p><a href="summary.csv">summary.csv</a> has a row for each scene, and'
        ' <a href="footprints.geojson">footprints.geojson</a> the outlines, for QGIS.</p>'
    )
    body = f'{links}{_troubles(outcomes)}<div class="cards">{"".join(cards[key] for key in sorted(cards))}</div>'
    return _write_index(folder, new, "batch", outcomes, body)


def _no_formula(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(FORMULA_MARKS) else cell


def of_stack(folder: Path, stack: dict[str, Any], new: Path) -> list[str]:
    """Write the page of the stack in `folder` into `new`, and return its name."""
    passes = sorted(stack["passes"], key=lambda one: one.get("time", ""))
    made = [one for one in passes if one.get("gslc")]
    first = stack["reference"]
    ties = {one["name"]: one.get("tied_to", [first] * (one["name"] != first)) for one in made}
    titles = ("Pass", "Baseline, m", "Centroid, Hz", "Tied to", "By", "Clock, ms", "Range, m", "Coherence")
    rows = [
        (
            one["name"],
            f"{one['baseline_m']:z.0f}",
            f"{one['centroid_hz']:.0f}",
            ", ".join(ties[one["name"]]) or "(the first)",
            one["matched_by"] or "",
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
            if one in made and one["name"] != first
        )
        content = f'<div class="pair">{pictures}</div><p>{escape(Path(one["input"]).name)}</p>'
        if one["name"] != first or _remarks(one):
            cards.append(_card(one, f"passes/{one['name']}" if one in made else "", content, _shared_codes(passes)))
    caption = (
        "<p>Each left picture is the coherence, from black for none to white for full. Each right one is the"
        " interferogram, in which one cycle of colours is half a wavelength of motion along the line of sight.</p>"
    )
    top = section("Baselines", _baselines(made, first, ties)) + section("Passes", table(rows, titles))
    pairs = section(
        "Each pass with the nearest that it is tied to", f'{caption}<div class="cards pairs">{"".join(cards)}</div>'
    )
    return _write_index(folder, new, "stack", passes, _troubles(passes) + top + pairs)


def _baselines(passes: list[Outcome], first: str, ties: dict[str, list[str]]) -> str:
    chart = figures.Chart("days from the first pass", "perpendicular baseline, m", margins=(0.2, 0.1))
    days = {name: (datetime.fromisoformat(name) - datetime.fromisoformat(first)).days for name in ties}
    metres = {one["name"]: one["baseline_m"] for one in passes}
    for name, others in ties.items():
        for other in others:
            chart.line([days[other], days[name]], [metres[other], metres[name]], figures.GREY, "ties", width=0.8)
        chart.points([days[name]], [metres[name]], [0], figures.BLUE, "passes")
        chart.label(days[name], metres[name], f"\N{NO-BREAK SPACE}{name}", figures.BLUE, "start")
    return embedded("Baselines", "svg+xml", chart.svg())


def _remarks(outcome: Outcome) -> list[tuple[str, str]]:
    """Return the status and its cause, unless all went well, and the code and the text of each warning."""
    warnings = [(one["code"], one["text"]) for one in outcome["messages"] if one["level"] == "warning"]
    if outcome["product"] and outcome["status"] in ("done", "skipped"):
        return warnings
    cause = outcome["error"] or outcome["reason"] or "it has not been processed yet"
    return [(outcome["status"], f"{_STATES[outcome['status']].capitalize()}: {cause}"), *warnings]


def _shared_codes(outcomes: list[Outcome]) -> Counter[str]:
    """Count the scenes that each code of a warning has, if it has several."""
    counts = Counter(code for one in outcomes for code in {code for code, _ in _remarks(one)} - _STATES.keys())
    return Counter({code: count for code, count in counts.items() if count > 1})


def _urgency(outcome: Outcome, shared: Counter[str]) -> tuple[bool, float]:
    """Failures come first, and then the scenes with the rarest warnings."""
    counts = [shared[code] for code, _ in _remarks(outcome) if code != "skipped"]
    return outcome["status"] != "failed", min(counts, default=math.inf)


def _link(name: str) -> str:
    return quote(os.fsencode(name))  # A name from an old archive need not be UTF-8.


def _card(outcome: Outcome, product: str, content: str, shared: Counter[str]) -> str:
    """A warning that other scenes have too is only named, since its text stands at the top of the page."""
    title = escape(outcome["name"])
    title = f'<a href="{_link(product)}/report.html">{title}</a>' if product else title
    own = listed(text for code, text in _remarks(outcome) if code not in shared)
    named = ", ".join(f'<a href="#code-{code}">{code}</a>' for code in dict(_remarks(outcome)) if code in shared)
    return f'<section id="{_link(outcome["name"])}"><h2>{title}</h2>{content}<p>{named}</p>{own}</section>'


def _troubles(outcomes: list[Outcome]) -> str:
    """List each status and each code once, with links to its scenes."""
    kinds: dict[str, dict[str, str]] = defaultdict(dict)
    for outcome in sorted(outcomes, key=lambda one: one["status"] != "failed"):
        for code, text in _remarks(outcome):
            kinds[code].setdefault(outcome["name"], text)
    items = []
    for code, texts in kinds.items():
        links = ", ".join(f'<a href="#{_link(name)}">{escape(name)}</a>' for name in list(texts)[:_MOST_LINKED])
        more = f" and {len(texts) - _MOST_LINKED} more" if len(texts) > _MOST_LINKED else ""
        example = f"{', such as' if len(texts) > 1 else ''}: {escape(next(iter(texts.values())))}"
        items.append(f'<li id="code-{code}"><b>{_STATES.get(code, code)}</b> in {links}{more}{example}</li>')
    return section("Warnings and failures", f"<ul>{''.join(items)}</ul>" if items else "<p>None.</p>")


def _write_index(folder: Path, new: Path, kind: str, outcomes: list[Outcome], body: str) -> list[str]:
    """Write the page, and return the names of the pages in `new` that no file of the user's is in the way of."""
    states = Counter(
        "made" if one["product"] and one["status"] == "skipped" else _STATES[one["status"]] for one in outcomes
    )
    subtitle = f"Of {len(outcomes)} inputs: " + ", ".join(f"{count} {state}" for state, count in states.items()) + "."
    write_html(new / "index.html", f"The {kind} in {folder.name}", subtitle, body)
    for name, mark in _MARKS.items():
        if (new / name).exists() and (folder / name).exists() and not begins_with(mark, folder / name):
            _warn_once(f"{folder / name} was not written by sarproc, and is left as it is")
            (new / name).unlink()
    return [name for name in _MARKS if (new / name).exists()]
