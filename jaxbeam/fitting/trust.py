"""How far to trust a fit, and what to measure next."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Complex, Float, Int

from jaxbeam.fitting.evidence import Entries
from jaxbeam.fitting.users import UserModels

_HELD_BACK = 0.15  # of the settings
_DEPTH = 10 ** (-15 / 10)  # under a user's mean gain; errors in deeper nulls would swamp the rest
_USEFUL = 0.8  # of a constant guess's error, at most
_DROWNED = 3.0  # the interference's doubt over a user's mean gain, at which no model can do well
_LEAST_JUDGED = 0.1  # of the held-back readings, drowned or not
_MOST_COMPARED = 512  # settings


@dataclass(frozen=True, eq=False)
class Trust:
    """Errors are root mean squares in dB, on the beams that were held back."""

    error_db: float
    constant_error_db: float  # of the best constant gain for each user
    held_back_beams: int
    drowned_share: float  # of their readings, which the errors leave out
    beams_per_user: int  # that differ in more than a common phase, for the median user
    beams_needed: int
    measured_dbm: Float[np.ndarray, " H"]
    predicted_dbm: Float[np.ndarray, " H"]

    @property
    def verdict(self) -> str:
        if self.beams_per_user < self.beams_needed or not len(self.measured_dbm):
            return "too_few_beams"
        return "good" if self.error_db < _USEFUL * self.constant_error_db else "not_predictive"


def held_back(entries: Entries, settings: int, seed: int) -> Bool[np.ndarray, "U T"]:
    """Whole settings, for every user at once."""
    used = np.random.default_rng(seed).permutation(np.unique(entries.settings[entries.weights > 0]))
    hidden = np.zeros(settings, bool)
    hidden[used[: round(_HELD_BACK * len(used))]] = True
    return hidden[entries.settings] & (entries.weights > 0)


def assess(
    beams: Complex[np.ndarray, "S M"],
    entries: Entries,
    hidden: Bool[np.ndarray, "U T"],
    models: UserModels,
    floor: float,
    unit_dbm: float,
) -> Trust:
    """`models` were fitted without the `hidden` entries. `floor` is the meter's."""
    shown = entries.without(hidden)
    strengths = shown.strengths
    drowned = _drowned(entries.doubts / strengths[:, None], hidden)
    judged = hidden & ~drowned
    measured, predicted, constant = [np.zeros(0)], [np.zeros(0)], [np.zeros(0)]
    for user, strength in enumerate(strengths):
        held, seen = judged[user], (shown.weights[user] > 0) & ~drowned[user]
        if not (held.any() and seen.any()):
            continue
        floors, least = entries.floors[user], max(_DEPTH * strength, floor)
        read = _decibels(entries.powers[user], least)
        guesses = _decibels(floors + strength * np.geomspace(0.01, 3, 40)[:, None], least)
        gains = models.gains(beams[entries.settings[user, held]], user)
        measured.append(read[held])
        predicted.append(_decibels(floors[held] + gains, least))
        constant.append(guesses[((guesses - read)[:, seen] ** 2).sum(axis=1).argmin(), held])
    truth, model, guess = map(np.concatenate, (measured, predicted, constant))
    antennas, counts = beams.shape[1], _distinct_settings(entries)
    typical = np.argsort(counts)[(len(counts) + np.sum(counts == 0)) // 2]
    own = beams[np.unique(entries.settings[typical, entries.weights[typical] > 0])]
    independent = np.linalg.matrix_rank(_likeness(own, own), rtol=1e-7, hermitian=True)
    # One channel has 2M − 1 unknowns. A few paths on a line have far fewer.
    needed = 2 * antennas if models.mixing is None else max(8, antennas // 2)
    return Trust(
        error_db=_rms(model - truth),
        constant_error_db=_rms(guess - truth),
        held_back_beams=len(np.unique(entries.settings[hidden])),
        drowned_share=float((hidden & drowned).sum() / max(hidden.sum(), 1)),
        beams_per_user=int(independent),
        beams_needed=min(needed, antennas * (antennas - 1) // 2 + 1),
        measured_dbm=unit_dbm + truth,
        predicted_dbm=unit_dbm + model,
    )


def most_informative(
    candidates: Complex[np.ndarray, "C M"], measured: Complex[np.ndarray, "S M"], count: int
) -> Int[np.ndarray, " _"]:
    """One by one, the candidate whose power the measured and chosen beams determine least.

    Power is linear in w wᴴ, so this is a Gaussian process with the kernel |wᴴw′|².
    """
    measured = measured[-_MOST_COMPARED:]
    cross, noise = _likeness(measured, candidates), 0.01
    known = _likeness(measured, measured) + noise * np.eye(len(measured))
    doubt = _likeness(candidates, candidates) - cross.T @ np.linalg.solve(known, cross)
    chosen: list[int] = []
    for _ in range(min(count, len(candidates))):
        chosen.append(best := int(np.diag(doubt).argmax()))
        doubt -= np.outer(doubt[best], doubt[best]) / (doubt[best, best] + noise)
        doubt[best, best] = -1
    return np.array(chosen)


def _drowned(
    doubts: Float[np.ndarray, "U T"], hidden: Bool[np.ndarray, "U T"]
) -> Bool[np.ndarray, "U T"]:
    """`doubts` come from the muted readings, and are relative to each user's gain."""
    clearest = np.quantile(doubts[hidden], _LEAST_JUDGED) if hidden.any() else 0.0
    return doubts > max(_DROWNED, clearest)


def _likeness(first: Complex[np.ndarray, "A M"], second: Complex[np.ndarray, "B M"]) -> np.ndarray:
    return np.abs(first.astype(complex).conj() @ second.T) ** 2


def _distinct_settings(entries: Entries) -> Int[np.ndarray, " U"]:
    pairs = zip(entries.settings, entries.weights, strict=True)
    return np.array([len(np.unique(settings[weights > 0])) for settings, weights in pairs])


def _rms(errors: np.ndarray) -> float:
    return float(np.sqrt(np.sum(errors**2) / max(len(errors), 1)))


def _decibels(powers: np.ndarray, least: float) -> np.ndarray:
    return 10 * np.log10(np.maximum(powers, least))
