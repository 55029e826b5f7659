"""Beam patterns as half dials, in dB. They share plain axes, as polar ones take 60 ms each."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxbeam.evaluation.patterns import Patterns
from jaxbeam.reporting.style import BLUE, COLUMN, GREEN, VERMILLION, legend_below, styled

_RANGE_DB = 50
_RINGS_DB = (40, 20)  # below the outer one
_ARC = np.linspace(-90, 90, 61)
_GAP = np.full((2, 1), np.nan)


@styled()
def plot_beams(patterns: Patterns, titles: Mapping[int, str]) -> Figure:
    """The beams that have titles, large, one above the other."""
    pitch, spokes, top = 2.05, (60, 30, 0, -30, -60), _top_db(patterns)
    (figure, axes), lines = _canvas(0.35 + pitch * len(titles), patterns.partial), []
    for row, (beam, title) in enumerate(titles.items(), start=1):
        dial = _Dial(axes, COLUMN / 2, 0.6 + pitch * (len(titles) - row), 0.41 * COLUMN)
        lines.append(dial.lines(patterns, beam, spokes))
        dial.write(title + _elevation(patterns, beam), 0, 1.19, size=8)
        for angle in spokes:
            dial.write(f"{angle}°", angle, 1.07)
        for below in (*_RINGS_DB, 0):
            x, y = dial.place(-90, 1 - below / _RANGE_DB)
            axes.text(x, y - 0.05, f"{top - below} dB", size=7, ha="center", va="top")
    _draw(axes, lines, patterns.partial, width=0.9)
    legend_below(figure, columns=3 - patterns.partial)
    return figure


@styled()
def plot_beam_sheet(bs: int, patterns: Patterns) -> Figure:
    """All of one BS's beams, from left to right."""
    beams, top = len(patterns.gain_db), _top_db(patterns)
    columns = min(beams, 4)
    rows, width = math.ceil(beams / columns), COLUMN / columns
    pitch = 0.47 * width + 0.22
    (figure, axes), lines = _canvas(0.8 + rows * pitch, patterns.partial), []
    for place, beam in enumerate(np.argsort(-patterns.main_lobe_deg, kind="stable").tolist()):
        row, column = divmod(place, columns)
        dial = _Dial(axes, (column + 0.5) * width, 0.35 + (rows - 1 - row) * pitch, 0.47 * width)
        lines.append(dial.lines(patterns, beam, (45, 0, -45)))
        title = f"{beam}: {patterns.main_lobe_deg[beam]:+.0f}°{_elevation(patterns, beam)}"
        dial.write(title, 0, 1 + 0.08 / dial.radius)
    _draw(axes, lines, patterns.partial, width=0.6)
    figure.suptitle(
        f"BS {bs}, by beam and main lobe\n"
        f"Gain from {top - _RANGE_DB} to {top} dB; rings 20 dB apart",
        size=8,
        y=1 - 0.04 / figure.get_figheight(),
    )
    legend_below(figure, columns=3 - patterns.partial)
    return figure


def pattern_data(patterns: Mapping[int, Patterns]) -> dict[str, np.ndarray]:
    """The arrays behind these plots, keyed `bsK_FIELD`."""
    return {f"bs{k}_{name}": value for k, p in patterns.items() for name, value in vars(p).items()}


@dataclass(frozen=True)
class _Dial:
    """Its centre and radius are in inches. Broadside is up, and positive angles are to the left."""

    axes: Axes
    x: float
    y: float
    radius: float

    def place(self, angle_deg: Any, share: Any) -> tuple[Any, Any]:
        reach, angle = self.radius * np.asarray(share), np.radians(angle_deg)
        return self.x - reach * np.sin(angle), self.y + reach * np.cos(angle)

    def write(self, text: str, angle_deg: float, share: float, size: int = 7) -> None:
        self.axes.text(*self.place(angle_deg, share), text, size=size, ha="center", va="center")

    def lines(self, patterns: Patterns, beam: int, spokes: Sequence[int]) -> dict[str, list[Any]]:
        """The x and y of each line, by kind."""
        top = _top_db(patterns)
        horizon, lobe, leaks = (
            np.clip(1 + (gains[beam] - top) / _RANGE_DB, 0, 1)
            for gains in (patterns.gain_db, patterns.lobe_gain_db, patterns.interference_gain_db)
        )
        rings = [self.place(_ARC, 1 - below / _RANGE_DB) for below in _RINGS_DB]
        return {
            "grid": rings + self._rays(spokes),
            "rim": [self.place([*_ARC, _ARC[0]], 1)],
            "gain": [self.place(patterns.angles_deg, lobe)],
            "horizon": [self.place(patterns.angles_deg, horizon)] * patterns.partial,
            "lobe": self._rays([patterns.main_lobe_deg[beam]]),
            "interference": self._rays(patterns.interference_deg),
            "leak": [self.place(patterns.interference_deg, leaks)]
            * (patterns.partial and leaks.size > 0),
        }

    def _rays(self, angles_deg: Any) -> list[Any]:
        return [self.place(angle, [0, 1]) for angle in angles_deg]


def _draw(axes: Axes, dials: Sequence[Mapping[str, list[Any]]], tall: bool, width: float) -> None:
    """All the lines of a kind as one, with gaps, which is much quicker than each on its own."""
    looks: dict[str, Any] = {
        "grid": {"color": "#DDDDDD", "lw": 0.5},
        "rim": {"color": "k", "lw": 0.5},
        "gain": {"color": "k", "lw": width, "label": "Gain" + " at the lobe's elevation" * tall},
        "horizon": {"color": GREEN, "lw": width + 0.2, "label": "Gain on the horizon"},
        "lobe": {"ls": "--", "color": BLUE, "lw": width + 0.2, "label": "Main lobe"},
        "interference": {
            "ls": ":",
            "color": VERMILLION,
            "lw": width + 0.5,
            "label": "Interference",
        },
        "leak": {"ls": "", "marker": "o", "ms": 3, "color": VERMILLION, "label": "Gain towards it"},
    }
    for kind, look in looks.items():
        if lines := [np.append(line, _GAP, axis=1) for dial in dials for line in dial[kind]]:
            axes.plot(*np.hstack(lines), **look)


def _elevation(patterns: Patterns, beam: int) -> str:
    up = patterns.lobe_elevation_deg[beam]
    return f", {'↑' if up > 0 else '↓'}{abs(up)}°" if up else ""


def _top_db(patterns: Patterns) -> int:
    return 5 * math.ceil(patterns.lobe_gain_db.max() / 5)


def _canvas(height: float, long_legend: bool) -> tuple[Figure, Axes]:
    """Axes that fill the figure, in inches. A legend's further rows lie below 0."""
    below = 0.3 * long_legend
    fixed: Any = "none"  # matplotlib's stubs lack it. Set afterwards, it costs a second draw
    figure = Figure(figsize=(COLUMN, below + height), layout=fixed)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, COLUMN), ylim=(-below, height))
    axes.set_axis_off()
    return figure, axes
