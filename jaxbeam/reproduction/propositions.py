"""Propositions 1 and 2 and the corollary, on random draws."""

import numpy as np
from jaxtyping import Float
from matplotlib.figure import Figure

from jaxbeam.evaluation.theory import draw_comparisons
from jaxbeam.reporting.style import BLUE, ORANGE, legend_below, new_figure, series, styled
from jaxbeam.reproduction.sheet import Sheet

_PATHS, _RATIOS, _EPSILON = (2, 4, 8), (1, 4, 16, 64, 256, 1024), 0.1
_DRAWS = 1000


def draw_theory(sheet: Sheet) -> None:
    rng = np.random.default_rng(0)
    draws = draw_comparisons(rng, 20 * _DRAWS, paths=3, antennas=16)
    condition, conclusion = draws["norm_ratio"] < draws["eta"], draws["power_ratio"] < 1
    sheet.claim("proposition1_draws_meeting_condition", condition.sum())
    sheet.claim("proposition1_violations", (condition & ~conclusion).sum())
    sheet.claim("proposition1_share_true_without_condition", (~condition)[conclusion].mean())
    sheet.draw("proposition1", _plot_condition(draws), draws)

    grid = [[draw_comparisons(rng, _DRAWS, n, n * ratio) for ratio in _RATIOS] for n in _PATHS]
    data = {
        "far_from_one": [[np.mean(1 - d["eta_bound"] > _EPSILON) for d in row] for row in grid],
        "median_eta_bound": [[np.median(d["eta_bound"]) for d in row] for row in grid],
        "right_order": [
            [np.mean((d["power_ratio"] < 1) == (d["norm_ratio"] < 1)) for d in row] for row in grid
        ],
    }
    for ratio in (4, 1024):
        at = _RATIOS.index(ratio)
        sheet.claim(f"proposition2_l4_ratio{ratio}", data["far_from_one"][_PATHS.index(4)][at])
        sheet.claim(f"corollary_l4_ratio{ratio}", data["right_order"][_PATHS.index(4)][at])
    labels = {
        "proposition2": {
            "far_from_one": f"Probability that |1 − η′| > {_EPSILON}",
            "median_eta_bound": "Median of η′",
        },
        "corollary": {"right_order": "Probability that less interference\nmeans smaller ‖ξ‖²"},
    }
    for name, panels in labels.items():
        figure = _plot_against_ratio({label: np.array(data[key]) for key, label in panels.items()})
        axes = {"paths": _PATHS, "antennas_per_path": _RATIOS}
        sheet.draw(name, figure, axes | {key: data[key] for key in panels})


@styled()
def _plot_condition(draws: dict[str, np.ndarray]) -> Figure:
    figure = new_figure(3.1)
    axes = figure.subplots()
    margin = 10 * np.log10(draws["norm_ratio"] / np.maximum(draws["eta"], 1e-12))
    ratio = 10 * np.log10(draws["power_ratio"])
    groups = ((margin < 0, BLUE, "o", "Condition holds"), (margin >= 0, ORANGE, "s", "It does not"))
    for rows, colour, marker, label in groups:
        points = (margin[rows], ratio[rows], marker)
        axes.plot(*points, color=colour, ms=1, mew=0, label=label, rasterized=True)
    axes.axhline(0, color="k", lw=0.6)
    axes.axvline(0, color="k", lw=0.6)
    axes.text(-19, 12, "Ruled out by\nProposition 1")
    axes.set(xlim=(-20, 30), ylim=(-20, 20), title="Random draws with L = 3 and M = 16")
    axes.set(xlabel="‖ξ‖² over η‖ξ′‖² (dB)", ylabel="Ratio of expected interferences (dB)")
    axes.legend(loc="lower right", markerscale=5, frameon=True, framealpha=1)
    return figure


@styled()
def _plot_against_ratio(panels: dict[str, Float[np.ndarray, "paths ratios"]]) -> Figure:
    figure = new_figure(0.9 + 1.7 * len(panels))
    rows = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for axes, (label, values) in zip(rows, panels.items(), strict=True):
        for index, paths in enumerate(_PATHS):
            axes.plot(_RATIOS, values[index], label=f"L = {paths}", **series(index, marker=True))
        axes.set(xscale="log", ylabel=label)
    axes.set_xticks(_RATIOS, map(str, _RATIOS))
    axes.minorticks_off()
    axes.set_xlabel("Antennas per path, M / L")
    legend_below(figure, columns=3)
    return figure
