"""`report.html`: one page that needs no other file. All text passes through `escape`."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from PIL import Image

from sarproc.datatypes.report import ControlPoints, Report
from sarproc.products import figures
from sarproc.products.summary import summary

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body{font:15px/1.5 system-ui,sans-serif;color:#1d232a;background:#fff;max-width:76rem;margin:2rem auto;padding:0 1rem}
h1{margin:0;overflow-wrap:anywhere} h2{font-size:1.05rem;margin:1.6rem 0 .4rem} p{margin:.2rem 0;color:#555}
.grid{display:grid;grid-template-columns:repeat(auto-fill,minmax(min(30rem,100%),1fr));gap:0 2.5rem}
img{max-width:100%;max-height:46rem} table{border-collapse:collapse;width:100%}
td,th{text-align:left;vertical-align:top;padding:.2rem .8rem .2rem 0;border-bottom:1px solid #e3e6ea}
td{overflow-wrap:anywhere} td:first-child{min-width:9.5rem}
ul{background:#fff5dc;border-left:4px solid #d99000;padding:.6rem 1rem .6rem 2rem}
li{overflow-wrap:anywhere} pre{white-space:pre-wrap;overflow-wrap:anywhere;background:#f4f5f7;padding:1rem}
"""


def _table(rows: Iterable[Sequence[object]], titles: Sequence[str] = ()) -> str:
    def row_of(tag: str, cells: Sequence[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

    head = row_of("th", titles) if titles else ""
    body = "".join(row_of("td", row) for row in rows)
    return f"<table>{head}{body}</table>" if body else "<p>None.</p>"


def _section(title: str, content: str) -> str:
    return f"<section><h2>{escape(title)}</h2>{content}</section>"


def _picture(title: str, kind: str, data: bytes) -> str:
    source = f"data:image/{kind};base64,{base64.b64encode(data).decode()}"
    return _section(title, f'<img alt="{escape(title)}" src="{source}">')


def _jpeg_on_white(picture: Image.Image) -> bytes:
    flat = Image.new("L", picture.size, "white")
    flat.paste(picture.getchannel("L"), mask=picture.getchannel("A"))
    jpeg = io.BytesIO()
    flat.save(jpeg, "JPEG", quality=80)
    return jpeg.getvalue()


def _residuals(control: ControlPoints) -> str:
    def metres(value: float | None) -> str:
        return "not found" if value is None else f"{value:.1f}"

    rows = [
        (point.name, metres(point.along_track_residual_m), metres(point.ground_range_residual_m))
        for point in control.points
    ]
    return _section("Control point residuals", _table(rows, ("Point", "Along track, m", "Ground range, m")))


def write_page(path: Path, name: str, report: Report, config: str, picture: Image.Image) -> None:
    warnings = "".join(f"<li>{escape(warning)}</li>" for warning in report.warnings)
    repairs = [(repair.replace("_", " "), count) for repair, count in report.repairs.items()]
    timings = [(step.replace("_", " "), f"{seconds:.2f} s") for step, seconds in report.timings_s.items()]
    versions = ", ".join(f"{package} {version}" for package, version in report.versions.items())
    cells = [
        _picture("Map", "jpeg", _jpeg_on_white(picture)),
        "<div>" + _section("Summary", _table(summary(report))) + _section("Repairs", _table(repairs)) + "</div>",
        _residuals(report.control_points) if report.control_points else "",
        *(_picture(title, "svg+xml", svg) for title, svg in figures.draw(report).items()),
        _section("Timings", _table(timings)),
        _section("Inputs", _table([(file.path, file.sha256) for file in report.inputs], ("File", "SHA-256"))),
        _section("Versions", _table([("", versions)])),
    ]
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{escape(name)} · sarproc</title><style>{_STYLE}</style>",
        f"<h1>{escape(name)}</h1><p>sarproc product report</p>",
        _section("Warnings", f"<ul>{warnings}</ul>" if warnings else "<p>None.</p>"),
        f'<div class="grid">{"".join(cells)}</div>',
        f"<h2>Config</h2><details><summary>config.yaml</summary><pre>{escape(config)}</pre></details></html>\n",
    ]
    path.write_text("".join(parts), encoding="utf-8", errors="replace")
