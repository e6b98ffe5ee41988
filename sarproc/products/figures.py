"""The plots of `report.html`, drawn from the report alone."""

import io
import threading
from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sarproc.base.numbers import KILOMETRE
from sarproc.datatypes import report

_DRAWING = threading.Lock()  # matplotlib's fonts are shared between threads
_MOST_CELLS = 400  # Chosen: more would hide each other.
_MEGAHERTZ = 1e6  # Derived.


def _centroid(doppler: report.Doppler, axes: Axes) -> None:
    cells = doppler.cells
    if cells.centroid_hz:
        some = slice(None, None, len(cells.centroid_hz) // _MOST_CELLS + 1)
        axes.errorbar(
            np.array(cells.slant_range_m[some]) / KILOMETRE,
            cells.centroid_hz[some],
            cells.sigma_hz[some],
            fmt=".",
            color="C0",
            elinewidth=0.5,
            alpha=0.6,
            label="measured cells, ± 1σ",
        )
    kilometres = np.array(doppler.slant_range_m) / KILOMETRE
    axes.plot(kilometres, doppler.centroid_hz, "C1", label="focused with, at mid scene")
    axes.set(xlabel="slant range, km", ylabel="Hz")


def _attitude(attitude: report.Attitude, axes: Axes) -> None:
    used = attitude.focused_with
    estimate = attitude.estimate or attitude
    for name, colour, history in (
        ("roll", "C0", used.roll_deg),
        ("pitch", "C1", used.pitch_deg),
        ("yaw", "C2", used.yaw_deg),
    ):
        value, sigma = estimate.angle(name)
        style = "-" if value is not None or attitude.source == "given" else ":"
        axes.plot(used.time_s, history, style, color=colour, label=f"{name} (not measured)" if value is None else name)
        if value is not None and sigma is not None:
            axes.errorbar(np.mean(used.time_s), value, 3 * sigma, fmt="o", color=colour, capsize=4)
    axes.set(xlabel="seconds from the first line", ylabel="degrees")


def _beam_lines(beam_lines: report.BeamLines, axes: Axes) -> None:
    def draw_family(name: str, lines: list[report.SignalMemoryLine], unit: str, end: int, **style: object) -> None:
        """Each line is labelled at its near `end`, 0, or its far one, −1."""
        for index, line in enumerate(lines):
            kilometres = np.array(line.slant_range_m) / KILOMETRE
            (drawn,) = axes.plot(kilometres, line.eta_s, label=None if index else f"{name} lines")
            drawn.set(**style)
            axes.annotate(
                f" {line.value:g}{unit} ",
                (kilometres[end], line.eta_s[end]),
                fontsize=8,
                va="center",
                ha="left" if end else "right",
                color=drawn.get_color(),
            )

    draw_family("isodoppler", beam_lines.isodoppler, " Hz", 0, color="0.6", linewidth=0.7)
    draw_family("beam", beam_lines.beam, "°", -1, color="C3")
    axes.margins(x=0.17, y=0.12)
    axes.set(xlabel="slant range, km", ylabel="η, seconds from zero Doppler")


def _range_spectrum(spectrum: report.RangeSpectrum, tones: list[report.Tone], axes: Axes) -> None:
    megahertz = np.array(spectrum.frequency_hz) / _MEGAHERTZ
    axes.plot(megahertz, spectrum.power_db, linewidth=0.8, label="raw echoes, peak of each few bins")
    for index, tone in enumerate(tones):
        label = None if index else "tone"
        axes.axvline(tone.frequency_hz / _MEGAHERTZ, color="C3", linestyle=":", linewidth=0.8, label=label)
    axes.set(xlabel="baseband frequency, MHz", ylabel="dB")


def _azimuth_spectrum(spectrum: report.AzimuthSpectrum, band_hz: float, axes: Axes) -> None:
    axes.plot(spectrum.offset_hz, spectrum.power_db, label="all ranges")
    axes.axvspan(-band_hz / 2, band_hz / 2, color="C1", alpha=0.12, label="processed band")
    axes.set(xlabel="Doppler from the centroid, Hz", ylabel="dB")


def _svg(plot: Callable[[Axes], None]) -> bytes:
    figure = Figure((6, 3.6))
    axes = figure.add_axes((0.13, 0.14, 0.85, 0.75))
    plot(axes)
    axes.ticklabel_format(useOffset=False)
    axes.locator_params(nbins=6)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize=9, borderaxespad=0.1)
    svg = io.BytesIO()
    figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None, "Type": None, "Format": None})
    return svg.getvalue()


def draw(found: report.Sections) -> dict[str, bytes]:
    """SVG by title, for a run that has reached the image."""
    spectra = found.spectra
    assert found.doppler and found.attitude and found.beam_lines and found.image
    assert spectra and spectra.range and spectra.azimuth
    plots = {
        "Doppler centroid": partial(_centroid, found.doppler),
        "Attitude focused with, and its estimate ± 3σ": partial(_attitude, found.attitude),
        "Beam and isodoppler lines in signal memory": partial(_beam_lines, found.beam_lines),
        "Range spectrum": partial(_range_spectrum, spectra.range, found.tones or []),
        "Azimuth spectrum": partial(_azimuth_spectrum, spectra.azimuth, found.image.bandwidth_hz),
    }
    with _DRAWING:
        return {title: _svg(plot) for title, plot in plots.items()}
