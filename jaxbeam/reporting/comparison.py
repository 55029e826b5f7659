"""The plot, table and data of `jaxbeam compare`."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxbeam.evaluation.curves import CURVE_USERS, Point
from jaxbeam.reporting.style import (
    LABELS,
    legend_below,
    log_ticks,
    new_figure,
    save_figure,
    series,
    styled,
)
from jaxbeam.reporting.tables import text_table, with_spread, write_csv

_COSTS = ("probes", "readings_per_bs")
_MAX_COLUMNS = 4
_NAMES = {
    **LABELS,
    "surrogate": "Surrogate",
    "ddpg": "DDPG (the paper's)",
    "local_search": "Local search",
    "steer": "Shifted steering (after STEER)",
    "known_channel": "Known-channel search (centralized yardstick)",
}
_YARDSTICK_LOOKS = {
    "known_channel": ("#000000", (0, (6, 2))),
    "dft_unquantized": ("#777777", (0, (4, 1.5, 1, 1.5))),
    "dft_one_fan": ("#777777", (0, (2, 2))),
    "tr38858": ("#777777", (0, (6, 3))),
    "dft": ("#777777", (0, (1, 1.5))),
    "beamsteering": ("#999999", "-"),
}


@dataclass(frozen=True)
class SiteResults:
    curves: Mapping[str, Sequence[Point]]  # by learner
    yardsticks: Mapping[str, float]  # rates, on the same users as the curves


def write_comparison(folder: Path, results: Mapping[str, SiteResults]) -> None:
    rows: list[dict[str, object]] = []
    for site, result in results.items():
        for agent, points in result.curves.items():
            rows += (
                {"site": site, "method": agent, "repeat": repeat, "probes": point["probes"]}
                | {name: point[name][repeat] for name in ("readings", "rate", "readings_per_bs")}
                for point in points
                for repeat in range(len(point["rate"]))
            )
        rows += ({"site": site, "method": name, "rate": r} for name, r in result.yardsticks.items())
    write_csv(folder / "comparison.csv", rows)
    save_figure(plot_comparison(results), folder / "comparison")


def comparison_table(results: Mapping[str, SiteResults]) -> str:
    """Final rates: the mean and standard deviation over seeds."""
    rows = []
    for site, result in results.items():
        for agent, (*_, last) in result.curves.items():
            rates = np.array(last["rate"])
            rate = with_spread(rates.mean(), rates.std(), ".2f", len(rates) > 1)
            costs = f"{last['probes']:,}", f"{max(last['readings_per_bs']):,}"
            rows.append([site, agent, *costs, rate])
        rows += ([site, name, "", "", f"{rate:.2f}"] for name, rate in result.yardsticks.items())
    table = text_table(["site", "method", "probes", "readings a BS", "rate (bit/s/Hz)"], rows)
    return (
        f"{table}\nRates are for at most {CURVE_USERS:,} users a BS. Each run's own table has all."
    )


@styled()
def plot_comparison(results: Mapping[str, SiteResults]) -> Figure:
    """A column for each site: rate against probes above, and against all readings below."""
    blocks = -(-len(results) // _MAX_COLUMNS)
    columns = -(-len(results) // blocks)
    figure = new_figure(3.7 * blocks + 0.8, max(2.9 * columns, 4.6))
    panels = figure.subplots(2 * blocks, columns, sharey=True, squeeze=False)
    places = panels.reshape(blocks, 2, columns).swapaxes(1, 2).reshape(-1, 2)
    for (site, result), pair in zip(results.items(), places, strict=False):
        pair[0].set_title(textwrap.fill(Path(site).name if site.endswith(".npz") else site, 36))
        for axes, cost in zip(pair, _COSTS, strict=True):
            _draw(axes, result, cost)
    for unused in places[len(results) :].flat:
        unused.remove()
    for axes in panels[:, 0]:
        axes.set(ylabel=LABELS["rate"], ylim=(0, None))
    seeds = {len(points[0]["rate"]) for r in results.values() for points in r.curves.values()}
    counts = " or ".join(map(str, sorted(seeds)))
    figure.suptitle("One seed" if seeds == {1} else f"Mean and range of {counts} seeds")
    legend_below(figure, max(2, columns))
    return figure


def _label(entry: str) -> str:
    name, _, overrides = entry.partition(" ")
    return ", ".join(filter(None, [_NAMES.get(name, name), overrides]))


def _draw(axes: Axes, result: SiteResults, cost: str) -> None:
    for index, (agent, points) in enumerate(result.curves.items()):
        points = [point for point in points if point["probes"] > 0]
        spent = [np.mean(point[cost]) for point in points]
        rates = np.array([point["rate"] for point in points])
        look = series(index, marker=len(points) < 3)
        axes.plot(spent, rates.mean(axis=1), label=_label(agent), zorder=3, **look)
        axes.fill_between(spent, rates.min(axis=1), rates.max(axis=1), fc=look["color"], alpha=0.2)
    for name, (colour, dashes) in _YARDSTICK_LOOKS.items():
        if name in result.yardsticks:
            axes.axhline(result.yardsticks[name], c=colour, ls=dashes, lw=0.8, label=_NAMES[name])
    axes.set(xscale="log", xlabel=LABELS[cost])
    log_ticks(axes)
