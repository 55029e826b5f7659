"""The contents of metrics.json. See docs/formats.md."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxbeam.driver.spending import air_time
from jaxbeam.evaluation.curves import Point
from jaxbeam.evaluation.figures import Scores
from jaxbeam.history import Result
from jaxbeam.reporting.run_folder import FORMAT_VERSION


def score_summary(scores: Scores, others: Mapping[str, Scores]) -> dict[str, Any]:
    """A codebook's figures, their breakdown, and the figures of what it is compared with."""
    figures = scores.all_figures
    return {
        "format_version": FORMAT_VERSION,
        **figures.mean,
        "std": figures.std,
        "per_seed": figures.per_seed,
        "per_bs": scores.per_bs,
        "baselines": {name: other.all_figures.mean for name, other in others.items()},
    }


def training_summary(
    result: Result, first_seed: int, quiet_sweep: bool, curves: list[Point]
) -> dict[str, Any]:
    """What learning cost, and how it went. Counts for a BS are of the one that read the most."""
    tally = result.tally
    busiest = np.unravel_index(tally.all_readings.argmax(), tally.all_readings.shape)
    changes = int(tally.setting_changes[busiest])
    return {
        "probes_per_beam": result.probes_per_beam,
        "readings_per_beam": result.readings_per_beam,
        "sweep_readings_per_beam": float(tally.sweep_readings.mean()) / tally.probes.shape[-1],
        "sweeps_per_bs": int(tally.sweeps.max()),
        "quiet_sweep": quiet_sweep,
        "readings_per_bs": result.readings_per_bs,
        "sweep_readings_per_bs": int(tally.sweep_readings[busiest]),
        "setting_changes_per_bs": changes,
        "air_time": air_time(result.readings_per_bs, changes),
        "seeds": list(range(first_seed, first_seed + len(tally.probes))),
        "diverged": [
            {"seed": first_seed + row, "bs": bs, "beam": beam}
            for row, bs, beam in np.argwhere(tally.diverged).tolist()
        ],
        "curves": curves,
    }


def cost_note(metrics: Mapping[str, Any]) -> str:
    swept, time = metrics["sweep_readings_per_bs"], metrics["air_time"]
    kind = "sweeps that hear no neighbour" if metrics["quiet_sweep"] else "sweeps"
    return (
        f"The busiest BS took {metrics['readings_per_bs']:,} readings"
        f"{f' ({swept:,} in {kind})' if swept else ''} on {metrics['setting_changes_per_bs']:,} "
        f"settings: {time['nr_symbols']:,} NR symbols, or {time['seconds']:.3g} s."
    )
