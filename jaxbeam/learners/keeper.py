"""Keeps the best beam that an agent has measured, judged by its own readings alone.

The kept beam is measured again at every step, since its record goes stale as neighbours learn.
With sampled readings the best probe is usually just the luckiest, so it first becomes a
challenger, and is measured again until it is clearly better than the kept beam or is dropped.
"""

import jax
import jax.numpy as jnp
from flax import struct
from jaxtyping import Array, Float, UInt8

from jaxbeam.learners.protocol import Readings, Setup

_WINDOW = 32  # probes in a running mean, at most
_MIN_TRIALS = 4  # probes of a challenger before it can win
_CAUTION = 1.5  # standard errors
_TINY = 1e-20


class Keeper(struct.PyTreeNode):
    """Row 0 is the kept beam. Row 1, with sampled readings only, is its challenger."""

    phases: UInt8[Array, "rows M"]
    means: Float[Array, "rows 4"]  # gain, interference, and one probe's variance of each
    counts: Float[Array, " rows"]

    @classmethod
    def start(cls, setup: Setup, phases: UInt8[Array, " M"]) -> "Keeper":
        rows = 1 if setup.exact else 2
        return cls(jnp.tile(phases, (rows, 1)), jnp.zeros((rows, 4)), jnp.zeros(rows))

    def update(
        self, setup: Setup, sir_weight: float, phases: UInt8[Array, "A M"], readings: Readings
    ) -> "Keeper":
        """Take in one beam's probes, of which the first must be `self.phases`."""
        if setup.exact:
            merits = merit(readings.gain, readings.interference, sir_weight, _TINY)
            return self.replace(phases=phases[jnp.argmax(_nan_last(merits))][None])

        resolution = setup.noise_floor / (setup.muted_readings * setup.symbols) ** 0.5 + _TINY

        def judge(means: Array, counts: Array | int, caution: float) -> Array:
            gain_error, leak_error = caution * jnp.sqrt(means[..., 2:].T / jnp.maximum(counts, 1))
            gain, leak = means[..., 0] - gain_error, means[..., 1] + leak_error
            return _nan_last(merit(gain, leak, sir_weight, resolution))

        fresh = _summarize(readings)
        usable = jnp.isfinite(fresh[:2]).all(axis=1)
        counts = jnp.minimum(self.counts + usable, _WINDOW)
        change = jnp.where(usable[:, None], fresh[:2] - self.means, 0)
        means = self.means + change / jnp.maximum(counts, 1)[:, None]

        kept, challenger = judge(means, counts, 0)
        wins = (counts[1] >= _MIN_TRIALS) & (judge(means, counts, _CAUTION)[1] > kept)
        stays = ~wins & (challenger > kept) & (counts[1] < _WINDOW)
        newcomer = 2 + jnp.argmax(judge(fresh[2:], 1, _CAUTION))
        # The probe that chose a challenger is biased in its favour, so it starts with no record.
        entering = Keeper(phases[newcomer], jnp.zeros(4), jnp.zeros(()))
        return jax.tree.map(
            lambda held, new: jnp.stack([held[wins.astype(int)], jnp.where(stays, held[1], new)]),
            Keeper(self.phases, means, counts),
            entering,
        )


def merit(
    gain: Float[Array, "*shape"],
    interference: Float[Array, "*shape"],
    sir_weight: float,
    resolution: float,
) -> Float[Array, "*shape"]:
    """(1 − weight)·ln SINR + weight·ln SIR. Interference below `resolution` is not believed."""
    interference = jnp.maximum(interference, resolution)
    leak = (1 - sir_weight) * jnp.log1p(interference) + sir_weight * jnp.log(interference)
    return jnp.log(jnp.maximum(gain, _TINY)) - leak


def _nan_last(merits: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    return jnp.where(jnp.isnan(merits), -jnp.inf, merits)


def _summarize(readings: Readings) -> Float[Array, "A 4"]:
    muted, active = _variance_of_mean(readings.muted), _variance_of_mean(readings.active)
    return jnp.stack([readings.gain, readings.interference, muted + active, muted], axis=-1)


def _variance_of_mean(samples: Float[Array, "A readings"]) -> Float[Array, " A"]:
    """One sample is taken to be as uncertain as it is large."""
    count = jnp.isfinite(samples).sum(axis=-1)
    spread = jnp.nanvar(samples, axis=-1) / jnp.maximum(count - 1, 1)
    return jnp.where(count > 1, spread, jnp.nanmean(samples, axis=-1) ** 2)
