"""A small line chart as SVG. Importing matplotlib would take a third of a small scene's whole run."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from html import escape

import numpy as np
from numpy.typing import ArrayLike

BLUE = "#1f77b4"
ORANGE = "#e8720c"
GREEN = "#2ca02c"
RED = "#d62728"
GREY = "#8c8c8c"

# Chosen: the layout, in the picture's pixels from its top left corner.
_WIDTH = 576
_HEIGHT = 346
_LEFT = 72
_RIGHT = 560
_TOP = 36
_BOTTOM = 296
_LETTER_WIDTH = 6.6
_MOST_TICKS = 7  # Chosen.
_ROUND_STEPS = (1, 2, 5, 10)  # Chosen: times a power of ten.
_LEAST_SPAN = 1e-3  # Chosen: of an axis on which all values are the same.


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
    margins: tuple[float, float] = (0.04, 0.06)  # shares of the data's span, at each end of x and of y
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
        """With bars from y − error to y + error."""
        ends = np.array([np.subtract(y, errors), np.add(y, errors)])

        def draw(to_x: _Axis, to_y: _Axis) -> str:
            marks = [
                f'<path d="M{a} {low}V{high}"/><circle cx="{a}" cy="{b}" r="1.8"/>'
                for a, b, low, high in zip(to_x(x), to_y(y), *to_y(ends), strict=True)
            ]
            return f'<g fill="{colour}" stroke="{colour}" opacity="0.6">{"".join(marks)}</g>'

        self._add(draw, x, ends, colour, name)

    def band(self, first: float, last: float, colour: str, name: str) -> None:
        """A shaded span of x, which is a line where the two are equal."""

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


def _limits(values: list[float], margin: float) -> tuple[float, float]:
    finite = [value for value in values if value is not None and math.isfinite(value)] or [0.0]
    spare = max(margin * (max(finite) - min(finite)), _LEAST_SPAN / 2)
    return min(finite) - spare, max(finite) + spare


def _number(value: float) -> str:
    return f"{value:.8g}".replace("-", "\N{MINUS SIGN}")


def _text(x: ArrayLike, y: ArrayLike, words: str, anchor: str, style: str = "") -> str:
    return f'<text x="{x!s}" y="{y!s}" dy="0.35em" text-anchor="{anchor}" {style}>{escape(words)}</text>'
