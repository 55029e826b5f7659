"""The W&B workspace: learning curves, SIR maps and a comparison of a sweep's runs."""

from typing import Any

from jaxbeam.errors import import_extra

_CURVES = {
    "rate": "Rate (bit/s/Hz)",
    "sir_avg_median_db": "Median average SIR (dB)",
    "sir_min_median_db": "Median minimum SIR (dB)",
    "gain_vs_egc_db": "Gain against EGC (dB)",
}


def build_workspace(entity: str, project: str, name: str) -> Any:
    """The definition; its `save()` publishes it."""
    workspaces = import_extra("wandb_workspaces.workspaces", "workspace")
    panels = import_extra("wandb_workspaces.reports.v2", "workspace")
    curves = [
        panels.LinePlot(
            title=title,
            x="probes",
            y=[f"{key}/{statistic}" for statistic in ("mean", "min", "max")],
            log_x=True,
            title_x="Probes per beam",
        )
        for key, title in _CURVES.items()
    ]
    curves.append(
        panels.LinePlot(
            title="Rate of the first seeds, while seeds run in batches",
            x="batches/probes",
            metric_regex="batches/rate_of_.*",
            log_x=True,
            title_x="Probes per beam",
        )
    )
    pictures = [
        panels.MediaBrowser(media_keys=[f"plots/{plot}"])
        for plot in ("sir_map", "beam_patterns_bs0")
    ]
    swept = ("choices.agent", "choices.measure", "bs", "antennas", "bits", "probes")
    axes = [*map(panels.Config, swept), panels.SummaryMetric("rate")]
    comparison = [
        panels.BarPlot(title=_CURVES["rate"], metrics=["rate", "beamsteering_rate", "dft_rate"]),
        panels.ScatterPlot(x="sir_avg_median_db", y="rate"),
        panels.ParallelCoordinatesPlot(
            columns=list(map(panels.ParallelCoordinatesPlotColumn, axes))
        ),
    ]
    sections = {"Learning curves": curves, "SIR maps": pictures, "Sweep comparison": comparison}
    return workspaces.Workspace(
        entity=entity,
        project=project,
        name=name,
        sections=[
            workspaces.Section(title, shown, is_open=True) for title, shown in sections.items()
        ],
    )
