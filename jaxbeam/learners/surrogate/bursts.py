"""Neighbours that transmit only now and then: how often, and which readings they spoiled."""

from collections.abc import Mapping
from dataclasses import fields
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from flax import struct
from jaxtyping import Array, Bool, Float

Either = Array | np.ndarray
Rows = Float[Either, "S rows"]
Activity = Float[Array, ""] | float  # the share of the time for which any neighbour is heard

LEAST_ACTIVITY = 0.01
_FRONT = "agents.state.front"
BUSY = 0.8  # above this activity, the mean interference serves as well
LOUD = 25.0  # over the noise: a modelled burst that would not pass for silence
_SILENT = 2.0  # over the noise
_QUIETEST = 0.05  # the quantile of the muted readings that stands for the noise
_EVIDENCE = 600.0  # readings on loud settings, after which a count has faded by a factor of e
_FADING = 0.02  # of the counts in each pass, so that they end with their source
BUSY_PRIOR = 5.0  # readings with a neighbour, before any is counted
_UNSEEN_GAIN = 0.5  # over a user's strength: what a model may miss on any beam
_LEAST_STRENGTH = 3.0  # or a user who has no model yet would never get a reading
_LEAST_POWER = 0.5  # over the noise. A deeper fade would outweigh all others in a harmonic mean
_PLAIN = 3.0  # a burst that stands out, over the reading without it


class Pauses(struct.PyTreeNode):
    """Counts the muted readings that were silent on settings on which a neighbour is loud."""

    silent: Float[Array, ""]
    total: Float[Array, ""]
    idle: Float[Array, ""]  # 1 − the activity. It holds for all passes through a schedule

    @classmethod
    def start(cls, activity: Activity = 1.0) -> "Pauses":
        """An activity below 1 weighs as if it had been counted for a while."""
        idle = jnp.float32(1 - activity)
        return cls(idle * _EVIDENCE, jnp.float32(_EVIDENCE) * (idle > 0), idle)

    def counted(self, muted: Rows, heard: Float[Either, " S"]) -> "Pauses":
        """`heard` is the modelled mean of the interference. Other rows than muted ones are NaN."""
        # The stated noise may be too low, and the model cannot tell noise from even interference.
        low = jnp.nanquantile(muted, _QUIETEST)
        # Readings of few symbols that fall far under the noise rise far above it too.
        noise = jnp.fmax(jnp.maximum(low, 2 * (1 - low)), 1)
        telling = (heard > LOUD * noise * (1 - self.idle))[:, None] & jnp.isfinite(muted)
        kept = jnp.exp(-_FADING - telling.sum() / _EVIDENCE)
        return self.replace(
            silent=kept * self.silent + jnp.sum(telling & (muted < _SILENT * noise)),
            total=kept * self.total + telling.sum(),
        )

    def concluded(self) -> "Pauses":
        idle = jnp.minimum(self.silent / (self.total + BUSY_PRIOR), 1 - LEAST_ACTIVITY)
        return self.replace(idle=jnp.where(idle > 1 - BUSY, idle, 0))


def with_pauses(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """A stored state that lacks the counts has seen no pause."""
    passes = arrays.get(f"{_FRONT}.passes")
    if passes is None:
        return dict(arrays)
    nothing = np.zeros(np.shape(passes), np.float32)
    return {f"{_FRONT}.pauses.{field.name}": nothing for field in fields(Pauses)} | dict(arrays)


def harmonic_sums(sums: Rows, counts: Rows, powers: Rows) -> Float[Array, "S rows"]:
    """`sums` after one more reading, such that over the counts they are harmonic means.

    A burst that no model expected lifts such a mean by little, however strong it is.
    """
    inverses = counts**2 / jnp.maximum(sums, _LEAST_POWER) + 1 / jnp.maximum(powers, _LEAST_POWER)
    return (counts + 1) ** 2 / inverses


def without_bursts(
    sifted: Bool[Either, "..."],
    floors: Float[Either, "..."],
    doubts: Float[Either, "..."],
    noise: Float[Array, ""] | float = 1.0,
) -> tuple[Array, Array]:
    """The readings' floors and doubts, with noise alone under those that were `sifted`."""
    return jnp.where(sifted, jnp.maximum(noise, 1), floors), jnp.where(sifted, 0, doubts)


class Bursts(NamedTuple):
    """What each reading of a user is expected to be without a burst, and what a burst adds."""

    clean: Rows
    added: Float[Either, "S 1"]
    activity: Activity

    @classmethod
    def expected(
        cls, gains: Rows, strengths: Rows, heard: Float[Either, " S"], activity: Activity
    ) -> "Bursts":
        clean = 1 + gains + _UNSEEN_GAIN * (strengths + _LEAST_STRENGTH)
        return cls(clean, heard[:, None] / activity, activity)

    @property
    def stand_out(self) -> Bool[Either, "S rows"]:
        """Elsewhere, as in the nulls, they cannot be told from the user."""
        return (self.activity < 1) & (self.added > _PLAIN * self.clean)

    def spoil(self, powers: Rows) -> Bool[Either, "S rows"]:
        """Whether each is likelier with a burst than without, if both kinds are exponential."""
        clean, added, activity = self
        evidence = powers / clean - powers / (clean + added) - jnp.log1p(added / clean)
        return self.stand_out & (evidence > jnp.log(1 / activity - 1))
