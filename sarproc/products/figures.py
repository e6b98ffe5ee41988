"""The plots of `report.html`, drawn from the report alone."""

import io
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

Report = dict[str, Any]
_DRAWING = threading.Lock()  # matplotlib's fonts are shared between threads


def _centroid(axes: Axes, report: Report) -> None:
    doppler = report["doppler"]
    cells = {name: np.array(values) for name, values in doppler["cells"].items()}
    if len(cells["centroid_hz"]):
        some = slice(None, None, len(cells["centroid_hz"]) // 400 + 1)
        x, y, error = (cells[name][some] for name in ("slant_range_m", "centroid_hz", "sigma_hz"))
        axes.errorbar(x / 1e3, y, error, fmt=".", color="C0", elinewidth=0.5, alpha=0.6, label="measured cells, ± 1σ")
    axes.plot(
        np.array(doppler["slant_range_m"]) / 1e3, doppler["centroid_hz"], "C1", label="focused with, at mid scene"
    )
    axes.set(xlabel="slant range, km", ylabel="Hz")


def _attitude(axes: Axes, report: Report) -> None:
    attitude = report["attitude"]
    used, estimate = attitude["focused_with"], attitude.get("estimate") or attitude
    seconds = np.array(used["time_s"])
    for index, name in enumerate(("roll", "pitch", "yaw")):
        measured = estimate[f"{name}_deg"] is not None
        label = name if measured else f"{name} (not measured)"
        axes.plot(
            seconds,
            used[f"{name}_deg"],
            "-" if measured or attitude["source"] == "given" else ":",
            color=f"C{index}",
            label=label,
        )
        if measured:
            axes.errorbar(
                seconds.mean(),
                estimate[f"{name}_deg"],
                3 * estimate[f"{name}_sigma_deg"],
                fmt="o",
                color=f"C{index}",
                capsize=4,
            )
    axes.set(xlabel="seconds from the first line", ylabel="degrees")


def _beam_lines(axes: Axes, report: Report) -> None:
    lines = report["beam_lines"]
    for group, style, unit in (
        ("isodoppler", {"color": "0.6", "linewidth": 0.7}, " Hz"),
        ("beam", {"color": "C3"}, "°"),
    ):
        for index, line in enumerate(lines[group]):
            km = np.array(line["slant_range_m"]) / 1e3
            axes.plot(km, line["eta_s"], label=None if index else f"{group} lines", **style)
            end = -1 if group == "beam" else 0
            axes.annotate(
                f" {line['value']:g}{unit} ",
                (km[end], line["eta_s"][end]),
                fontsize=8,
                va="center",
                ha="left" if end else "right",
                color=style["color"],
            )
    axes.margins(x=0.17, y=0.12)
    axes.set(xlabel="slant range, km", ylabel="η, seconds from zero Doppler")


def _range_spectrum(axes: Axes, report: Report) -> None:
    spectrum = report["spectra"]["range"]
    axes.plot(
        np.array(spectrum["frequency_hz"]) / 1e6,
        spectrum["power_db"],
        linewidth=0.8,
        label="raw echoes, peak of each few bins",
    )
    for index, tone in enumerate(report["tones"]):
        axes.axvline(
            tone["frequency_hz"] / 1e6, color="C3", linestyle=":", linewidth=0.8, label=None if index else "tone"
        )
    axes.set(xlabel="baseband frequency, MHz", ylabel="dB")


def _azimuth_spectrum(axes: Axes, report: Report) -> None:
    spectrum, band = report["spectra"]["azimuth"], report["image"]["bandwidth_hz"]
    axes.plot(spectrum["offset_hz"], spectrum["power_db"], label="all ranges")
    axes.axvspan(-band / 2, band / 2, color="C1", alpha=0.12, label="processed band")
    axes.set(xlabel="Doppler from the centroid, Hz", ylabel="dB")


_PLOTS: dict[str, Callable[[Axes, Report], None]] = {
    "Doppler centroid": _centroid,
    "Attitude focused with, and its estimate ± 3σ": _attitude,
    "Beam and isodoppler lines in signal memory": _beam_lines,
    "Range spectrum": _range_spectrum,
    "Azimuth spectrum": _azimuth_spectrum,
}


def draw(report: Report) -> dict[str, bytes]:
    """SVG by title."""
    drawn = {}
    with _DRAWING:
        for title, plot in _PLOTS.items():
            figure, svg = Figure((6, 3.6)), io.BytesIO()
            axes = figure.add_axes((0.13, 0.14, 0.85, 0.75))
            plot(axes, report)
            axes.ticklabel_format(useOffset=False)
            axes.locator_params(nbins=6)
            axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize=9, borderaxespad=0.1)
            figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None, "Type": None, "Format": None})
            drawn[title] = svg.getvalue()
    return drawn
