"""Learning curves."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from jaxbeam.evaluation.curves import Point
from jaxbeam.evaluation.figures import Figures
from jaxbeam.reporting.style import LABELS, legend_below, log_ticks, new_figure, series, styled


@styled()
def plot_curves(
    runs: Mapping[str, Sequence[Point]],
    baselines: Mapping[str, Figures],
    against: str = "probes",
    sir: bool = True,
    changed_at: float | None = None,
) -> Figure:
    """Rate and SIR against probes or readings: the mean over seeds, and their range as a band.

    If the site changed at some cost, the baselines hold from there on.
    """
    shown = ["rate"] + ["sir_avg_median_db"] * sir
    figure = new_figure(1 + 1.3 * len(shown) + 0.08 * (len(runs) + len(baselines)))
    panels = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
    for axes, name in zip(panels, shown, strict=True):
        for index, (label, points) in enumerate(runs.items()):
            points = [point for point in points if point["probes"] > 0]
            cost = [np.mean(point[against]) for point in points]
            values = np.array([point[name] for point in points])
            look = series(index, marker=len(points) < 3)
            axes.plot(cost, values.mean(axis=1), label=LABELS.get(label, label), **look)
            axes.fill_between(
                cost, values.min(axis=1), values.max(axis=1), color=look["color"], alpha=0.2, lw=0
            )
        for index, (label, figures) in enumerate(baselines.items(), start=len(runs)):
            look = {"label": LABELS.get(label, label), "lw": 0.9, **series(index)}
            look["zorder"] = 2 - index / 100  # "DFT, one fan" is often the same as DFT
            if changed_at is None:
                axes.axhline(figures[name], **look)
            else:
                axes.plot(
                    [changed_at, max(cost[-1], 1.2 * changed_at)], [figures[name]] * 2, **look
                )
        if changed_at is not None:
            axes.axvline(changed_at, color="k", lw=0.6, label="The site changes")
        axes.set(xscale="log", ylabel=LABELS[name])
    seeds = values.shape[1]
    panels[0].set_title(f"Mean and range of {seeds} seeds" if seeds > 1 else "One seed")
    log_ticks(panels[-1])
    panels[-1].set_xlabel(LABELS[against])
    legend_below(figure)
    return figure
