"""The surrogate's model of a single user, ‖wᴴF‖² and a diffuse part, for every user of a log."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxbeam.fitting.evidence import Entries
from jaxbeam.fitting.linear import covariances, fit_array
from jaxbeam.learners.surrogate.meter import uncensored
from jaxbeam.learners.surrogate.power_fit import Observations, fit_power
from jaxbeam.learners.surrogate.roster import BREADTH, DIFFUSE, PRECISION, RANK
from jaxbeam.radio.arrays import squared
from jaxbeam.readings import Setup
from jaxbeam.search.algebra import gaussian, inverse_root, power, project, times
from jaxbeam.trees import take

_BLOCK = 32  # users at a time, so that memory does not grow with their number
_RESTARTS, _ITERATIONS = 3, 20  # each restart renews the preconditioner and the censoring
# With a spectrum as its prior, in units of the user's strength:
_INCOHERENT = 0.2  # the share of the spectrum that F does not explain
_ANY_ANGLE = 0.1  # prior power away from the spectrum's peaks
_SPECTRAL_BREADTH = 0.25
_OFFSET = 0.3


class UserModels(NamedTuple):
    """A beam w hears ‖wᴴF‖² + ‖wᴴD‖² from a user."""

    factors: Complex[np.ndarray, "U M r"]  # F
    diffuse: Complex[np.ndarray, "U M M"]  # D
    mixing: Complex[np.ndarray, "M M"] | None  # the array's errors, which F and D include

    def gains(
        self, beams: Complex[np.ndarray, "*batch M"], user: int
    ) -> Float[np.ndarray, "*batch"]:
        both = np.concatenate([self.factors[user], self.diffuse[user]], axis=1)
        return (np.abs(beams.conj() @ both) ** 2).sum(axis=-1)


def fit_users(
    key: Array,
    beams: Complex[np.ndarray, "S M"],
    entries: Entries,
    setup: Setup,
    linear: bool,
    rank: int = RANK,
) -> UserModels:
    strengths, count, mixing = entries.strengths, len(entries.powers), None
    if linear:
        mixing = fit_array(beams, entries)
    size, on_device = min(_BLOCK, count), jax.device_put(beams)
    blocks = np.arange(count + -count % size).reshape(-1, size) % count
    fitted = [
        _fit_block(key, on_device, take(entries, block), strengths[block], mixing, setup, rank)
        for block in blocks
    ]
    factors, diffuse = (np.concatenate(part)[:count] for part in zip(*fitted, strict=True))
    return UserModels(factors, diffuse, mixing)


@jax.jit(static_argnames=("setup", "rank"))
def _fit_block(
    key: Array,
    beams: Complex[Array, "S M"],
    entries: Entries,
    strengths: Float[Array, " U"],
    mixing: Complex[Array, "M M"] | None,
    setup: Setup,
    rank: int,
) -> tuple[Complex[Array, "U M r"], Complex[Array, "U M M"]]:
    """F = L X, with X standard normal a priori. Without a geometry, L is a multiple of 1."""
    identity, scales = jnp.eye(setup.antennas, dtype=beams.dtype), strengths[:, None, None]
    if mixing is None:
        prior, diffuse = (jnp.sqrt(share * scales) * identity for share in (BREADTH, DIFFUSE))
        offsets = 0 * strengths
    else:
        spectral, flat = covariances(mixing, beams, entries, strengths)
        prior = _SPECTRAL_BREADTH**0.5 * _root(mixing, spectral, _ANY_ANGLE * strengths)
        diffuse = _root(mixing, _INCOHERENT * spectral, flat + 1e-3 * strengths)
        offsets = _OFFSET * strengths
    start = 0.5 * gaussian(key, (setup.antennas, min(rank, setup.antennas)))

    def fit_user(own: Entries, prior: Array, diffuse: Array, offset: Array) -> Array:
        heard_on = jnp.asarray(beams)[own.settings]
        floors, doubts = own.floors + power(heard_on, diffuse), own.doubts + offset
        # The fit's steps suit beams of about unit norm, so the prior's size goes into the ridge.
        size = jnp.sqrt(squared(prior).sum() / len(prior))
        whitened = project(heard_on, prior / size).conj()

        def restart(_: int, normal: Array) -> Array:
            powers = uncensored(jnp.asarray(own.powers), floors + power(whitened, normal), setup)
            seen = Observations(whitened, powers + doubts, floors + doubts, PRECISION * own.weights)
            return fit_power(key, normal, seen, _ITERATIONS, whiten=False, ridge=size**-2)

        return times(prior / size, jax.lax.fori_loop(0, _RESTARTS, restart, size * start))

    return jax.vmap(fit_user)(entries, prior, diffuse, offsets), diffuse


def _root(
    mixing: Complex[Array, "M M"], grams: Complex[Array, "U M M"], loadings: Float[Array, " U"]
) -> Complex[Array, "U M M"]:
    """C L, where L Lᴴ = gram + loading · 1."""
    whiteners = jax.vmap(inverse_root)(grams, loadings)
    loaded = grams + loadings[:, None, None] * jnp.eye(len(mixing))
    return times(mixing, times(loaded, whiteners.conj().mT))
