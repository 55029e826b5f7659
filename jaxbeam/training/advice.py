"""Warns of plans that will run, but will not show what their user probably wants to see."""

import logging
import math

import numpy as np

from jaxbeam.air.band import Band
from jaxbeam.learners.surrogate.learner import Surrogate
from jaxbeam.learners.surrogate.scheduled import SILENT_SCHEDULES
from jaxbeam.sites.fixed_codebooks import are_alike, common_panel
from jaxbeam.training.plan import Plan

_HANDED_OVER = 0.05  # of the users, above which it shows in the rate
_SELDOM = (0.02, 0.55)  # share of the time with any neighbour on, in which stating it pays
_log = logging.getLogger("jaxbeam")


def advise(plan: Plan) -> None:
    plan.neighbours.warn_of_unused_seeds()
    _warn_of_unlike_layouts(plan)
    if plan.change is not None:
        _warn_of_late_change(plan)
        _warn_of_handovers(plan)
    if plan.driver.probing:
        _warn_of_frequent_sweeps(plan)
    else:
        _warn_of_unmet_users(plan)
        _warn_of_unseen_pauses(plan)


def _warn_of_late_change(plan: Plan) -> None:
    step = plan.steps_before_change or 0
    if step >= plan.steps:
        _log.warning(
            "The change waits for the next round, at %d probes a beam, and %s ends by then: "
            "the codebook is scored on a site that it never met.",
            plan.pace.probes_at(step),
            plan.budget,
        )


def _warn_of_handovers(plan: Plan) -> None:
    before, after = (Band(site, plan.air).serving for site in (plan.site, *plan.final_sites))
    if (share := np.mean((before != after)[after >= 0])) > _HANDED_OVER:
        _log.warning(
            "The change gives %.0f%% of the users another BS. They are scored there, but transmit "
            "only to their old one in training, so the rate may stay below a fresh run's.",
            100 * share,
        )


def _warn_of_frequent_sweeps(plan: Plan) -> None:
    pace = plan.pace
    interval = pace.rounds_per_resurvey * pace.steps_per_round * pace.probes_per_step
    if 0 < interval < 2 * pace.probes_per_resurvey:
        _log.warning(
            "A sweep costs %d probes a beam, and clustering.every repeats it after %d: "
            "most of the budget goes on sweeps, not on learning.",
            pace.probes_per_resurvey,
            math.ceil(interval),
        )


def _warn_of_unmet_users(plan: Plan) -> None:
    if isinstance(plan.learner, Surrogate) and plan.steps <= SILENT_SCHEDULES:
        _log.warning(
            "The surrogate only listens to its neighbours for its first %s readings, and %s ends "
            "by then: its beams will be aimed at no user.",
            f"{SILENT_SCHEDULES * plan.pace.readings_per_step:,}",
            plan.budget,
        )


def _warn_of_unseen_pauses(plan: Plan) -> None:
    share = 1 - (1 - plan.air.activity) ** min(plan.site.bs - 1, plan.air.heard)
    unstated = isinstance(plan.learner, Surrogate) and plan.learner.activity is None
    if unstated and plan.setup.exact and _SELDOM[0] <= share <= _SELDOM[1]:
        _log.warning(
            "Neighbours are on only %.0f%% of the time, which exact readings do not show. Without "
            "measure=sampled or agent.activity=%s, the surrogate can fall below a fixed codebook.",
            100 * share,
            round(share, 2),
        )


def _warn_of_unlike_layouts(plan: Plan) -> None:
    if not (plan.drops and plan.setup.element_positions):
        return
    first = common_panel(plan.site)
    if not all(
        panel and first and are_alike(first, panel) for panel in map(common_panel, plan.drops)
    ):
        _log.warning("The seeds' arrays differ, and the learner takes each for the first seed's.")
