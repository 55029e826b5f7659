"""Neighbours that transmit only now and then: whether they do, and which readings they spoil."""

import logging
import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

_UNSEEN_GAIN = 0.5  # over a user's strength: what a model may miss on any beam
_LEAST_STRENGTH = 3.0  # or a user who has no model yet would never get a reading
_HARMLESS = 0.3  # a burst's power, over the reading's own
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


def warn_of_rare_neighbours(share: float, setting: str) -> None:
    """`setting` has a place for the activity to state."""
    if _RARE[0] <= share <= _RARE[1]:
        _log.warning(
            "Neighbours are heard only about %.0f%% of the time. Unless it is told so, with %s, "
            "the surrogate can fall far below a fixed codebook.",
            100 * share,
            setting.format(round(share, 2)),
        )


def spoiled(
    powers: Float[Array, " R"],
    gains: Float[Array, " R"],
    strengths: Float[Array, " R"],
    interference: Float[Array, " R"],
    activity: float,
) -> Bool[Array, " R"]:
    """Whether each is likelier with a burst than without, if both kinds are exponential.

    The mean `interference` fits neither kind, and a user's model would take up the bursts.
    """
    clean = 1 + gains + _UNSEEN_GAIN * (strengths + _LEAST_STRENGTH)
    burst = interference / activity
    evidence = powers / clean - powers / (clean + burst) - jnp.log1p(burst / clean)
    return (evidence > math.log(1 / activity - 1)) & (burst > _HARMLESS * clean)
