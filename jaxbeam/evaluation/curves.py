"""Learning curves: the figures of the codebooks that were deployed along the way."""

from typing import Any

import numpy as np
from jaxtyping import Complex

from jaxbeam.evaluation.metrics import FIGURES, Scorer
from jaxbeam.radio.phases import host_weights
from jaxbeam.training.batch import History
from jaxbeam.training.plan import Plan

CURVE_USERS = 1000  # a BS; a random sample of this many stands for all on curves

Point = dict[str, Any]  # "probes", and a list over seeds for "readings" and each figure


class Curves:
    """Scores each snapshot of a growing history once, against the neighbours it learned with."""

    def __init__(self, plan: Plan) -> None:
        self.points: list[Point] = []
        self._earlier_seeds: dict[int, Point] = {}
        self._bits = plan.bits
        self._scorers = [(-1, Scorer(plan.site, CURVE_USERS))]
        if plan.change is not None:
            changes_after = plan.round_at(plan.change.at) * plan.learner.steps_per_round
            changed = Scorer(plan.change.site, CURVE_USERS)
            self._scorers.append((changes_after * plan.probes_per_step, changed))
        self.transmitted: Complex[np.ndarray, "K T M"] | None = None
        if plan.neighbours.mode == "fixed":
            self.transmitted = plan.neighbours.transmitted(plan.site, plan.beams, plan.bits)

    def extend(self, history: History) -> list[Point]:
        """Add the points that are new, and return them.

        When seeds run in batches the history gains seeds too, and the points start again.
        """
        if self.points and len(self.points[0]["readings"]) < history.readings.shape[1]:
            self._earlier_seeds = {point["probes"]: point for point in self.points}
            self.points = []
        known = len(self.points)
        for moment in range(known, len(history.probes)):
            probes = int(history.probes[moment])
            earlier = self._earlier_seeds.get(probes, {name: [] for name in FIGURES})
            scorer = [scorer for after, scorer in self._scorers if probes > after][-1]
            weights = host_weights(history.phase_index[moment, len(earlier["rate"]) :], self._bits)
            per_seed = scorer.score(weights, self.transmitted).per_seed
            figures = {name: earlier[name] + [seed[name] for seed in per_seed] for name in FIGURES}
            readings = history.readings[moment].tolist()
            self.points.append({"probes": probes, "readings": readings, **figures})
        return self.points[known:]
