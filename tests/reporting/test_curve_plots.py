from jaxbeam.reporting.curves import plot_curves
from jaxbeam.reporting.style import series


def test_baselines_begin_where_the_site_changed():
    points = [{"probes": probes, "rate": [1.0]} for probes in (10, 100, 1000)]
    figure = plot_curves({"learned": points}, {"dft": {"rate": 2.0}}, sir=False, changed_at=200)
    lines = {line.get_label(): list(line.get_xdata()) for line in figure.axes[0].lines}
    assert lines["DFT"] == [200, 1000] and lines["The site changes"] == [200, 200]


def test_many_series_can_be_told_apart():
    assert len({tuple(series(index).values()) for index in range(32)}) == 32
