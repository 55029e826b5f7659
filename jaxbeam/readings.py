"""What passes between a learner and a radio, real or simulated.

All powers are in units of the noise power that the BS believes it has.
"""

import math
from dataclasses import dataclass

import jax.numpy as jnp
from flax import struct
from jaxtyping import Array, ArrayLike, Bool, Float, Int, UInt8

NOBODY = -1  # in place of a user: the BS's own users are silent
MAX_DB_ABOVE_NOISE = 150  # the squares of such powers still fit in float32
MAX_DB_BELOW_NOISE = 20  # most of a radio's readings cannot be weaker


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
    floor: float = 0.0  # a weaker power reads as this
    ceiling: float = math.inf  # a stronger power reads as this
    # The data sheet's (along the rows, upwards) of each antenna in wavelengths, if it is asked for.
    element_positions: tuple[tuple[float, float], ...] | None = None
    even_traffic: bool = False  # it sends on all its beams alike, and not where its users are
    nominal_levels: bool = False  # its phase shifters are known to have no errors
    tilt_deg: float = 0.0  # of the array below the horizon, beside `element_positions`

    @property
    def readings_per_probe(self) -> int:
        return self.muted_readings + self.active_readings


class Schedule(struct.PyTreeNode):
    """R readings to take, one a row."""

    phases: UInt8[ArrayLike, "R M"]
    users: Int[ArrayLike, " R"]  # who transmits, or NOBODY
    # Rows come in runs of so many on one setting. Saying so only makes the simulator quicker.
    burst: int = struct.field(pytree_node=False, default=1)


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
        muted: Float[Array, "*probes P"],
        active: Float[Array, "*probes Q"],
        users: Int[Array, "*probes Q"],
        noise_floor: float,
    ) -> "Readings":
        """The paper's estimates: gain = mean(SI) − mean(I), interference = mean(I) − noise."""
        quiet = jnp.nanmean(muted, axis=-1)
        return cls(jnp.nanmean(active, axis=-1) - quiet, quiet - noise_floor, muted, active, users)
