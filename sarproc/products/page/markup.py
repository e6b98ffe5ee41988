"""The HTML that all pages share. They run no script, load nothing from elsewhere, and escape all of their text."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

MARK = '<meta name="generator" content="sarproc">'
_POLICY = "default-src 'none'; img-src data: file: 'self'; style-src 'unsafe-inline'"
_STYLE = """
body{font:15px/1.5 system-ui,sans-serif;color:#1d232a;background:#fff;max-width:76rem;margin:2rem auto;padding:0 1rem}
h1{font-size:1.6rem;margin:0;overflow-wrap:anywhere}
h2{font-size:1.05rem;margin:1.6rem 0 .4rem} p{margin:.2rem 0;color:#555}
.grid{display:grid;grid-template-columns:repeat(auto-fill,minmax(min(30rem,100%),1fr));gap:0 2.5rem}
.map{position:relative;width:fit-content} .map svg{position:absolute;inset:0;width:100%;height:100%}
.map img{display:block;outline:1px solid #e3e6ea} img{max-width:100%;max-height:46rem}
table{border-collapse:collapse;width:100%}
td,th{text-align:left;vertical-align:top;padding:.2rem .8rem .2rem 0;border-bottom:1px solid #e3e6ea}
td{overflow-wrap:anywhere} td:first-child{min-width:9.5rem}
ul{background:#fff5dc;border-left:4px solid #d99000;padding:.6rem 1rem .6rem 2rem}
li{overflow-wrap:anywhere} pre{white-space:pre-wrap;overflow-wrap:anywhere;background:#f4f5f7;padding:1rem}
.cards{display:grid;grid-template-columns:repeat(auto-fill,minmax(min(16rem,100%),1fr));gap:0 1.5rem}
.cards h2{overflow-wrap:anywhere} .cards ul{font-size:.85rem;padding-left:1.4rem} .cards p{overflow-wrap:anywhere}
.cards img{width:100%;aspect-ratio:1;object-fit:contain;background:#f4f5f7}
.pairs{grid-template-columns:repeat(auto-fill,minmax(min(30rem,100%),1fr))} .pair img{width:49%}
"""


def table(rows: Iterable[Sequence[object]], titles: Sequence[str] = ()) -> str:
    def row_of(tag: str, cells: Sequence[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

    head = row_of("th", titles) if titles else ""
    body = "".join(row_of("td", row) for row in rows)
    return f"<table>{head}{body}</table>" if body else "<p>None.</p>"


def section(title: str, content: str) -> str:
    return f"<section><h2>{escape(title)}</h2>{content}</section>"


def embedded(title: str, kind: str, data: bytes) -> str:
    return f'<img alt="{escape(title)}" src="data:image/{kind};base64,{base64.b64encode(data).decode()}">'


def listed(warnings: Iterable[str]) -> str:
    items = "".join(f"<li>{escape(warning)}</li>" for warning in warnings)
    return f"<ul>{items}</ul>" if items else ""


def write_html(path: Path, title: str, subtitle: str, body: str) -> None:
    parts = [
        f'<!doctype html><html lang="en"><meta charset="utf-8">{MARK}',
        '<meta name="viewport" content="width=device-width">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{escape(title)}</title><style>{_STYLE}</style>",
        f"<h1>{escape(title)}</h1><p>{escape(subtitle)}</p>{body}</html>\n",
    ]
    path.write_text("".join(parts), encoding="utf-8", errors="replace")
