"""The figures of merit: for each user, for one set of codebooks, and over seeds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float, Int

FIGURES = (
    "rate",
    "rate_upper_bound",
    "sir_avg_median_db",
    "sir_min_median_db",
    "share_above_80db",
    "gain_vs_egc_db",
)
FAIRNESS = ("worst_bs_rate", "rate_p10")
ALL_FIGURES = (*FIGURES, *FAIRNESS)
SIR_CAP_DB = 200.0

Figures = dict[str, float]


@dataclass(frozen=True)
class UserMetrics:
    """One row for each user that some BS serves, grouped by BS."""

    user: Int[np.ndarray, " V"]  # index into the site's users
    bs: Int[np.ndarray, " V"]
    beam: Int[np.ndarray, " V"]
    rate: Float[np.ndarray, " V"]
    rate_upper_bound: Float[np.ndarray, " V"]
    sir_avg_db: Float[np.ndarray, " V"]
    sir_min_db: Float[np.ndarray, " V"]
    gain_vs_egc: Float[np.ndarray, " V"]  # linear
    inr_db: Float[np.ndarray, " V"]  # of the mean interference on the user's beam
    sinr_db: Float[np.ndarray, " V"]  # likewise

    def figures(self, bs: int | None = None) -> Figures:
        """The six FIGURES over one BS's users or, by default, all. Rates weigh BSs equally."""
        rows = slice(None) if bs is None else self.bs == bs
        groups = [self.bs == k for k in (np.unique(self.bs) if bs is None else [bs])]
        values = (
            np.mean([self.rate[group].mean() for group in groups]),
            np.mean([self.rate_upper_bound[group].mean() for group in groups]),
            np.median(self.sir_avg_db[rows]),
            np.median(self.sir_min_db[rows]),
            np.mean(self.sir_avg_db[rows] > 80),
            decibels(self.gain_vs_egc[rows].mean()),
        )
        return {name: float(value) for name, value in zip(FIGURES, values, strict=True)}

    def fairness(self) -> Figures:
        """The lowest of the BSs' mean rates, and the rate that a tenth of all users fall below."""
        worst = min(self.rate[self.bs == k].mean() for k in np.unique(self.bs))
        return dict(zip(FAIRNESS, (float(worst), float(np.percentile(self.rate, 10))), strict=True))


@dataclass(frozen=True)
class Spread:
    """Some figures of each seed."""

    per_seed: list[Figures]

    @property
    def mean(self) -> Figures:
        return {name: float(np.mean(self.across(name))) for name in self.per_seed[0]}

    @property
    def std(self) -> Figures:
        """The population standard deviation over seeds."""
        return {name: float(np.std(self.across(name))) for name in self.per_seed[0]}

    def across(self, name: str) -> list[float]:
        return [seed[name] for seed in self.per_seed]


@dataclass(frozen=True)
class Scores(Spread):
    """The six FIGURES for each seed, and for each BS of each seed (None if it has no users)."""

    per_bs: list[list[Figures | None]]
    fairness: Spread

    @classmethod
    def joined(cls, parts: Sequence["Scores"]) -> "Scores":
        """The seeds of all the parts."""
        return cls(
            [seed for part in parts for seed in part.per_seed],
            [seed for part in parts for seed in part.per_bs],
            Spread([seed for part in parts for seed in part.fairness.per_seed]),
        )

    @property
    def all_figures(self) -> Spread:
        return Spread([a | b for a, b in zip(self.per_seed, self.fairness.per_seed, strict=True)])


def decibels(ratio: Float[np.ndarray, "*shape"] | np.floating | float) -> Any:
    """10 log10, limited to ±200 dB."""
    limit = 10 ** (SIR_CAP_DB / 10)
    return 10 * np.log10(np.clip(ratio, 1 / limit, limit))
