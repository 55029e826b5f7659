"""Notices that neighbours seldom transmit, and says so to a user who has not stated it."""

import logging

import numpy as np
from jaxtyping import Float

from jaxbeam.learners.protocol import Learner
from jaxbeam.learners.surrogate.learner import Surrogate

_RARE = (0.02, 0.55)  # share of the time with any neighbour on, in which stating it pays
_LEAST_READINGS = 200
_log = logging.getLogger("jaxbeam")


def share_of_bursts(muted: Float[np.ndarray, " R"]) -> float:
    """Of readings on random settings, over the noise; 1 unless most are quiet or else very loud.

    A neighbour that is always on gives many in between, unless only a few of its beams are heard.
    """
    muted = muted[~np.isnan(muted)]
    if len(muted) < _LEAST_READINGS or (quiet := np.quantile(muted, 0.1)) > 10:
        return 1.0
    heard = muted[muted > 3 * quiet]
    return len(heard) / len(muted) if len(heard) and np.median(heard) > 30 * quiet else 1.0


def warn_of_rare_neighbours(learner: Learner, share: float, setting: str) -> None:
    """`setting` has a place for the activity to state."""
    if isinstance(learner, Surrogate) and learner.activity == 1 and _RARE[0] <= share <= _RARE[1]:
        _log.warning(
            "Neighbours are heard only about %.0f%% of the time. Unless it is told so, with %s, "
            "the surrogate can fall far below a fixed codebook.",
            100 * share,
            setting.format(round(share, 2)),
        )
