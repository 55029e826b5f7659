"""What a sweep's plot draws."""

from pathlib import Path

import pytest

from jaxbeam.reporting.sweeps import SweptRun, plot_sweep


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


def test_files_of_one_name_are_told_apart():
    runs = [swept(1, path=f"runs/{name}/site.npz") for name in "ab"]
    labels = plot_sweep(runs).axes[-1].get_xticklabels()
    assert [label.get_text() for label in labels] == ["a/site.npz", "b/site.npz"]
