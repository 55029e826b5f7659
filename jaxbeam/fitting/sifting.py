"""Leaves out the users' readings that a burst or a glitch spoiled, as a live station would."""

import logging
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Complex, Float

from jaxbeam.fitting.evidence import Entries, Rows
from jaxbeam.fitting.muted import Replayed
from jaxbeam.fitting.users import fit_users
from jaxbeam.learners.surrogate.bursts import Bursts, without_bursts
from jaxbeam.learners.surrogate.meter import excess
from jaxbeam.readings import NOBODY, Setup

_TRIAL_FITS = 2
_GLITCHY = 0.001  # of the muted readings. A neighbour's loudest beam accounts for fewer
_SLACK = 2.0  # how much more often a user's reading may pass for a glitch than a muted one
_MOST_GLITCHES = 0.1  # of the users' readings
_LEAST_MUTED = 40
_log = logging.getLogger("jaxbeam")


class Sifted(NamedTuple):
    kept: Bool[np.ndarray, " R"]
    floors: Float[np.ndarray, " R"]
    doubts: Float[np.ndarray, " R"]

    def of(self, rows: Rows) -> tuple[Rows, Float[np.ndarray, " K"], Float[np.ndarray, " K"]]:
        """The rows that were kept, with their floors and doubts."""
        return rows.only(self.kept), self.floors[self.kept], self.doubts[self.kept]


def sift(
    key: Array,
    rows: Rows,
    beams: Complex[np.ndarray, "S M"],
    replayed: Replayed,
    wild: int,
    setup: Setup,
) -> Sifted:
    """A user's reading is left out only if the muted readings show the same kind of fault.

    `wild` counts the muted readings that were too wild to be among the rows.
    """
    sent, activities = rows.users != NOBODY, replayed.activities
    seen, muted = replayed.glitches.sum() + wild, np.sum(~sent) + wild
    # A few muted glitches may be well under the true share, and very few readings give none.
    most = min(_SLACK * (seen + seen**0.5) / muted, _MOST_GLITCHES) * (muted >= _LEAST_MUTED)

    def judged(gains: np.ndarray, strengths: np.ndarray) -> Sifted:
        loudest = replayed.floors + replayed.heard * (1 / activities - 1)
        wildness = np.where(sent, excess(rows.powers, loudest, gains + strengths), 0)
        kept = wildness <= max(np.quantile(wildness[sent], 1 - most), 1)
        plain = np.zeros(len(sent), bool)
        for activity in np.unique(activities[activities < 1]).tolist():
            own = activities == activity
            heard, powers = replayed.heard[own], rows.powers[own, None]
            bursts = Bursts.expected(gains[own, None], strengths[own, None], heard, activity)
            plain[own] = bursts.stand_out[:, 0]
            kept[own] &= ~(np.array(bursts.spoil(powers))[:, 0] & sent[own])
        floors, doubts = without_bursts(plain, replayed.floors, replayed.doubts)
        return Sifted(kept, np.array(floors), np.array(doubts))

    if activities.min() == 1 and (seen < _GLITCHY * muted or not most):
        return Sifted(np.ones(len(sent), bool), replayed.floors, replayed.doubts)
    # A fit to all readings would explain the spoiled ones, so the first guess is a low one.
    sifted = judged(*[_lower_quartiles(rows)] * 2)
    for _ in range(_TRIAL_FITS):
        sifted = judged(*_modelled(key, rows, beams, sifted, setup))
    if spoiled := np.sum(~sifted.kept):
        cause = "met by a burst or a glitch" if activities.min() < 1 else "far above their models"
        _log.warning("Left out as %s: %d of the users' readings.", cause, spoiled)
    return sifted


def _by_user(rows: Rows) -> dict[int, np.ndarray]:
    """The rows of each user who has any."""
    order = np.argsort(rows.users, kind="stable")
    users, starts = np.unique(rows.users[order], return_index=True)
    own = dict(zip(users.tolist(), np.split(order, starts[1:]), strict=True))
    return {user: its_rows for user, its_rows in own.items() if user != NOBODY}


def _lower_quartiles(rows: Rows) -> Float[np.ndarray, " R"]:
    quartiles = np.zeros(len(rows.users))
    for own in _by_user(rows).values():
        quartiles[own] = np.quantile(rows.powers[own], 0.25)
    return quartiles


def _modelled(
    key: Array, rows: Rows, beams: Complex[np.ndarray, "S M"], sifted: Sifted, setup: Setup
) -> Float[np.ndarray, "2 R"]:
    """Each reading's gain and its user's strength, by a fit to the readings that were kept."""
    entries = Entries.of(*sifted.of(rows), rows.users.max() + 1)
    models = fit_users(key, beams, entries, setup, linear=False)
    found = np.zeros((2, len(rows.users)))
    for user, own in _by_user(rows).items():
        found[0, own] = models.gains(beams[rows.settings[own]], user)
        found[1, own] = np.sum(np.abs(models.factors[user]) ** 2) / setup.antennas
    return found
