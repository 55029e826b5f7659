"""Guesses at the directions of the sources, for `sources.confirmed` to choose among.

A few hundred muted readings of a neighbour that changes its beams do not settle a free model. But
every user's reading holds the same interference, and a linear array leaves only angles to find.
"""

from collections.abc import Callable, Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float

from jaxbeam.compiling import quick_jit
from jaxbeam.fitting.evidence import Entries, Rows
from jaxbeam.fitting.linear import covariances, fit_array
from jaxbeam.fitting.sources import LEAST_FLOOR, Guess, Heard, powers_of
from jaxbeam.fitting.users import fit_users
from jaxbeam.learners.surrogate.interference import InterferenceModel
from jaxbeam.readings import NOBODY, Setup

_FOLDS = 6
_RANK = 4  # of the fit to the users' pooled readings
_LOW = 0.02  # the quantile of the users' pooled readings that stands for their even part
_MUTED_SHARE = 0.3  # of a direction's power in the users' readings, at least
_covariances = quick_jit(covariances)


def from_free_fit(
    model: InterferenceModel, settle: Callable[[InterferenceModel], InterferenceModel]
) -> Guess:
    """The model's own directions. `settle` fits a model to its log."""
    heard, rank = Heard.by(model), model.factor.shape[1]

    def without(held: Bool[np.ndarray, " T"]) -> Complex[np.ndarray, "M r"]:
        shown = np.array(model.log.weights)
        shown[heard.places[held]] = 0
        quietness = ~held * heard.weights / (heard.values + float(model.floor))
        start = jnp.asarray(_loud_elsewhere(heard.beams, quietness)[:, :rank], jnp.complex64)
        log = model.log.replace(weights=jnp.asarray(shown))
        return np.array(settle(model.replace(factor=start, log=log)).factor)

    return _guess(model, np.array(model.factor), [without(held) for held in _folds(heard)])


def from_users(
    key: Array,
    model: InterferenceModel,
    rows: Rows,
    beams: Complex[np.ndarray, "S M"],
    setup: Setup,
) -> Guess:
    """The directions in which the users' readings are loud."""
    pooled = _pooled(rows)
    # Without a floor, a direction would hold the even part too, as one loud antenna.
    pooled = pooled._replace(floors=np.full_like(pooled.floors, np.quantile(pooled.powers, _LOW)))
    loudest = fit_users(key, beams, pooled, setup, linear=False, rank=_RANK).factors[0]
    return _also_muted(model, loudest)


def from_angles(
    model: InterferenceModel, rows: Rows, beams: Complex[np.ndarray, "S M"]
) -> list[Guess]:
    """Spectra over angle, of the muted readings and of the users'.

    Each is fitted with the array's errors and without, since few beams show those only roughly.
    """
    heard = Heard.by(model)
    shown = np.r_[np.ones((1, len(heard.values))), ~_folds(heard)]
    muted = _entries(np.arange(len(heard.values)), heard.values, heard.weights * shown)
    ones = np.ones(len(rows.users))
    totals = Entries.of(rows, ones, 0 * ones, rows.users.max() + 1)
    guesses = []
    for mixing in (np.eye(beams.shape[1], dtype=np.complex64), fit_array(beams, totals)):
        whole, *blind = _spectral_factors(mixing, heard.beams, muted)
        loudest = _spectral_factors(mixing, beams, _pooled(rows))[0]
        guesses += [_guess(model, whole, blind), _also_muted(model, loudest)]
    return guesses


def _folds(heard: Heard) -> Bool[np.ndarray, "folds T"]:
    return np.arange(len(heard.values)) % _FOLDS == np.arange(_FOLDS)[:, None]


def _guess(
    model: InterferenceModel,
    factor: Complex[np.ndarray, "M k"],
    blind: Sequence[Complex[np.ndarray, "M k"]],
) -> Guess:
    """Of n `blind` factors, the i-th was fitted without every n-th reading from the i-th on."""
    beams, rank = Heard.by(model).beams, model.factor.shape[1]
    directions = _directions(factor)[:, :rank]
    gains = np.zeros((len(beams), directions.shape[1]))
    for index, other in enumerate(blind):
        held = slice(index, None, len(blind))
        gains[held] = np.abs(beams[held].conj() @ _directions(other)[:, :rank]) ** 2
    return Guess(model, directions, gains)


def _also_muted(model: InterferenceModel, factor: Complex[np.ndarray, "M k"]) -> Guess:
    """Of the users' loudest directions, those that are nearly as loud while they are silent.

    The others are where the users themselves are, which it would cost most to null.
    """
    _, directions, gains = _guess(model, factor, [factor])
    heard, loudness = Heard.by(model), np.linalg.norm(directions.conj().T @ factor, axis=1) ** 2
    kept = powers_of(gains, heard.values, heard.weights).powers > _MUTED_SHARE * loudness
    return Guess(model, directions[:, kept], gains[:, kept])


def _directions(factor: Complex[np.ndarray, "M k"]) -> Complex[np.ndarray, "M _"]:
    """The strongest first."""
    return np.linalg.svd(factor.astype(complex), full_matrices=False)[0]


def _loud_elsewhere(
    beams: Complex[np.ndarray, "T M"], quietness: Float[np.ndarray, " T"]
) -> Complex[np.ndarray, "M M"]:
    """Loud where quiet settings do not listen. From an even start, a fit within nulls stalls."""
    listened, directions = np.linalg.eigh(beams.T * quietness @ beams.conj())
    listened = (listened + 1e-6 * listened.mean()) * len(listened) / len(beams)
    return directions / np.sqrt(listened)


def _pooled(rows: Rows) -> Entries:
    """All users as one. A geometric mean is less swayed by the few whom a beam points at."""
    sent = rows.only(rows.users != NOBODY)
    settings, places, counts = np.unique(sent.settings, return_inverse=True, return_counts=True)
    means = np.exp(np.bincount(places, np.log(sent.powers)) / counts)
    return _entries(settings, means, counts[None].astype(float))


def _entries(
    settings: np.ndarray, powers: Float[np.ndarray, " T"], weights: Float[np.ndarray, "n T"]
) -> Entries:
    """The same readings under n weightings. Their noise is left for the model to find."""
    ones, whole = np.ones(weights.shape, np.float32), np.ones(weights.shape, np.int32)
    return Entries(
        whole * settings.astype(np.int32),
        ones * powers.astype(np.float32),
        ones * LEAST_FLOOR,
        ones * 0,
        weights.astype(np.float32),
        whole * 0,
    )


def _spectral_factors(
    mixing: Complex[np.ndarray, "M M"], beams: Complex[np.ndarray, "S M"], entries: Entries
) -> Complex[np.ndarray, "n M M"]:
    noise = np.ones(len(entries.powers), np.float32)
    spectral = _covariances(mixing, beams.astype(np.complex64), entries, noise)[0]
    powers, directions = np.linalg.eigh(np.array(spectral, complex))
    return mixing @ (directions * np.sqrt(np.maximum(powers, 0))[:, None])
