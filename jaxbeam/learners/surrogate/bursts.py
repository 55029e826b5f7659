"""Which of the users' readings a neighbour spoiled, if neighbours transmit only now and then."""

import math

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

_UNSEEN_GAIN = 0.5  # over a user's strength: what a model may miss on any beam
_LEAST_STRENGTH = 3.0  # or a user who has no model yet would never get a reading
_HARMLESS = 0.3  # a burst's power, over the reading's own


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
