"""The sweeps that test what the paper asserts or leaves out. Each is a preset in conf/sweep."""

from collections.abc import Sequence

from jaxbeam.evaluation.figures import FIGURES
from jaxbeam.reporting.curves import plot_curves
from jaxbeam.reporting.sweeps import SweptRun, plot_sweep, sweep_rows
from jaxbeam.reporting.tables import write_csv
from jaxbeam.reproduction.sheet import Sheet

ASSERTED = ("rewards", "measurements", "neighbours", "sharing")
LEFT_OUT = ("turn", "bits", "antennas", "bs")
_CLAIMED = ("rate", "sir_avg_median_db", "share_above_80db", "gain_vs_egc_db")
_THIRD_PANEL = {"rewards": ["gain_vs_egc_db"], "sharing": ["readings_per_beam"]}


def draw_study(sheet: Sheet, study: str, runs: Sequence[SweptRun]) -> None:
    """Claims are named STUDY_VALUES_FIGURE, such as `bits_3_rate`."""
    for run in runs:
        prefix = "_".join([study, *run.values.values()])
        for name in _CLAIMED:
            sheet.claim(f"{prefix}_{name}", run.per_seed(name))
        sheet.claim(f"{prefix}_readings_per_beam", run.metrics["curves"][-1]["readings"])
        for codebook in ("beamsteering", "dft"):
            sheet.claim(f"{prefix}_{codebook}_rate", run.metrics["baselines"][codebook]["rate"])
        if fixed := run.metrics.get("against_fixed_neighbours"):
            sheet.claim(f"{prefix}_rate_against_them", [seed["rate"] for seed in fixed["per_seed"]])

    labels = {"runs": [run.label for run in runs]}
    final = {name: [run.per_seed(name) for run in runs] for name in FIGURES}
    figure = plot_sweep(runs, ["rate", "sir_avg_median_db", *_THIRD_PANEL.get(study, [])])
    sheet.draw(study, figure, labels | final)
    write_csv(sheet.folder / f"{study}.csv", sweep_rows(runs))
    if study in ASSERTED:
        curves = {_curve_label(run): run.metrics["curves"] for run in runs}
        data = {
            f"run{index}_{name}": [point[name] for point in points]
            for index, points in enumerate(curves.values())
            for name in points[0]
        }
        against = "readings" if study in ("measurements", "sharing") else "probes"
        sheet.draw(f"{study}_curves", plot_curves(curves, {}, against), labels | data)


def _curve_label(run: SweptRun) -> str:
    label = ", ".join(f"{key.rpartition('.')[2]} = {value}" for key, value in run.values.items())
    return label + ", scored against them" * ("against_fixed_neighbours" in run.metrics)
