"""Notices that the users' channels changed in mid-log, as when the array was bumped."""

from dataclasses import replace
from functools import cache

import numpy as np
from jaxtyping import Array, Complex, Float

from jaxbeam.fitting.evidence import Entries, Rows
from jaxbeam.fitting.trust import held_back
from jaxbeam.fitting.users import fit_users
from jaxbeam.readings import NOBODY, Setup
from jaxbeam.trees import take

_PARTS = 32  # of the log, between which a change is placed
_CUTS = (16, 24, 28)  # parts that each trial fit leaves out
_USERS = 32  # on whom it is tried
_LEAST_JUDGED = 40  # held-back entries
_DEPTH = 0.3  # of a user's mean gain. Deeper nulls favour a fit to any one narrow kind of beams
_SAVED, _SAVED_DB = 0.35, 1.0  # at least: a share of the squared error, and its root


def share_before_change(
    key: Array,
    beams: Complex[np.ndarray, "S M"],
    rows: Rows,
    floors: Float[np.ndarray, " R"],
    doubts: Float[np.ndarray, " R"],
    setup: Setup,
    seed: int,
) -> float:
    """The share of the log that is outdated, or 0.

    Without a change, more readings give a better fit. After one, a fit to the log's end alone
    predicts that end better than a fit to all of it does.
    """
    parts = _PARTS * np.arange(len(rows.users)) // len(rows.users)
    spanning = np.intersect1d(rows.users[parts < _CUTS[0]], rows.users[parts >= _CUTS[0]])
    if not len(spanning := spanning[spanning != NOBODY]):
        return 0.0
    some = spanning[np.linspace(0, len(spanning) - 1, min(len(spanning), _USERS)).astype(int)]
    senders = np.where(np.isin(rows.users, some), rows.users, NOBODY)
    timed = Entries.of(replace(rows, users=senders, epochs=parts), floors, doubts, some[-1] + 1)
    entries = take(timed, some)
    hidden = held_back(entries, len(beams), seed)
    masks = entries.doubts + _DEPTH * entries.strengths[:, None] + setup.floor

    @cache
    def errors_without(cut: int) -> Float[np.ndarray, "U T"]:
        shown = entries.without(hidden | (entries.epochs < cut))
        models = fit_users(key, beams, shown, setup, linear=False)
        gains = np.array([models.gains(beams[s], u) for u, s in enumerate(entries.settings)])
        return (10 * np.log10((entries.powers + masks) / (entries.floors + gains + masks))) ** 2

    for cut in _CUTS:
        late = (entries.epochs >= cut) & (entries.weights > 0)
        judged = hidden & late.any(axis=1, keepdims=True)
        if np.sum(judged & late) < _LEAST_JUDGED:
            break
        whole = errors_without(0)
        saved = whole - errors_without(cut)
        if saved[judged & late].mean() > max(_SAVED * whole[judged & late].mean(), _SAVED_DB**2):
            # The end's fit does worse before the change, and better after it.
            by_part = np.bincount(entries.epochs[judged], saved[judged])
            return float(np.cumsum(by_part).argmin() + 1) / _PARTS
    return 0.0
