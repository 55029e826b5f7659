"""Each BS's rate, beside its rate when all BSs have a fixed codebook."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxbeam.evaluation.baselines import strongest_baseline
from jaxbeam.evaluation.figures import Scores
from jaxbeam.reporting.tables import records_table, write_csv

NETWORK_BS = 9  # from so many BSs on, a site is reported as a network


def per_bs_rows(scores: Scores, others: Mapping[str, Scores]) -> list[dict[str, Any]]:
    """Means over the seeds in which a BS has users. One that never has any is left out."""

    def rates(of: Scores, bs: int) -> list[float]:
        return [figures["rate"] for seed in of.per_bs if (figures := seed[bs])]

    return [
        {"bs": bs, "rate": float(np.mean(own)), "rate_std": float(np.std(own))}
        | {name: float(np.mean(rates(other, bs))) for name, other in others.items()}
        for bs in range(len(scores.per_bs[0]))
        if (own := rates(scores, bs))
    ]


def network_table(scores: Scores, others: Mapping[str, Scores]) -> str:
    """The lines to print before a network's scores. A smaller site has none."""
    if len(scores.per_bs[0]) < NETWORK_BS:
        return ""
    best = strongest_baseline({name: other.mean for name, other in others.items()})
    rows = [
        row | {"ratio": row["rate"] / max(row[best], 1e-9)} for row in per_bs_rows(scores, others)
    ]
    columns = {"bs": ("BS", "d"), "rate": ("rate", ".2f"), best: (best, ".2f")}
    return records_table(rows, columns | {"ratio": ("ratio", ".2f")}) + "\n"


def write_per_bs(folder: Path, scores: Scores, others: Mapping[str, Scores]) -> None:
    write_csv(folder / "per_bs.csv", per_bs_rows(scores, others))
