"""A BS's model of the interference that it hears, shared by all its beams."""

import jax.numpy as jnp
import numpy as np
from flax import struct
from jaxtyping import Array, Complex, Float, UInt8

from jaxbeam.learners.surrogate.log import Log
from jaxbeam.learners.surrogate.power_fit import Observations, fit_power
from jaxbeam.radio.phases import to_weights

_ITERATIONS = 8
_LIFETIMES = 3  # in the log; by then a reading's weight has fallen to 5%
_MAX_LOG = 4096


@struct.dataclass
class InterferenceModel:
    """A beam w hears ‖wᴴZ‖² on average over the neighbours' beams."""

    factor: Complex[Array, "M r"]  # Z
    log: Log

    @classmethod
    def start(cls, antennas: int, rank: int, memory: int, per_step: int) -> "InterferenceModel":
        """`memory` is a reading's lifetime, in later readings for each antenna."""
        length = max(min(_LIFETIMES * memory * antennas, _MAX_LOG), _LIFETIMES * per_step)
        factor = 100 * jnp.eye(antennas, min(rank, antennas), dtype=jnp.complex64)
        return cls(factor, Log.empty(length, antennas))

    def learn(
        self, key: Array, phases: UInt8[Array, "A M"], heard: Float[Array, " A"], bits: int
    ) -> "InterferenceModel":
        """Refit. Old readings fade, because the neighbours have changed their beams since."""
        ones = jnp.ones_like(heard)
        log = self.log.add(phases, jnp.maximum(1 + heard, 0), ones, ones)
        steps_old = np.arange(len(log.values)) // len(heard)
        fading = np.exp(-_LIFETIMES * len(heard) * steps_old / len(steps_old)).astype(np.float32)
        seen = Observations(
            to_weights(log.phases, bits), log.values, log.floors, fading * log.weights
        )
        return InterferenceModel(fit_power(key, self.factor, seen, _ITERATIONS, whiten=True), log)
