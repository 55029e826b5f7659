"""What a sweep's plot draws."""

from pathlib import Path

import numpy as np
import pytest

from jaxbeam.reporting.sweeps import SweptRun, figures_of, plot_sweep


def swept(baseline, **values):
    def figures(rate):
        return {"rate": rate, "sir_avg_median_db": 10 * rate}

    baselines = {"beamsteering": figures(baseline), "dft": figures(baseline + 1)}
    metrics = {"per_seed": [figures(9)], "per_bs": [[{}, {}]], "baselines": baselines}
    return SweptRun(Path("run"), {key: str(value) for key, value in values.items()}, metrics)


@pytest.mark.parametrize(
    ("gap", "drawn"),
    [(0, [[1, 2, 3], [2, 3, 4]]), (3, [[1, 2, 3], [2, 3, 4], [4, 5], [5, 6]])],
)
def test_every_series_has_its_baselines_drawn_once(gap, drawn):
    runs = [swept(x, x=x, kind="a") for x in (1, 2, 3)]
    runs += [swept(x + gap, x=x, kind="b") for x in (1, 2)]
    lines = [list(line.get_ydata()) for line in plot_sweep(runs).axes[0].lines]
    assert sorted(line for line in lines if line and 9 not in line) == drawn


def test_runs_that_differ_only_in_their_seeds_make_one_point():
    runs = [swept(x + seed, x=x, seed=seed) for x in (1, 2) for seed in (0, 1, 5)]
    for run in runs:
        run.metrics["per_seed"][0]["rate"] += int(run.values["seed"])
    lines = [list(line.get_ydata()) for line in plot_sweep(runs).axes[0].lines]
    assert lines == [[11, 11], [9, 9], [14, 14], [3, 4], [4, 5]]


def test_files_of_one_name_are_told_apart():
    runs = [swept(1, path=f"runs/{name}/site.npz") for name in "ab"]
    labels = plot_sweep(runs).axes[-1].get_xticklabels()
    assert [label.get_text() for label in labels] == ["a/site.npz", "b/site.npz"]


def test_a_panels_own_baselines_are_drawn_where_a_run_has_them():
    row, panel = swept(1, rows=1), swept(1, rows=2)
    panel.metrics["baselines"]["tr38858"] = {"rate": 7.0, "sir_avg_median_db": 7.0}
    lines = plot_sweep([row, panel]).axes[0].get_lines()
    (drawn,) = [line.get_ydata() for line in lines if "38.858" in line.get_label()]
    np.testing.assert_array_equal(drawn, [np.nan, 7.0])


def test_the_worst_bs_is_shown_unless_a_run_is_too_old_to_have_it():
    new, old = swept(1, x=1), swept(1, x=2)
    for run in (new, old):
        run.metrics.update(rate=9, sir_avg_median_db=90)
    new.metrics["worst_bs_rate"] = new.metrics["per_seed"][0]["worst_bs_rate"] = 4
    assert figures_of([new, old]) == ["rate", "sir_avg_median_db"]
    panel = plot_sweep([new], figures_of([new])).axes[1]
    assert "Worst BS" in panel.get_ylabel() and list(panel.lines[0].get_ydata()) == [4]
