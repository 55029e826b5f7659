"""With `array=linear`: the array's own errors, and each user's power spectrum over angle.

A beam w hears Σ_k p_k |wᴴ C a_k|² + p_0 ‖w‖² from a user. The a_k cover every phase step from one
antenna to the next, so the spacing need not be known. C holds each antenna's gain, and what it
picks up from the two beside it.
"""

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Complex, Float

from jaxbeam.fitting.evidence import Entries
from jaxbeam.radio.arrays import squared
from jaxbeam.search.algebra import project, times
from jaxbeam.trees import take

_STEPS_PER_BEAMWIDTH = 3
_MOST_USERS = 256  # from whom the array's errors are learned
_ITERATIONS = 100
_SETTLING = 6  # iterations in which only the spectra move
_RATE = 0.03
_COUPLING_COST = 0.01
_OFFSET = 0.1  # over a user's strength; without it, the fit would hang on the deepest nulls
_HASTE = 1.5  # exponent of the multiplicative update


def fit_array(beams: Complex[np.ndarray, "S M"], entries: Entries) -> Complex[np.ndarray, "M M"]:
    count = len(entries.powers)
    some = np.linspace(0, count - 1, min(count, _MOST_USERS)).astype(int)
    return np.array(_fit_array(beams, take(entries, some), entries.strengths[some]))


@jax.jit
def _fit_array(
    beams: Complex[Array, "S M"], entries: Entries, strengths: Float[Array, " U"]
) -> Complex[Array, "M M"]:
    """C, by Adam on the Gamma deviance, in turn with the users' spectra."""
    antennas = beams.shape[1]
    adam = optax.adam(optax.linear_schedule(_RATE, 0, _ITERATIONS))

    def mixing(errors: Float[Array, "2 3 M"]) -> Array:
        own, before, after = jax.lax.complex(*errors)
        return jnp.diag(1 + own) + jnp.diag(before[1:], -1) + jnp.diag(after[1:], 1)

    def loss(errors: Array, spectra: Array) -> tuple[Array, Array]:
        gains = _gains(beams, mixing(errors))[entries.settings]
        spectra = jax.lax.stop_gradient(_updated(spectra, gains, entries, strengths))
        values, means = _with_offsets(spectra, gains, entries, strengths)
        deviance = jnp.average(values / means + jnp.log(means), weights=entries.weights)
        return deviance + _COUPLING_COST * jnp.sum(errors[:, 1:] ** 2), spectra

    def iterate(index: Array, carry: tuple[Array, optax.OptState, Array]) -> tuple:
        errors, moments, spectra = carry
        gradient, spectra = jax.grad(loss, has_aux=True)(errors, spectra)
        change, moments = adam.update(gradient * (index >= _SETTLING), moments)
        return optax.apply_updates(errors, change), moments, spectra

    errors = jnp.zeros((2, 3, antennas))
    start = errors, adam.init(errors), _flat(strengths, antennas)
    return mixing(jax.lax.fori_loop(0, _ITERATIONS, iterate, start)[0])


def covariances(
    mixing: Complex[Array, "M M"],
    beams: Complex[Array, "S M"],
    entries: Entries,
    strengths: Float[Array, " U"],
) -> tuple[Complex[Array, "U M M"], Float[Array, " U"]]:
    """Each user's Σ_k p_k a_k a_kᴴ, and its p_0."""
    gains, steering = _gains(beams, mixing)[entries.settings], _steering(len(mixing))
    spectra = jax.lax.fori_loop(
        0,
        _ITERATIONS,
        lambda _, spectra: _updated(spectra, gains, entries, strengths),
        _flat(strengths, len(mixing)),
    )
    return times(spectra[:, None, :-1] * steering, steering.conj().T), spectra[:, -1]


def element_gains(mixing: Complex[np.ndarray, "M M"]) -> Complex[np.ndarray, " M"]:
    """Without a common factor or an even phase slope, which power readings cannot show."""
    gains = np.diag(mixing)
    gains = gains * np.exp(-1j * np.angle(np.vdot(gains[:-1], gains[1:])) * np.arange(len(gains)))
    return gains * np.exp(-1j * np.angle(gains.sum())) / np.sqrt(np.mean(np.abs(gains) ** 2))


def _steering(antennas: int) -> Complex[Array, "M K"]:
    steps = np.arange(_STEPS_PER_BEAMWIDTH * antennas) / (_STEPS_PER_BEAMWIDTH * antennas)
    return jnp.asarray(np.exp(2j * np.pi * np.outer(np.arange(antennas), steps)), jnp.complex64)


def _gains(beams: Complex[Array, "S M"], mixing: Complex[Array, "M M"]) -> Float[Array, "S _"]:
    towards = squared(project(beams, times(mixing, _steering(len(mixing)))))
    return jnp.concatenate([towards, squared(beams).sum(axis=1, keepdims=True)], axis=1)


def _flat(strengths: Float[Array, " U"], antennas: int) -> Float[Array, "U _"]:
    count = _STEPS_PER_BEAMWIDTH * antennas + 1
    return strengths[:, None] * jnp.full(count, 1 / count)


def _with_offsets(
    spectra: Float[Array, "U K"], gains: Float[Array, "U T K"], entries: Entries, strengths: Array
) -> tuple[Float[Array, "U T"], Float[Array, "U T"]]:
    """The readings and their modelled means, each with what the model cannot explain."""
    offsets = entries.doubts + _OFFSET * strengths[:, None]
    heard = jnp.sum(gains * spectra[:, None], axis=-1)
    return entries.powers + offsets, entries.floors + heard + offsets


def _updated(
    spectra: Float[Array, "U K"], gains: Float[Array, "U T K"], entries: Entries, strengths: Array
) -> Float[Array, "U K"]:
    values, means = _with_offsets(spectra, gains, entries, strengths)
    pulls = entries.weights / means * jnp.stack([values / means, jnp.ones_like(means)])
    up, down = times(pulls.swapaxes(0, 1), gains).swapaxes(0, 1) + 1e-20
    return spectra * (up / down) ** _HASTE
