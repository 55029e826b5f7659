"""`jaxbeam.fit`: from a log to models, a codebook and a verdict."""

import logging
from dataclasses import dataclass, replace

import jax
import numpy as np
from jaxtyping import Array, Complex, Float
from numpy.typing import ArrayLike

from jaxbeam.air.shifters import with_errors
from jaxbeam.arguments import checked
from jaxbeam.codebook import Codebook
from jaxbeam.compiling import quick_jit, require_single_precision
from jaxbeam.errors import InputError, check_choice, check_range
from jaxbeam.fitting.activity import QUIETEST
from jaxbeam.fitting.change import share_before_change
from jaxbeam.fitting.epochs import LOWEST, epochs_of
from jaxbeam.fitting.evidence import Entries, Rows
from jaxbeam.fitting.linear import element_gains
from jaxbeam.fitting.muted import replay
from jaxbeam.fitting.sifting import Sifted, sift
from jaxbeam.fitting.trust import Trust, assess, held_back, most_informative
from jaxbeam.fitting.users import UserModels, fit_users
from jaxbeam.formats.codebook_readers import rounded
from jaxbeam.learners.surrogate.learner import TRAFFIC, Surrogate
from jaxbeam.learners.surrogate.probing import explore
from jaxbeam.learners.surrogate.shifters import with_sending_errors
from jaxbeam.learners.surrogate.tuning import CLEAN
from jaxbeam.logs.log import DBM_RANGE, ReadingLog, names_a_user
from jaxbeam.memory import require_memory
from jaxbeam.meter import MeterWatch
from jaxbeam.radio.phases import host_weights
from jaxbeam.readings import MAX_DB_ABOVE_NOISE, MAX_DB_BELOW_NOISE, NOBODY, Setup
from jaxbeam.search.codebook import Objective, improve
from jaxbeam.search.levels import nominal_table
from jaxbeam.sizes import check_settings

_SEARCHED_USERS, _SEARCHES = 512, 40
_CANDIDATES, _SPREAD = 256, 1.5  # of the settings to measure next
_log = logging.getLogger("jaxbeam")
_explore = quick_jit(explore, static_argnames="count")


@dataclass(frozen=True, eq=False)
class Fit:
    """What a log tells of one BS. The models are in units of `noise_dbm`."""

    log: ReadingLog
    codebook: Codebook
    trust: Trust
    next_beams: Codebook  # the settings that would be most useful to measure
    noise_dbm: float
    calibration: Complex[np.ndarray, "M levels"] | None  # from a source's nulls, on levels
    user_models: UserModels
    interference: Complex[np.ndarray, "M r"]
    activity: float = 1.0  # the share of the time with any neighbour on, at the log's end

    def predict(self, beams: Codebook | ArrayLike | None = None) -> Float[np.ndarray, "U S"]:
        """Each user's reading in dBm, with noise and interference, by default on the log's beams.

        Weights are on the scale of the log's. The row of a user with no readings means nothing.
        """
        beams = self.log.beams if beams is None else beams
        scale = np.linalg.norm(self.log.beams, axis=1).max()
        weights = beams.weights[0, 0] if isinstance(beams, Codebook) else np.asarray(beams) / scale
        if weights.ndim != 2 or weights.shape[1] != self.log.beams.shape[1]:
            raise InputError(f"beams must have the shape [any, {self.log.beams.shape[1]}]")
        weights = _true_weights(weights, self.calibration)
        floors = 1 + (np.abs(weights.conj() @ self.interference) ** 2).sum(axis=1)
        gains = [self.user_models.gains(weights, u) for u in range(len(self.log.names))]
        muted = ~names_a_user(self.log)[:, None]
        return self.noise_dbm + 10 * np.log10(floors + np.where(muted, 0, gains))

    @property
    def element_gains(self) -> Complex[np.ndarray, " M"]:
        """Without `array`, only their sizes can be told from the users' channels."""
        if self.user_models.mixing is not None:
            return element_gains(self.user_models.mixing.astype(complex))
        powers = (np.abs(self.user_models.factors[self.log.heard]) ** 2).sum(axis=2)
        return np.sqrt((powers / powers.mean(axis=1, keepdims=True)).mean(axis=0)).astype(complex)


@checked
def fit(
    log: ReadingLog,
    *,
    size: int = 16,
    bits: int | None = None,
    array: str | None = None,
    floor_dbm: float | None = None,
    noise_dbm: float | None = None,
    price: float = 1.0,
    seed: int = 0,
) -> Fit:
    """Fit the surrogate's models, and search them for `size` beams. docs/fit.md has the method."""
    bits = (log.levels.bits if log.levels else 3) if bits is None else bits
    _check(log, size, bits, array, floor_dbm, noise_dbm, price, seed)
    powers = 10 ** (log.dbm / 10)
    kept = ~np.isnan(MeterWatch().checked(powers, log.users == NOBODY, log.settings[:, None]))
    settings, users = log.settings[kept], log.users[kept]
    dbm = np.maximum(log.dbm[kept], -np.inf if floor_dbm is None else floor_dbm)
    muted = users == NOBODY
    if noise_dbm is None:
        quiet, share = (dbm[muted], QUIETEST) if muted.any() else (dbm, LOWEST)
        noise_dbm = float(np.quantile(quiet, share))
    if dbm.max() - noise_dbm > MAX_DB_ABOVE_NOISE or dbm.max() < noise_dbm - MAX_DB_BELOW_NOISE:
        raise InputError(
            f"the readings reach {dbm.max():g} dBm, and the noise is {noise_dbm:g} dBm"
        )
    floor = 0.0 if floor_dbm is None else 10 ** ((floor_dbm - noise_dbm) / 10)
    antennas, linear = log.beams.shape[1], array == "linear"
    setup = Setup(antennas, size, log.levels.bits if log.levels else bits, exact=False, floor=floor)
    rows = Rows(settings, users, 10 ** ((dbm - noise_dbm) / 10), epochs_of(settings, users))
    keys = np.array(jax.random.split(jax.random.PRNGKey(seed), 4))

    beams = (log.beams / np.linalg.norm(log.beams, axis=1).max()).astype(np.complex64)
    sifted = Sifted(np.ones(len(dbm), bool), np.ones(len(dbm)), np.zeros(len(dbm)))
    interference, table, activity = np.zeros((antennas, 1), np.complex64), None, 1.0
    if muted.any():
        asked = log.levels.phase_index[0, 0] if log.levels else beams
        replayed = replay(keys[0], rows, asked, setup, linear)
        interference, activity = replayed.factor, float(replayed.activities[-1])
        table = replayed.table
        beams = _true_weights(beams, table)
        # From here on, the unit is the noise that the model found.
        noise_dbm += 10 * float(np.log10(replayed.noise))
        rows = replace(rows, powers=rows.powers / replayed.noise)
        setup = replace(setup, floor=floor / replayed.noise)
        wild = int(np.sum(~kept & ~np.isnan(log.dbm)))
        sifted = sift(keys[1], rows, beams, replayed, wild, setup)

    rows, floors, doubts = sifted.of(rows)
    entries = Entries.of(rows, floors, doubts, len(log.names))
    entries.warn_of_full_users()
    if outdated := share_before_change(keys[1], beams, rows, floors, doubts, setup, seed):
        before = np.flatnonzero(kept)[sifted.kept][round(outdated * (len(floors) - 1))]
        _log.warning(
            f"The users' channels seem to have changed after about {before:,} of the log's "
            f"{len(kept):,} readings. Their models blend before and after, so fit only the "
            "readings since then."
        )
    hidden = held_back(entries, len(beams), seed)
    blind = fit_users(keys[1], beams, entries.without(hidden), setup, linear)
    trust = assess(beams, entries, hidden, blind, setup.floor, noise_dbm)
    models = fit_users(keys[1], beams, entries, setup, linear)

    objective = _objective(log, models, interference, table, bits, price)
    if activity < 1:
        objective = objective.in_bursts(activity)
    codebook = _search(keys[2], objective, _latest_favourites(log, size, bits))
    wanted = max(2 * (trust.beams_needed - trust.beams_per_user), antennas)
    next_beams = _next_beams(keys[3], objective, beams, bits, wanted)
    return Fit(
        log,
        Codebook(codebook[None, None], bits),
        trust,
        next_beams,
        noise_dbm,
        table,
        models,
        interference,
        activity,
    )


def _check(
    log: ReadingLog,
    size: int,
    bits: int,
    array: str | None,
    floor_dbm: float | None,
    noise_dbm: float | None,
    price: float,
    seed: int,
) -> None:
    require_single_precision()
    check_range("size", size, 1, 256)
    check_settings(size, bits, 1, seed, None)
    check_range("price", price, 0, 100)
    if array is not None:
        check_choice("array", array, ("linear",))
    for name, level in (("floor_dbm", floor_dbm), ("noise_dbm", noise_dbm)):
        if level is not None:
            check_range(name, level, *DBM_RANGE)
    if not len(log.heard):
        raise InputError("the log has no reading in which a user transmitted")
    users, (settings, antennas) = len(log.names), log.beams.shape
    if antennas < 2:
        raise InputError("the log's beams have one antenna, so there is nothing to learn")
    require_memory(32 * users * (antennas**2 + settings), f"a fit of {users:,} users")


def _true_weights(
    beams: Complex[np.ndarray, "S M"], table: Complex[np.ndarray, "M L"] | None
) -> Complex[np.ndarray, "S M"]:
    if table is None:
        return beams
    return with_errors(table[None], beams[None])[0].astype(np.complex64)


def _objective(
    log: ReadingLog,
    models: UserModels,
    interference: Complex[np.ndarray, "M r"],
    table: Complex[np.ndarray, "M L"] | None,
    bits: int,
    price: float,
) -> Objective:
    heard, nominal = log.heard, np.array(nominal_table(len(interference), bits))
    some = heard[np.linspace(0, len(heard) - 1, min(len(heard), _SEARCHED_USERS)).astype(int)]
    users, shares = np.moveaxis(models.factors[some], -1, 0), np.full(len(some), 1 / len(some))
    terms = _true_weights(nominal.T, table).T, users, shares, interference, price, TRAFFIC
    objective = Objective(*jax.device_put(terms))
    return objective if table is None else with_sending_errors(objective)


def _latest_favourites(log: ReadingLog, size: int, bits: int) -> np.ndarray:
    """The search starts from the beams last in use, which the neighbours already null."""
    recent = log.settings[-max(len(log.settings) // 20, size) :]
    favourites = np.argsort(-np.bincount(recent, minlength=len(log.beams)), kind="stable")
    return rounded(log.beams[np.resize(favourites, size)][None, None], bits).phase_index[0, 0]


def _search(key: Array, objective: Objective, codebook: np.ndarray) -> np.ndarray:
    for search_key in np.array(jax.random.split(key, _SEARCHES)):
        codebook = np.array(_improve(search_key, objective, codebook))
    return codebook


@quick_jit
def _improve(key: Array, objective: Objective, codebook: Array) -> Array:
    return improve(key, Surrogate().fairly(objective, codebook), codebook, CLEAN.margin)


def _next_beams(
    key: Array, objective: Objective, measured: np.ndarray, bits: int, count: int
) -> Codebook:
    """Among settings in the modelled nulls, where users can be heard."""
    users = np.moveaxis(np.array(objective.users), 0, -1)
    aimed = users[np.arange(max(_CANDIDATES, count)) % len(users)]
    candidates = np.array(_explore(key, aimed, 1, _SPREAD, objective))[:, 0]
    chosen = most_informative(host_weights(candidates, bits), measured, count)
    return Codebook(candidates[None, None, chosen], bits)
