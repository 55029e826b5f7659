"""Learning curves: the figures of the codebooks that were deployed along the way."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Complex

from jaxbeam.evaluation.figures import ALL_FIGURES
from jaxbeam.evaluation.metrics import Scorer
from jaxbeam.history import History
from jaxbeam.radio.phases import host_weights

CURVE_USERS = 1000  # a BS; a random sample of this many stands for all on curves

# "probes", and a list over seeds for "readings", "readings_per_bs" and each figure.
Point = dict[str, Any]


class Curves:
    """Scores each snapshot of a growing history once, against the neighbours it learned with."""

    def __init__(
        self,
        scorers: Mapping[int, Sequence[Scorer]],
        bits: int,
        transmitted: Complex[np.ndarray, "K T M"] | None = None,
    ) -> None:
        """`scorers` has one for each seed, under the first step at which they hold."""
        self.points: list[Point] = []
        self._scorers, self._bits, self._transmitted = scorers, bits, transmitted
        self._scored: dict[int, list[dict[str, float]]] = {}  # by step, then by seed

    def extend(self, history: History) -> list[Point]:
        """Add the points that are new, and return them.

        When seeds run in batches the history gains seeds too, and the points start again.
        """
        seeds = history.readings.shape[1]
        if self.points and len(self.points[0]["readings"]) < seeds:
            self.points = []
        known = len(self.points)
        for moment, step in list(enumerate(history.steps.tolist()))[known:]:
            scored = self._scored.setdefault(step, [])
            scorers = self._scorers[max(first for first in self._scorers if first <= step)]
            rows = slice(len(scored), seeds)
            weights = host_weights(history.phase_index[moment, rows], self._bits)
            for scorer, beams in zip(scorers[rows], weights, strict=True):
                users = scorer.users(beams, self._transmitted)
                scored.append(users.figures() | users.fairness())
            self.points.append(
                {
                    "probes": int(history.probes[moment]),
                    "readings": history.readings[moment].tolist(),
                    "readings_per_bs": history.readings_per_bs[moment].tolist(),
                    **{name: [seed[name] for seed in scored] for name in ALL_FIGURES},
                }
            )
        return self.points[known:]
