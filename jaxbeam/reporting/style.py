"""One look for every plot: readable at a journal column's width, and safe for colour-blindness."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter, StrMethodFormatter

from jaxbeam.files import atomic_write, write_npz

COLUMN = 3.5  # inches
# Okabe and Ito's palette. Series also differ in dash or marker, for print.
BLUE, VERMILLION, GREEN, ORANGE, PURPLE, SKY = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
)
COLOURS = (BLUE, VERMILLION, GREEN, ORANGE, PURPLE, SKY, "#000000", "#999999")
DASHES = ("-", "--", "-.", ":")
MARKERS = "osD^vPX*"
LABELS = {
    "rate": "Rate (bit/s/Hz)",
    "rate_upper_bound": "Rate bound (bit/s/Hz)",
    "sir_avg_median_db": "Median SIR (dB)",
    "sir_min_median_db": "Median minimum SIR (dB)",
    "share_above_80db": "Share of users above 80 dB",
    "gain_vs_egc_db": "Gain against EGC (dB)",
    "worst_bs_rate": "Worst BS (bit/s/Hz)",
    "probes": "Probes per beam",
    "readings": "Readings per beam",
    "readings_per_bs": "All readings per BS, sweeps included",
    "learned": "Learned",
    "beamsteering": "Beamsteering",
    "dft": "DFT",
    "dft_unquantized": "DFT, unquantized",
    "dft_one_fan": "DFT, one fan",
    "tr38858": "TR 38.858, 12 beams",
}
_SETTINGS: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 7,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "legend.frameon": False,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.grid": True,
    "grid.color": "#DDDDDD",
    "grid.linewidth": 0.5,
    "axes.axisbelow": True,
    "lines.linewidth": 1.3,
    "lines.markersize": 3.5,
    "pdf.fonttype": 42,
}
_WRITING: Any = {"png": {"pil_kwargs": {"compress_level": 3}}}  # as small, in half the time


@contextmanager
def styled() -> Iterator[None]:
    """A context, or decorator, in which figures take the project's style."""
    with matplotlib.rc_context(_SETTINGS):
        yield


def new_figure(height: float, width: float = COLUMN) -> Figure:
    """A figure outside pyplot, so that it needs no display and is freed like any object."""
    return Figure(figsize=(width, height), layout="constrained")


def series(index: int, marker: bool = False) -> dict[str, Any]:
    """Line settings for the index-th series of a plot."""
    shifted = index + index // len(COLOURS)  # a colour comes back with another dash and marker
    look = {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[shifted % len(DASHES)]}
    return {**look, "marker": MARKERS[shifted % len(MARKERS)]} if marker else look


def log_ticks(axes: Axes) -> None:
    """Plain numbers on a logarithmic x axis, few enough not to collide."""
    low, high = axes.get_xlim()
    axes.xaxis.set_major_locator(LogLocator(subs=(1,) if high > 50 * low else (1, 2, 5)))
    plain = StrMethodFormatter("{x:,.10g}")
    axes.xaxis.set_major_formatter(EngFormatter(sep="") if high > 3e5 else plain)
    axes.xaxis.set_minor_formatter(NullFormatter())


def legend_below(figure: Figure, columns: int = 2) -> None:
    """One legend under all panels, with each label once."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)


@styled()
def save_figure(
    figure: Figure,
    stem: Path,
    formats: Sequence[str] = ("png", "pdf"),
    data: Mapping[str, Any] | None = None,
) -> None:
    """Write STEM.png and so on, and the plotted data as STEM.npz."""
    for extension in formats:
        with atomic_write(f"{stem}.{extension}") as stream:
            figure.savefig(stream, format=extension, dpi=250, **_WRITING.get(extension, {}))
    if data is not None:
        write_npz(f"{stem}.npz", data)
