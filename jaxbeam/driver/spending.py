"""What a BS has spent on learning."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from flax import struct
from jaxtyping import Array, ArrayLike, Int, UInt32

NR_SYMBOL_SECONDS = 1e-3 / (8 * 14)  # at 120 kHz, a millisecond has 8 slots of 14 symbols


class Totals(NamedTuple):
    readings: Int[np.ndarray, "*batch"]  # sweeps aside
    sweep_readings: Int[np.ndarray, "*batch"]
    setting_changes: Int[np.ndarray, "*batch"]


class Spent(struct.PyTreeNode):
    """The three Totals, each in two words, because TPUs have no 64-bit integers."""

    low: UInt32[ArrayLike, "*batch 3"]
    high: UInt32[ArrayLike, "*batch 3"]

    @classmethod
    def of(cls, totals: Totals) -> "Spent":
        high, low = np.divmod(np.stack(np.broadcast_arrays(*totals), axis=-1), 2**32)
        return cls(low.astype(np.uint32), high.astype(np.uint32))

    @classmethod
    def nothing(cls) -> "Spent":
        return cls(jnp.zeros(3, jnp.uint32), jnp.zeros(3, jnp.uint32))

    def plus(
        self, changes: Array | int, readings: Array | int = 0, swept: Array | int = 0
    ) -> "Spent":
        low = self.low + jnp.array([readings, swept, changes], jnp.uint32)
        return Spent(low, self.high + (low < self.low))

    def totals(self) -> Totals:
        both = np.asarray(self.high, np.int64) * 2**32 + np.asarray(self.low)
        return Totals(*np.moveaxis(both, -1, 0))


def air_time(readings: int, setting_changes: int) -> dict[str, float]:
    """One NR symbol at 120 kHz for each reading, and one more for each change of setting."""
    symbols = readings + setting_changes
    return {"nr_symbols": symbols, "seconds": symbols * NR_SYMBOL_SECONDS}
