"""`report.html`: one page that needs no other file. All text passes through `escape`."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any

from PIL import Image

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
    head = "".join(f"<th>{escape(title)}</th>" for title in titles)
    body = "".join("<tr>" + "".join(f"<td>{escape(str(cell))}</td>" for cell in row) + "</tr>" for row in rows)
    return f"<table>{f'<tr>{head}</tr>' if head else ''}{body}</table>" if body else "<p>None.</p>"


def _section(title: str, content: str) -> str:
    return f"<section><h2>{escape(title)}</h2>{content}</section>"


def _picture(title: str, kind: str, data: bytes) -> str:
    return _section(
        title, f'<img alt="{escape(title)}" src="data:image/{kind};base64,{base64.b64encode(data).decode()}">'
    )


def _angle(attitude: dict[str, Any], name: str) -> str:
    value, sigma = attitude[f"{name}_deg"], attitude[f"{name}_sigma_deg"]
    if attitude.get("estimate"):
        return f"{value:.3f}° given; from the echoes: {_angle(attitude['estimate'], name)}"
    return "not measurable" if value is None else f"{value:.3f}° ± {sigma:.3f}°"


def summary(report: dict[str, Any]) -> list[tuple[str, str]]:
    """The main facts of a report, in words."""
    rows = [("Sensor", f"{report['sensor']['name']} {report['raw']['polarization'] or ''}".strip())]
    rows.append(
        (
            "Echoes",
            f"{report['raw']['lines']} lines of {report['raw']['samples']} samples from {report['raw']['start_time']}",
        )
    )
    if doppler := report.get("doppler"):
        sure = "given" if doppler["confidence"] is None else f"confidence {doppler['confidence']:.2%}"
        rows.append(
            ("Doppler centroid", f"{doppler['mid_centroid_hz']:.1f} Hz; ambiguity {doppler['ambiguity']}, {sure}")
        )
        rows += [(name.title(), _angle(report["attitude"], name)) for name in ("roll", "pitch", "yaw")]
    if image := report.get("image"):
        rows.append(("SLC", f"{image['lines']} lines of {image['samples']} samples from {image['start_time']}"))
        rows.append(
            (
                "Focused for",
                (
                    f"√Ω {report['sqrt_omega_m_per_s']:.2f} m/s, height {image['height_m']:g} m, band"
                    f" {image['bandwidth_hz']:.0f} Hz"
                ),
            )
        )
    if grid := report.get("map"):
        rows.append(
            ("Map", f"{grid['crs_name']}; {grid['width']} by {grid['height']} pixels of {grid['spacing_m']:g} m")
        )
        rows.append(("Values", f"{grid['scale']}; looks: {grid['looks']}; radiometry: {grid['radiometry']}"))
    if control := report.get("control_points"):
        moved = (
            f"{control['along_track_m']:.1f} m along track, {control['across_track_m']:.1f} m across,"
            f" {control['radial_m']:.1f} m in radius"
        )
        rows.append(("Orbit moved", moved))
    return rows


def write_page(
    path: Path, name: str, report: dict[str, Any], config: str, picture: Image.Image, plots: dict[str, bytes]
) -> None:
    flat, jpeg = Image.new("L", picture.size, 255), io.BytesIO()
    flat.paste(picture.getchannel("L"), mask=picture.getchannel("A"))
    flat.save(jpeg, "JPEG", quality=80)
    warnings = "".join(f"<li>{escape(warning)}</li>" for warning in report["warnings"])
    repairs = [(repair.replace("_", " "), count) for repair, count in report["repairs"].items()]
    cells = [
        _picture("Map", "jpeg", jpeg.getvalue()),
        "<div>" + _section("Summary", _table(summary(report))) + _section("Repairs", _table(repairs)) + "</div>",
        *(_picture(title, "svg+xml", svg) for title, svg in plots.items()),
        _section(
            "Timings", _table((stage.replace("_", " "), f"{s:.2f} s") for stage, s in report["timings_s"].items())
        ),
        _section("Inputs", _table(((file["path"], file["sha256"]) for file in report["inputs"]), ("File", "SHA-256"))),
        _section(
            "Versions",
            _table([("", ", ".join(f"{package} {version}" for package, version in report["versions"].items()))]),
        ),
    ]
    if control := report.get("control_points"):
        rows = [
            (
                p["name"],
                *(
                    "not found" if p[k] is None else f"{p[k]:.1f}"
                    for k in ("along_track_residual_m", "ground_range_residual_m")
                ),
            )
            for p in control["points"]
        ]
        cells.insert(
            2, _section("Control point residuals", _table(rows, ("Point", "Along track, m", "Ground range, m")))
        )
    page = (
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>{escape(name)} · sarproc</title><style>{_STYLE}</style><h1>{escape(name)}</h1><p>sarproc product"
        " report</p>"
        + _section("Warnings", f"<ul>{warnings}</ul>" if warnings else "<p>None.</p>")
        + f'<div class="grid">{"".join(cells)}</div>'
        + f"<h2>Config</h2><details><summary>config.yaml</summary><pre>{escape(config)}</pre></details></html>\n"
    )
    path.write_text(page, encoding="utf-8", errors="replace")
