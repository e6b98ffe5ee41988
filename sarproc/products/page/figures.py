"""The plots of `report.html`, drawn from the report alone as SVG. Matplotlib's import would take a third of a run."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from html import escape
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sarproc.base.numbers import KILOMETRE
from sarproc.datatypes import report

_MOST_CELLS = 400  # More would hide each other.
_MEGAHERTZ = 1e6

BLUE = "#1f77b4"
ORANGE = "#e8720c"
GREEN = "#2ca02c"
RED = "#d62728"
GREY = "#8c8c8c"

# A chart is laid out in pixels from its top left corner.
_WIDTH = 576
_HEIGHT = 346
_LEFT = 72
_RIGHT = 560
_TOP = 36
_BOTTOM = 296
_LETTER_WIDTH = 6.6
_MOST_TICKS = 7
_ROUND_STEPS = (1, 2, 5, 10)  # A step between ticks is one of these times a power of ten.
_LEAST_SPAN = 1e-3  # An axis on which all values are the same spans this much.


@dataclass(frozen=True)
class _Axis:
    low: float
    high: float
    first_pixel: int
    last_pixel: int

    def __call__(self, values: ArrayLike) -> np.ndarray:
        share = (np.asarray(values, float) - self.low) / (self.high - self.low)
        return np.round(self.first_pixel + share * (self.last_pixel - self.first_pixel), 1)

    def ticks(self) -> list[float]:
        least = (self.high - self.low) / _MOST_TICKS
        decade = 10.0 ** math.floor(math.log10(least))
        step = next(factor * decade for factor in _ROUND_STEPS if factor * decade >= least)
        return [index * step for index in range(math.ceil(self.low / step), math.floor(self.high / step) + 1)]


@dataclass
class Chart:
    """Add things in the data's own units; `svg` then scales the axes to hold them. A `name` goes in the legend."""

    x_title: str
    y_title: str
    margins: tuple[float, float] = (0.04, 0.06)  # These shares of the data's span are left at each end of x and y.
    _xs: list[float] = field(default_factory=list)
    _ys: list[float] = field(default_factory=list)
    _drawings: list[Callable[[_Axis, _Axis], str]] = field(default_factory=list)
    _legend: dict[str, str] = field(default_factory=dict)

    def line(
        self, x: ArrayLike, y: ArrayLike, colour: str, name: str, width: float = 1.8, dotted: bool = False
    ) -> None:
        def draw(to_x: _Axis, to_y: _Axis) -> str:
            points = " ".join(f"{a},{b}" for a, b in zip(to_x(x), to_y(y), strict=True))
            dashes = ' stroke-dasharray="2 4"' if dotted else ""
            return f'<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="{width}"{dashes}/>'

        self._add(draw, x, y, colour, name)

    def points(self, x: ArrayLike, y: ArrayLike, errors: ArrayLike, colour: str, name: str) -> None:
        ends = np.array([np.subtract(y, errors), np.add(y, errors)])

        def draw(to_x: _Axis, to_y: _Axis) -> str:
            marks = [
                f'<path d="M{a} {low}V{high}"/><circle cx="{a}" cy="{b}" r="1.8"/>'
                for a, b, low, high in zip(to_x(x), to_y(y), *to_y(ends), strict=True)
            ]
            return f'<g fill="{colour}" stroke="{colour}" opacity="0.6">{"".join(marks)}</g>'

        self._add(draw, x, ends, colour, name)

    def band(self, first: float, last: float, colour: str, name: str) -> None:
        """Shade a span of x, which is a line where its two ends are equal."""

        def draw(to_x: _Axis, to_y: _Axis) -> str:
            left, right = to_x([first, last])
            outline = f"M{left} {_TOP}H{right}V{_BOTTOM}H{left}Z"
            return f'<path d="{outline}" fill="{colour}" fill-opacity="0.1" stroke="{colour}" stroke-dasharray="2 4"/>'

        self._add(draw, [first, last], [], colour, name)

    def label(self, x: float, y: float, words: str, colour: str, anchor: str) -> None:
        """`anchor` says whether the words `start` or `end` at the point."""
        self._drawings.append(
            lambda to_x, to_y: _text(to_x(x), to_y(y), words, anchor, f'fill="{colour}" font-size="11"')
        )

    def svg(self) -> bytes:
        to_x = _Axis(*_limits(self._xs, self.margins[0]), _LEFT, _RIGHT)
        to_y = _Axis(*_limits(self._ys, self.margins[1]), _BOTTOM, _TOP)
        parts = [draw(to_x, to_y) for draw in self._drawings]
        frame = f"M{_LEFT} {_TOP}H{_RIGHT}V{_BOTTOM}H{_LEFT}Z"
        for tick in to_x.ticks():
            frame += f"M{to_x(tick)} {_BOTTOM}v5"
            parts.append(_text(to_x(tick), _BOTTOM + 15, _number(tick), "middle"))
        for tick in to_y.ticks():
            frame += f"M{_LEFT} {to_y(tick)}h-5"
            parts.append(_text(_LEFT - 8, to_y(tick), _number(tick), "end"))
        parts.append(f'<path d="{frame}" fill="none" stroke="black"/>')
        parts.append(_text((_LEFT + _RIGHT) / 2, _HEIGHT - 12, self.x_title, "middle"))
        parts.append(_text(-(_TOP + _BOTTOM) / 2, 10, self.y_title, "middle", 'transform="rotate(-90)"'))
        left = float(_LEFT)
        for name, colour in self._legend.items():
            parts.append(f'<path d="M{left:.0f} {_TOP - 14}h18" stroke="{colour}" stroke-width="3"/>')
            parts.append(_text(left + 23, _TOP - 14, name, "start"))
            left += 36 + _LETTER_WIDTH * len(name)
        size = f'width="{_WIDTH}" height="{_HEIGHT}" viewBox="0 0 {_WIDTH} {_HEIGHT}"'
        font = 'font-family="sans-serif" font-size="12"'
        return f'<svg xmlns="http://www.w3.org/2000/svg" {size} {font}>{"".join(parts)}</svg>'.encode()

    def _add(self, draw: Callable[[_Axis, _Axis], str], x: ArrayLike, y: ArrayLike, colour: str, name: str) -> None:
        self._drawings.append(draw)
        self._xs += np.ravel(x).tolist()
        self._ys += np.ravel(y).tolist()
        self._legend.setdefault(name, colour)


class Figure(NamedTuple):
    title: str
    chart: Chart
    caption: str  # Says what the plot shows, and what a good one looks like.


def draw(found: report.Sections) -> list[Figure]:
    """Draw the plots of a run that has reached the image."""
    spectra = found.spectra
    assert found.doppler and found.beam_lines and found.image
    assert spectra and spectra.range and spectra.azimuth
    drawn = [
        Figure(
            "Doppler centroid",
            _centroid(found.doppler),
            "The centroid is the Doppler frequency at the centre of the beam. In a good plot the measured points"
            " scatter evenly about the line, by little more than their bars.",
        ),
        Figure(
            "Beam and isodoppler lines in signal memory",
            _beam_lines(found.beam_lines),
            "The red lines show when the ground at each range enters, crosses and leaves the beam, and the grey ones"
            " when it has a given Doppler frequency. In a good plot all are smooth and nearly parallel.",
        ),
        Figure(
            "Range spectrum",
            _range_spectrum(spectra.range, found.tones or []),
            "This is the power of the raw echoes at each radio frequency. A good plot is a plateau with steep"
            " sides. A narrow spike is interference, and is marked in red if it was found.",
        ),
        Figure(
            "Azimuth spectrum",
            _azimuth_spectrum(spectra.azimuth, found.image.bandwidth_hz),
            "This is the power of the echoes at each Doppler frequency. A good plot is one even hump, whose top lies"
            " in the middle of the shaded band.",
        ),
    ]
    if found.attitude:
        caption = (
            "The attitude is how the satellite was turned. In a good plot the lines are nearly level, lie within"
            " about a degree of zero and pass through the bars. An angle that could not be measured does no harm."
        )
        drawn.insert(1, Figure("Attitude focused with, and its estimate ± 3σ", _attitude(found.attitude), caption))
    return drawn


def _centroid(doppler: report.Doppler) -> Chart:
    chart = Chart("slant range, km", "Hz")
    cells = doppler.cells
    if cells.centroid_hz:
        some = slice(None, None, len(cells.centroid_hz) // _MOST_CELLS + 1)
        kilometres = np.divide(cells.slant_range_m[some], KILOMETRE)
        chart.points(kilometres, cells.centroid_hz[some], cells.sigma_hz[some], BLUE, "measured cells, ± 1σ")
    chart.line(np.divide(doppler.slant_range_m, KILOMETRE), doppler.centroid_hz, ORANGE, "focused with, at mid scene")
    return chart


def _attitude(attitude: report.AttitudeSection) -> Chart:
    chart = Chart("seconds from the first line", "degrees")
    used = attitude.focused_with
    estimate = attitude.estimate or attitude
    for angle, colour in (("roll", BLUE), ("pitch", ORANGE), ("yaw", GREEN)):
        value, sigma = estimate.angle(angle)
        name = f"{angle} (not measured)" if value is None else angle
        is_assumed = value is None and attitude.source != "given"
        chart.line(used.time_s, getattr(used, f"{angle}_deg"), colour, name, dotted=is_assumed)
        if value is not None and sigma is not None:
            chart.points([np.mean(used.time_s)], [value], [3 * sigma], colour, name)
    return chart


def _beam_lines(beam_lines: report.BeamLines) -> Chart:
    chart = Chart("slant range, km", "seconds from the closest approach", margins=(0.17, 0.12))
    for line in beam_lines.isodoppler:
        kilometres = np.divide(line.slant_range_m, KILOMETRE)
        chart.line(kilometres, line.eta_s, GREY, "isodoppler lines", width=0.8)
        chart.label(kilometres[0], line.eta_s[0], f"{line.value:g} Hz\N{NO-BREAK SPACE}", GREY, "end")
    for line in beam_lines.beam:
        kilometres = np.divide(line.slant_range_m, KILOMETRE)
        chart.line(kilometres, line.eta_s, RED, "beam lines")
        chart.label(kilometres[-1], line.eta_s[-1], f"\N{NO-BREAK SPACE}{line.value:g}°", RED, "start")
    return chart


def _range_spectrum(spectrum: report.RangeSpectrum, tones: list[report.Tone]) -> Chart:
    chart = Chart("baseband frequency, MHz", "dB")
    megahertz = np.divide(spectrum.frequency_hz, _MEGAHERTZ)
    chart.line(megahertz, spectrum.power_db, BLUE, "raw echoes, peak of each few bins", width=1)
    for tone in tones:
        chart.band(tone.frequency_hz / _MEGAHERTZ, tone.frequency_hz / _MEGAHERTZ, RED, "tone")
    return chart


def _azimuth_spectrum(spectrum: report.AzimuthSpectrum, band_hz: float) -> Chart:
    chart = Chart("Doppler from the centroid, Hz", "dB")
    chart.line(spectrum.offset_hz, spectrum.power_db, BLUE, "all ranges")
    chart.band(-band_hz / 2, band_hz / 2, ORANGE, "processed band")
    return chart


def _limits(values: list[float], margin: float) -> tuple[float, float]:
    finite = [value for value in values if value is not None and math.isfinite(value)] or [0.0]
    spare = max(margin * (max(finite) - min(finite)), _LEAST_SPAN / 2)
    return min(finite) - spare, max(finite) + spare


def _number(value: float) -> str:
    return f"{value:.8g}".replace("-", "\N{MINUS SIGN}")


def _text(x: ArrayLike, y: ArrayLike, words: str, anchor: str, style: str = "") -> str:
    return f'<text x="{x!s}" y="{y!s}" dy="0.35em" text-anchor="{anchor}" {style}>{escape(words)}</text>'
