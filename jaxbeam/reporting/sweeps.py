"""A sweep's runs as one table and one plot."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxbeam.evaluation.figures import FAIRNESS, FIGURES
from jaxbeam.reporting.style import LABELS, legend_below, new_figure, series, styled
from jaxbeam.reporting.tables import text_table, with_spread

_AXIS_LABELS = {
    "site.turn_deg": "Turn of each array from broadside (degrees)",
    "bits": "Phase-shifter bits",
    "antennas": "Antennas at each BS",
    "bs": "Base stations",
    "probes": LABELS["probes"],
    "measure.P": "Muted readings in a probe, P",
    "agent.reward": "Reward",
    "neighbours.mode": "Neighbours during learning",
    "sharing.reuse": "Whose muted readings a beam reuses",
    "readings_per_beam": "Readings per beam\n(thousands)",
}
_SHOWN = ("rate", "sir_avg_median_db")
_HEADINGS = {
    "rate": "rate (bit/s/Hz)",
    "worst_bs_rate": "worst BS",
    "sir_avg_median_db": "SIR avg (dB)",
}
_FIXED = "against_fixed_neighbours"
_LIKE_COST = 1.05  # of the dearest run over the cheapest
_LEGEND_WIDTH, _AXIS_WIDTH = 50, 45  # letters
_BASELINE_MARKERS = {"beamsteering": "x", "dft": "+", "dft_one_fan": "1", "tr38858": "2"}


@dataclass(frozen=True)
class SweptRun:
    folder: Path
    values: dict[str, str]  # of the overrides that differ between the runs
    metrics: dict[str, Any]

    @property
    def label(self) -> str:
        return " ".join(f"{key}={value}" for key, value in self.values.items()) or self.folder.name

    def per_seed(self, name: str) -> list[float]:
        if name == "readings_per_beam":
            return [readings / 1000 for readings in self.metrics["curves"][-1]["readings"]]
        return [seed[name] for seed in self.metrics["per_seed"]]


_Series = dict[float, list[SweptRun]]  # by their places on the x axis


def sweep_rows(runs: Sequence[SweptRun]) -> list[dict[str, Any]]:
    """One row a run: its overrides, each figure with its spread, its cost and the baselines."""
    rows = []
    for run in runs:
        metrics = run.metrics
        row = {"run": run.folder.name, **run.values, "seed_count": len(metrics["per_seed"])}
        for name in FIGURES:
            row |= {name: metrics[name], f"{name}_std": metrics["std"][name]}
        row |= {name: metrics[name] for name in ("probes_per_beam", "readings_per_beam")}
        for name in FAIRNESS:  # runs of format version 1 lack these, and the count below
            row |= {name: metrics.get(name), f"{name}_std": metrics["std"].get(name)}
        row["readings_per_bs"] = metrics.get("readings_per_bs")
        for codebook, figures in metrics["baselines"].items():
            row |= {f"{codebook}_{name}": figures[name] for name in _SHOWN}
        if fixed := metrics.get(_FIXED):
            row |= {f"{_FIXED}_{name}": fixed[name] for name in _SHOWN}
            row |= {f"{_FIXED}_{name}_std": fixed["std"][name] for name in _SHOWN}
            row |= {f"{_FIXED}_{k}_rate": other["rate"] for k, other in fixed["baselines"].items()}
        rows.append(row)
    return rows


def figures_of(runs: Sequence[SweptRun]) -> list[str]:
    """Those to show. Runs of format version 1 lack the worst BS's rate."""
    return [name for name in _HEADINGS if all(name in run.metrics for run in runs)]


def sweep_table(runs: Sequence[SweptRun]) -> str:
    rows, shown = sweep_rows(runs), _baselines_of(runs)
    names = ["DFT" if name == "dft" else name for name in shown]
    columns = {name: _HEADINGS[name] for name in figures_of(runs)}
    columns |= {f"{key}_rate": f"{name} rate" for key, name in zip(shown, names, strict=True)}
    costs = [row["readings_per_beam"] for row in rows]
    if max(costs) > _LIKE_COST * min(costs):
        columns["readings_per_beam"] = "readings a beam"
    if any(f"{_FIXED}_rate" in row for row in rows):
        columns[f"{_FIXED}_rate"] = "against fixed neighbours: rate"
        columns |= {f"{_FIXED}_{key}_rate": name for key, name in zip(shown, names, strict=True)}

    def cell(row: dict[str, Any], key: str) -> str:
        spread, spec = row.get(f"{key}_std"), ".1f" if key.endswith("_db") else ".2f"
        spec = ",.0f" if key == "readings_per_beam" else spec
        several = spread is not None and row["seed_count"] > 1
        return with_spread(row[key], spread or 0, spec, several) if key in row else ""

    lines = [
        [run.label, row["seed_count"], *(cell(row, key) for key in columns)]
        for run, row in zip(runs, rows, strict=True)
    ]
    return text_table(["run", "seeds", *columns.values()], lines)


@styled()
def plot_sweep(runs: Sequence[SweptRun], shown: Sequence[str] = _SHOWN) -> Figure:
    """Figures against the override with the most values; the others make the series.

    Runs that differ only in their seeds make one point.
    """
    keys = [key for key in runs[0].values if key != "seed"] or list(runs[0].values)
    x_key = max(keys, key=lambda key: len({run.values[key] for run in runs}), default="run")
    ticks = list(dict.fromkeys(run.values.get(x_key, run.folder.name) for run in runs))
    positions, scale = _positions(ticks, ordered=x_key != "seed")
    groups: dict[str, _Series] = {}
    for run in runs:
        rest = " ".join(f"{key}={run.values[key]}" for key in keys if key != x_key)
        points = groups.setdefault(textwrap.fill(rest, _LEGEND_WIDTH) or "Learned", {})
        place = positions[ticks.index(run.values.get(x_key, run.folder.name))]
        points.setdefault(place, []).append(run)

    figure = new_figure(0.9 + 1.45 * len(shown) + 0.12 * sum(1 + g.count("\n") for g in groups))
    panels = figure.subplots(len(shown), sharex=True)
    unit = min((x for x in positions if x > 0), default=1)
    joined = {} if scale else {"linestyle": ""}
    for axes, name in zip(panels, shown, strict=True):
        for index, (label, points) in enumerate(groups.items()):
            x = np.array(sorted(points))
            values = [_over_seeds(points[place], name) for place in x]
            mean = np.array([v.mean() for v in values])
            spread = np.abs(np.array([[v.min(), v.max()] for v in values]).T - mean)
            aside = 0 if scale else 0.12 * (index - (len(groups) - 1) / 2)
            look = series(index, marker=True) | joined
            axes.errorbar(x + aside, mean, spread, capsize=2, label=label, **look)
        if name in (*FIGURES, *FAIRNESS):
            _plot_baselines(axes, name, list(groups.values()), joined=x_key != "seed")
        axes.set_xscale(scale or "linear", **({"linthresh": unit} if scale == "symlog" else {}))
        axes.set_ylabel({**LABELS, **_AXIS_LABELS}[name])
    crowded = sum(map(len, ticks)) > _AXIS_WIDTH
    upright = bool(scale) and _too_close(axes, positions, ticks)
    axes.set_xticks(positions, _short(ticks), rotation=90 if upright else 30 * crowded)
    axes.minorticks_off()
    if not scale:
        axes.set_xlim(-0.5, len(ticks) - 0.5)
    axes.set_xlabel(_AXIS_LABELS.get(x_key, x_key))
    several = any(len(_over_seeds(p, "rate")) > 1 for g in groups.values() for p in g.values())
    panels[0].set_title("Mean and range over seeds" if several else "One seed in each run")
    legend_below(figure, columns=2 if max(map(len, groups)) < 26 else 1)
    return figure


def _plot_baselines(axes: Axes, name: str, groups: list[_Series], joined: bool) -> None:
    """Series whose baselines differ get their own."""
    everywhere = {x: point for group in groups for x, point in group.items()}
    drawn = _baselines_of([run for group in groups for point in group.values() for run in point])
    shared = all(
        np.isclose(
            _baseline(point, fixed, shown),
            _baseline(everywhere[x], fixed, shown),
            rtol=0.02,
            equal_nan=True,
        )
        for group in groups
        for x, point in group.items()
        for fixed, shown in product(drawn, _SHOWN)
    )
    for index, fixed in enumerate(drawn):
        look: dict[str, Any] = {"lw": 0.4, "marker": _BASELINE_MARKERS[fixed], "markersize": 5}
        if shared:
            look = series(len(groups) + index) | {"lw": 0.9, "marker": ".", "label": LABELS[fixed]}
            look["zorder"] = 2 - index / 10  # "DFT, one fan" is often the same as DFT
        else:
            axes.plot([], label=f"{LABELS[fixed]}, by series", color="black", **look)
        look |= {} if joined else {"linestyle": "", "marker": _BASELINE_MARKERS[fixed]}
        for number, group in enumerate([everywhere] if shared else groups):
            points = [group[x] for x in sorted(group)]
            values = [_visible(p[0], name, [_baseline(p, fixed, name)]) for p in points]
            axes.plot(sorted(group), np.ravel(values), **{"color": series(number)["color"]} | look)


def _baselines_of(runs: Sequence[SweptRun]) -> list[str]:
    """Planar arrays have more than rows."""
    return [name for name in _BASELINE_MARKERS if any(name in r.metrics["baselines"] for r in runs)]


def _baseline(runs: Sequence[SweptRun], codebook: str, name: str) -> float:
    values = [run.metrics["baselines"].get(codebook, {}).get(name, np.nan) for run in runs]
    return float(np.average(values, weights=[len(run.metrics["per_seed"]) for run in runs]))


def _over_seeds(runs: Sequence[SweptRun], name: str) -> Float[np.ndarray, " seeds"]:
    return np.concatenate([_visible(run, name, run.per_seed(name)) for run in runs], dtype=float)


def _visible(run: SweptRun, name: str, values: list[float]) -> list[float]:
    """A lone BS has no SIR; its capped value would flatten the rest of the plot."""
    alone = len(run.metrics["per_bs"][0]) == 1
    return [np.nan] * len(values) if alone and name.startswith("sir") else values


def _positions(ticks: Sequence[str], ordered: bool) -> tuple[list[float], str | None]:
    """Where the values go on the x axis, and its scale, which is None for categories."""
    try:
        numbers = [float(tick) for tick in ticks]
    except ValueError:
        ordered = False
    if not ordered:
        return [float(index) for index in range(len(ticks))], None
    positive = [number for number in numbers if number > 0]
    if min(numbers) < 0 or not positive or max(positive) < 8 * min(positive):
        return numbers, "linear"
    return numbers, "log" if min(numbers) > 0 else "symlog"


def _too_close(axes: Axes, positions: Sequence[float], ticks: Sequence[str]) -> bool:
    """Whether two labels would touch."""
    places = axes.xaxis.get_transform().transform(np.array(positions)).ravel()
    order, lengths = np.argsort(places), np.array([len(tick) for tick in ticks])
    needed = (lengths[order][1:] + lengths[order][:-1]) / 2
    return bool((_AXIS_WIDTH * np.diff(places[order]) < needed * np.ptp(places)).any())


def _short(values: Sequence[str]) -> list[str]:
    """Of paths, as much of the end as tells them apart."""
    paths = [Path(value.strip("'\"")).parts for value in values]
    for length in range(1, 1 + max(map(len, paths))):
        if len({parts[-length:] for parts in paths}) == len(paths):
            return [str(Path(*parts[-length:])) for parts in paths]
    return list(values)
