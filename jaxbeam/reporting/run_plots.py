"""The plots in a run folder. Maps and patterns show the first seed."""

import logging
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex
from matplotlib.figure import Figure

from jaxbeam.cores import map_on_cores
from jaxbeam.errors import InputError
from jaxbeam.evaluation.baselines import strongest_baseline
from jaxbeam.evaluation.metrics import Scorer
from jaxbeam.evaluation.patterns import NotDrawable, beam_patterns
from jaxbeam.live.calibration import plot_calibration
from jaxbeam.reporting.curves import plot_curves
from jaxbeam.reporting.maps import plot_rate_maps, plot_sir_maps
from jaxbeam.reporting.network import NETWORK_WIDTH, plot_network_cdfs
from jaxbeam.reporting.per_bs import NETWORK_BS
from jaxbeam.reporting.polar import plot_beam_sheet
from jaxbeam.reporting.style import save_figure
from jaxbeam.sites.fixed_codebooks import site_codebook
from jaxbeam.sites.site import antennas_of_each

_MAX_SHEET_BEAMS = 64
_log = logging.getLogger("jaxbeam")


class Learning(NamedTuple):
    """What only a run that trained has to show."""

    cost: str  # the key of the curves' points that its budget was in
    changed_at: float | None  # in that cost
    calibration: Complex[np.ndarray, "seeds K M levels"] | None


def write_run_plots(
    folder: Path,
    scorer: Scorer,
    beams: Complex[np.ndarray, "K N M"],
    bits: int,
    metrics: Mapping[str, Any],
    beam_sheets: bool | None = None,
    learning: Learning | None = None,
) -> dict[str, Path]:
    """Draw what the site allows, say what it does not, and return the PNG files by name."""
    site = scorer.site
    network = site.bs >= NETWORK_BS
    fixed = strongest_baseline(metrics["baselines"]) if network else "beamsteering"
    fixed_beams = site_codebook(site, fixed, beams.shape[1], bits)
    before, learned = map_on_cores(scorer.users, [(fixed_beams,), (beams,)])
    codebooks = {fixed: before, "learned": learned}

    def sheet(bs: int) -> Figure:
        shown = scorer.receiving(beams)[bs, :_MAX_SHEET_BEAMS]
        return plot_beam_sheet(bs, beam_patterns(site, bs, shown, learned))

    plots: dict[str, Callable[[], Figure]] = {"sir_map": partial(plot_sir_maps, site, codebooks)}
    if network:
        plots["sir_map"] = partial(plot_sir_maps, site, codebooks, NETWORK_WIDTH)
        plots["network_map"] = partial(plot_rate_maps, site, codebooks, NETWORK_WIDTH)
        plots["network_cdfs"] = partial(plot_network_cdfs, codebooks)
    if not network if beam_sheets is None else beam_sheets:
        plots |= {f"beam_patterns_bs{bs}": partial(sheet, bs) for bs in range(site.bs)}
    if learning is not None:
        alike = metrics.get("against_fixed_neighbours", metrics)  # as the curves were scored
        label = "learned" if alike is metrics else "Learned (all against fixed neighbours)"
        curves = {label: metrics["curves"]}, alike["baselines"]
        plots["learning_curves"] = partial(
            plot_curves, *curves, learning.cost, sir=site.bs > 1, changed_at=learning.changed_at
        )
        if learning.calibration is not None:
            table = learning.calibration[0, 0, : antennas_of_each(site)[0]]
            plots["calibration_bs0"] = partial(plot_calibration, table)
    written: dict[str, Path] = {}
    skipped: dict[str, list[str]] = {}
    for name, draw in plots.items():
        try:
            save_figure(draw(), folder / name, formats=("png",))
            written[name] = folder / f"{name}.png"
        except (NotDrawable, InputError, OSError) as reason:
            skipped.setdefault(str(reason), []).append(name)
    for why, names in skipped.items():
        _log.warning("Skipped %s: %s.", ", ".join(names), why)
    return written
