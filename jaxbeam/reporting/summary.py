"""The contents of metrics.json. See docs/formats.md."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxbeam.evaluation.curves import Point
from jaxbeam.evaluation.metrics import Scores
from jaxbeam.training.loop import Result

FORMAT_VERSION = 1


def score_summary(scores: Scores, others: Mapping[str, Scores]) -> dict[str, Any]:
    """A codebook's figures, their breakdown, and the figures of what it is compared with."""
    return {
        "format_version": FORMAT_VERSION,
        **scores.mean,
        "std": scores.std,
        "per_seed": scores.per_seed,
        "per_bs": scores.per_bs,
        "baselines": {name: other.mean for name, other in others.items()},
    }


def training_summary(result: Result, first_seed: int, curves: list[Point]) -> dict[str, Any]:
    """What learning cost, and how it went."""
    tally = result.tally
    return {
        "probes_per_beam": result.probes_per_beam,
        "readings_per_beam": result.readings_per_beam,
        "sweeps_per_bs": int(tally.sweeps.max()),
        "seeds": list(range(first_seed, first_seed + len(tally.probes))),
        "diverged": [
            {"seed": first_seed + row, "bs": bs, "beam": beam}
            for row, bs, beam in np.argwhere(tally.diverged).tolist()
        ],
        "curves": curves,
    }
