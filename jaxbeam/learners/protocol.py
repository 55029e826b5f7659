"""What a learner is given and what it must provide.

All powers are in units of the BS's own noise power. One learner state is an *agent*. It owns n
beams of one BS: one beam, or the whole codebook if the learner pools its BS's readings.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
from flax import struct
from jaxtyping import Array, Bool, Float, Int, UInt8


@dataclass(frozen=True)
class Setup:
    """What a BS knows of its own hardware and of how it measures. Static under jit."""

    antennas: int
    beams: int
    bits: int
    muted_readings: int = 1  # P
    active_readings: int = 1  # Q
    symbols: int = 1  # averaged in one reading
    noise_floor: float = 0.0  # mean noise in a reading: 1, or 0 if there is none
    exact: bool = True  # readings are expectations, not draws
    anonymous: bool = False  # draws do not say which user transmitted


class Survey(struct.PyTreeNode):
    """One sweep of the BS's own users, and the clusters made from it."""

    sensing_phases: UInt8[Array, "B M"]
    powers: Float[Array, "U B"]  # with the noise floor in them; zero in padding rows
    labels: Int[Array, " U"]  # each user's cluster; -1 in padding rows, which come last
    clusters: Int[Array, " n"]  # the clusters of this agent's beams


class Probes(struct.PyTreeNode):
    """A phase settings to measure for each of n clusters of the agent's BS."""

    phases: UInt8[Array, "n A M"]
    clusters: Int[Array, " n"]
    listen: Bool[Array, "n A"]  # False skips the readings with users muted

    @classmethod
    def of(cls, phases: UInt8[Array, "n A M"], clusters: Int[Array, " n"]) -> "Probes":
        """Probes that are measured in full."""
        return cls(phases, clusters, jnp.ones(phases.shape[:-1], bool))


class Readings(struct.PyTreeNode):
    """The answer to Probes. NaN marks what was lost or skipped.

    A cluster with no users has user -1, and nobody transmits in its active readings.
    """

    gain: Float[Array, "n A"]  # estimate of the cluster's mean |wᴴh|²; may be negative
    interference: Float[Array, "n A"]  # estimate of E|wᴴHf|²; may be negative
    muted: Float[Array, "n A P"]  # interference and noise
    active: Float[Array, "n A Q"]  # signal, interference and noise
    users: Int[Array, "n A Q"]  # the Survey row of who transmitted, or -1 if no one user is known

    @classmethod
    def from_samples(
        cls,
        muted: Float[Array, "n A P"],
        active: Float[Array, "n A Q"],
        users: Int[Array, "n A Q"],
        noise_floor: float,
    ) -> "Readings":
        """The paper's estimates: gain = mean(SI) − mean(I), interference = mean(I) − noise."""
        quiet = jnp.nanmean(muted, axis=-1)
        return cls(jnp.nanmean(active, axis=-1) - quiet, quiet - noise_floor, muted, active, users)


def static(default: Any) -> Any:
    """A learner setting that fixes a shape or a branch. Changing it recompiles."""
    return struct.field(pytree_node=False, default=default)


class Learner(struct.PyTreeNode):
    """Settings, and pure functions of one agent's state. The loop adds the other axes with vmap.

    Plain fields are traced, so a sweep over them compiles once. A state is any pytree of arrays,
    with raw `uint32` random keys; a NaN in it marks the agent as diverged.
    """

    default_probes: ClassVar[int] = 2000
    asks_for_surveys: ClassVar[bool] = False  # True makes the loop consult `wants_survey`

    @property
    def owns_codebook(self) -> bool:
        """Whether one agent owns all N beams of a BS, rather than one."""
        return False

    @property
    def steps_per_round(self) -> int:
        """How many ask/tell steps pass between deployments of the codebook."""
        return 1

    def validate(self) -> None:
        """Raise InputError for unusable settings."""

    def init(self, key: Array, setup: Setup, survey: Survey) -> Any:
        """A fresh state."""
        raise NotImplementedError

    def ask(self, state: Any) -> Probes:
        """The next probes. Their shape never changes, and asking twice gives the same ones."""
        raise NotImplementedError

    def tell(self, state: Any, probes: Probes, readings: Readings) -> Any:
        """The state after learning from the readings."""
        raise NotImplementedError

    def codebook(self, state: Any) -> UInt8[Array, "n M"]:
        """The beams to deploy now."""
        raise NotImplementedError

    def wants_survey(self, state: Any) -> Bool[Array, ""]:
        """Whether the BS should sweep and cluster its users again."""
        return jnp.array(False)

    def resurvey(self, state: Any, survey: Survey) -> Any:
        """The state after the BS has swept and clustered its users again."""
        return state
