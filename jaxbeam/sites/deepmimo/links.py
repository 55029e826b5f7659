"""The paths between a scenario's BSs, wherever it keeps them."""

import logging
from itertools import permutations

import numpy as np

from jaxbeam.errors import InputError
from jaxbeam.sites.deepmimo.scenario import Scenario, same_place
from jaxbeam.sites.rays import Paths, line_of_sight

log = logging.getLogger(__name__)


def bs_among_users(scenario: Scenario, bs_ids: list[int]) -> dict[int, list[int]]:
    """For each BS that was traced as one of the users, the users that stand for it.

    Where every chosen BS has BS-to-BS rays of its own, all users are users.
    """
    points = scenario.user_positions()
    found = {
        bs: users
        for bs in scenario.bs_ids
        if points is not None
        and (position := scenario.bs_position(bs)) is not None
        and (users := np.flatnonzero(same_place(points, position)).tolist())
    }
    if not found or all(scenario.links(bs).keys() - {bs} for bs in bs_ids):
        return {}
    # DeepMIMO's Sionna converter lists the BSs among the users, and leaves their rays empty.
    listed = np.unique(np.concatenate(list(found.values())))
    return found if any(scenario.users(bs, listed)[0].gains.any() for bs in bs_ids) else {}


def read_links(
    scenario: Scenario,
    bs_ids: list[int],
    among_users: dict[int, list[int]],
    missing_links: str,
    origin: str,
) -> dict[tuple[int, int], Paths]:
    """[k, q] runs from the q-th of `bs_ids` to the k-th."""
    if len(bs_ids) == 1:
        return {}
    traced = {bs: scenario.links(bs) for bs in bs_ids}
    for sender, receiver in permutations(bs_ids, 2):
        if receiver in among_users and receiver not in traced[sender]:
            traced[sender][receiver], _ = scenario.users(
                sender, np.array(among_users[receiver][:1])
            )
    links = {}
    for (k, receiver), (q, sender) in permutations(enumerate(bs_ids), 2):
        if receiver in traced[sender]:
            links[k, q] = traced[sender][receiver]
        elif sender in traced[receiver]:
            links[k, q] = traced[receiver][sender].reversed()
        elif k < q and missing_links != "zero":
            paths = _stand_in(scenario, receiver, sender, missing_links == "line_of_sight", origin)
            if paths is not None:
                links[k, q], links[q, k] = paths, paths.reversed()
    return links


def _stand_in(
    scenario: Scenario, receiver: int, sender: int, allowed: bool, origin: str
) -> Paths | None:
    """The free-space link of a pair that was not traced. Sectors of one mast have none."""
    problem = f"{origin} has no BS-to-BS rays between BS {receiver} and BS {sender}"
    otherwise = "site.missing_links=zero to leave out their interference"
    start, end = scenario.bs_position(sender), scenario.bs_position(receiver)
    if start is None or end is None or not scenario.frequency:
        raise InputError(f"{problem}, nor a carrier and their positions: add {otherwise}")
    if not allowed:
        raise InputError(
            f"{problem}: add site.missing_links=line_of_sight for a free-space link from "
            f"their positions, or {otherwise}"
        )
    if same_place(start, end):
        log.warning(f"{problem}, which share a mast: their interference is left out")
        return None
    return line_of_sight(start, end, scenario.frequency)
