"""Leaves out the users' readings that a burst or a glitch spoiled, as a live station would."""

import logging
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Complex, Float

from jaxbeam.fitting.evidence import Entries, Rows
from jaxbeam.fitting.muted import Replayed
from jaxbeam.fitting.users import fit_users
from jaxbeam.learners.surrogate.bursts import Bursts, Pauses, without_bursts
from jaxbeam.learners.surrogate.meter import excess
from jaxbeam.readings import NOBODY, Setup

_COUNTS = 3  # of the pauses, since which settings are loud depends on the activity
_TRIAL_FITS = 2
_GLITCHY = 0.001  # of the muted readings. A neighbour's loudest beam accounts for fewer
_SLACK = 2.0  # how much more often a user's reading may pass for a glitch than a muted one
_log = logging.getLogger("jaxbeam")


class Sifted(NamedTuple):
    kept: Bool[np.ndarray, " R"]
    floors: Float[np.ndarray, " R"]
    doubts: Float[np.ndarray, " R"]
    activity: float = 1.0

    def of(self, rows: Rows) -> tuple[Rows, Float[np.ndarray, " K"], Float[np.ndarray, " K"]]:
        """The rows that were kept, with their floors and doubts."""
        kept = Rows(*(column[self.kept] for column in vars(rows).values()))
        return kept, self.floors[self.kept], self.doubts[self.kept]


def sift(
    key: Array, rows: Rows, beams: Complex[np.ndarray, "S M"], replayed: Replayed, setup: Setup
) -> Sifted:
    """A user's reading is left out only if the muted readings show the same kind of fault."""
    sent = rows.users != NOBODY
    activity = _activity(rows.powers[~sent], replayed.heard[~sent])
    glitchy = replayed.glitches[~sent].mean()

    def judged(gains: np.ndarray, strengths: np.ndarray) -> Sifted:
        loudest = replayed.floors + replayed.heard * (1 / activity - 1)
        wildness = np.where(sent, excess(rows.powers, loudest, gains + strengths), 0)
        tame = wildness <= max(np.quantile(wildness[sent], 1 - _SLACK * glitchy), 1)
        bursts = Bursts.expected(gains[:, None], strengths[:, None], replayed.heard, activity)
        plain, spoiled = bursts.stand_out[:, 0], np.array(bursts.spoil(rows.powers[:, None]))[:, 0]
        floors, doubts = without_bursts(
            plain, replayed.floors, replayed.doubts, replayed.model.floor
        )
        return Sifted(tame & ~(spoiled & sent), np.array(floors), np.array(doubts), activity)

    if activity == 1 and glitchy < _GLITCHY:
        return Sifted(np.ones(len(sent), bool), replayed.floors, replayed.doubts)
    # A fit to all readings would explain the spoiled ones, so the first guess is a low one.
    sifted = judged(*[_lower_quartiles(rows)] * 2)
    for _ in range(_TRIAL_FITS):
        sifted = judged(*_modelled(key, rows, beams, sifted, setup))
    if activity < 1:
        _log.warning(
            "Neighbours are heard %.0f%% of the time, and the codebook is made for that. "
            "%.0f%% of the users' readings met a burst or a glitch, and are left out.",
            *(100 * activity, 100 * np.mean(~sifted.kept[sent])),
        )
    elif glitches := np.sum(~sifted.kept):
        _log.warning("Left out as far above their models: %d of the users' readings.", glitches)
    return sifted


def _activity(muted: Float[np.ndarray, " R"], heard: Float[np.ndarray, " R"]) -> float:
    pauses = Pauses.start()
    for _ in range(_COUNTS):
        pauses = pauses.counted(muted[:, None], heard).concluded()
    return 1 - float(pauses.idle)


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
