"""Beam patterns as polar plots, in dB."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jaxbeam.evaluation.patterns import Patterns
from jaxbeam.reporting.style import BLUE, VERMILLION, legend_below, new_figure, styled

_RANGE_DB = 50


@styled()
def plot_beams(patterns: Patterns, titles: Mapping[int, str]) -> Figure:
    """The beams that have titles, large, one above the other."""
    figure = new_figure(0.55 + 2.05 * len(titles))
    for row, (beam, title) in enumerate(titles.items()):
        axes: Any = figure.add_subplot(len(titles), 1, row + 1, projection="polar")
        top = _draw(axes, patterns, beam)
        axes.set_thetagrids([60, 30, 0, -30, -60])
        axes.set_rticks([top - 40, top - 20, top], [f"{top - d} dB" for d in (40, 20, 0)])
        axes.tick_params(axis="x", pad=-1)
        axes.set_title(title, y=0.81)
    _fill_rows(figure, len(titles), 1, bottom=0.5)
    return figure


@styled()
def plot_beam_sheet(bs: int, patterns: Patterns) -> Figure:
    """All of one BS's beams, from left to right."""
    beams = len(patterns.gain_db)
    columns = min(beams, 4)
    rows = math.ceil(beams / columns)
    figure = new_figure(0.85 + rows * 2.5 / columns)
    for place, beam in enumerate(np.argsort(-patterns.main_lobe_deg, kind="stable")):
        axes: Any = figure.add_subplot(rows, columns, place + 1, projection="polar")
        top = _draw(axes, patterns, int(beam), width=0.6)
        axes.set_thetagrids([45, 0, -45], [""] * 3)
        axes.set_rticks([top - 40, top - 20], [""] * 2)
        axes.set_title(f"{beam}: {patterns.main_lobe_deg[beam]:+.0f}°", size=7, y=0.72)
    figure.suptitle(
        f"BS {bs}, by beam and main lobe\n"
        f"Gain from {top - _RANGE_DB} to {top} dB; rings 20 dB apart",
        size=8,
        y=1 - 0.04 / figure.get_figheight(),
    )
    _fill_rows(figure, rows, columns, bottom=0.35, top=0.45, size=0.94)
    return figure


def pattern_data(patterns: Mapping[int, Patterns]) -> dict[str, np.ndarray]:
    """The arrays behind these plots, keyed `bsK_FIELD`."""
    return {f"bs{k}_{name}": value for k, p in patterns.items() for name, value in vars(p).items()}


def _draw(axes: Any, patterns: Patterns, beam: int, width: float = 0.9) -> int:
    """One pattern with its marks. Returns the outer ring's level in dB."""
    top = 5 * math.ceil(patterns.gain_db.max() / 5)
    span = (top - _RANGE_DB, top)
    gain = np.maximum(patterns.gain_db[beam], span[0])
    axes.plot(np.radians(patterns.angles_deg), gain, "k", lw=width, label="Gain")
    lobe = np.radians(patterns.main_lobe_deg[beam])
    axes.plot([lobe] * 2, span, "--", color=BLUE, lw=width + 0.2, label="Main lobe")
    for angle in np.radians(patterns.interference_deg):
        axes.plot([angle] * 2, span, ":", color=VERMILLION, lw=width + 0.5, label="Interference")
    axes.set(theta_zero_location="N", thetamin=-90, thetamax=90, ylim=span)
    axes.spines[:].set_linewidth(0.5)
    return top


def _fill_rows(
    figure: Figure, rows: int, columns: int, bottom: float, top: float = 0, size: float = 0.84
) -> None:
    """Place panels by hand: a layout engine would keep the empty half of each circle."""
    legend_below(figure, columns=3)
    figure.set_layout_engine("none")
    width, height = figure.get_size_inches()
    diameter, pitch = size * width / columns, (height - bottom - top) / rows
    for axes in figure.axes:
        place: Any = axes.get_subplotspec()
        row, column = divmod(place.num1, columns)
        left = (column + 0.5) * width / columns - diameter / 2
        base = height - top - (row + 1) * pitch + 0.05 - diameter / 4
        axes.set_position((left / width, base / height, diameter / width, diameter / height))
