"""Notices when the users are no longer where the models have them."""

import jax.numpy as jnp
from flax import struct
from jaxtyping import Array, Bool, Float, Int

_EVIDENCE = 100.0  # clean probes over which the agreement is averaged
_WARM_UP = 5  # steps in which probes are too random for their agreement to mean anything
_TRUSTED = 0.75
_DROP = 0.7


@struct.dataclass
class Watch:
    steps: Int[Array, ""]  # since the sweep
    agreement: Float[Array, ""]  # measured over predicted gain, on probes not yet fitted
    best: Float[Array, ""]  # the highest it has been since the sweep

    @classmethod
    def start(cls) -> "Watch":
        return cls(jnp.int32(0), jnp.float32(0), jnp.float32(0))

    def update(
        self,
        predicted: Float[Array, "*probes"],
        measured: Float[Array, "*probes"],
        doubts: Float[Array, "*probes"],
    ) -> "Watch":
        """A probe counts for as much as its signal should stand above its doubt."""
        scale = predicted + doubts
        clarity = jnp.where(jnp.isfinite(measured) & (self.steps >= _WARM_UP), predicted / scale, 0)
        reading = jnp.clip(jnp.nan_to_num(measured) / scale, -3, 3)
        evidence = jnp.sum(clarity**2)
        ratio = jnp.sum(clarity * reading) / (evidence + 1e-20)
        agreement = ratio + (self.agreement - ratio) * jnp.exp(-evidence / _EVIDENCE)
        return Watch(self.steps + 1, agreement, jnp.clip(agreement, self.best, 1))

    @property
    def alarmed(self) -> Bool[Array, ""]:
        """Whether a model that used to predict well has stopped doing so."""
        return (self.best > _TRUSTED) & (self.agreement < _DROP * self.best)
