"""A log as the models take it: in units of the noise, and by user."""

import logging
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxbeam.readings import NOBODY

_MAX_ENTRIES = 1024  # of one user
_REPEAT_WORTH = 0.25  # of a second reading on a setting, since the model errs alike on both
_log = logging.getLogger("jaxbeam")


@dataclass(frozen=True, eq=False)
class Rows:
    """The readings that were not lost, the oldest first."""

    settings: Int[np.ndarray, " R"]
    users: Int[np.ndarray, " R"]
    powers: Float[np.ndarray, " R"]
    epochs: Int[np.ndarray, " R"]  # stretches in which the neighbours count as unchanged

    def only(self, chosen: Bool[np.ndarray, " R"] | slice) -> "Rows":
        return Rows(*(column[chosen] for column in vars(self).values()))


class Entries(NamedTuple):
    """Each user's mean reading on each setting in each epoch, padded with entries of no weight."""

    settings: Int[np.ndarray, "U T"]
    powers: Float[np.ndarray, "U T"]
    floors: Float[np.ndarray, "U T"]  # the noise and the mean interference in each power
    doubts: Float[np.ndarray, "U T"]  # a power errs in proportion to its mean plus this
    weights: Float[np.ndarray, "U T"]
    epochs: Int[np.ndarray, "U T"]

    @classmethod
    def of(
        cls,
        rows: Rows,
        floors: Float[np.ndarray, " R"],
        doubts: Float[np.ndarray, " R"],
        users: int,
    ) -> "Entries":
        sent = np.flatnonzero(rows.users != NOBODY)
        keys = rows.users[sent], rows.epochs.max() - rows.epochs[sent], rows.settings[sent]
        sizes = [key.max() + 1 for key in keys]
        flat, entry, counts = np.unique(
            np.ravel_multi_index(keys, sizes), return_inverse=True, return_counts=True
        )
        owners, ages, settings = np.unravel_index(flat, sizes)
        columns = np.arange(len(flat)) - np.searchsorted(owners, owners)
        kept = columns < _MAX_ENTRIES

        def by_user(values: np.ndarray, blank: int, dtype: type) -> np.ndarray:
            table: np.ndarray = np.full((users, columns[kept].max() + 1), blank, dtype)
            table[owners[kept], columns[kept]] = values[kept]
            return table

        def mean(values: np.ndarray) -> np.ndarray:
            return by_user(np.bincount(entry, values[sent]) / counts, 1, np.float32)

        worth = counts / (1 + (counts - 1) * _REPEAT_WORTH)
        return cls(
            by_user(settings, 0, np.int32),
            mean(rows.powers),
            mean(floors),
            mean(doubts),
            by_user(worth, 0, np.float32),
            by_user(rows.epochs.max() - ages, 0, np.int32),
        )

    def warn_of_full_users(self) -> None:
        if full := np.count_nonzero(self.weights[:, _MAX_ENTRIES - 1 :]):
            _log.warning(
                "%d users have readings on %d settings or more. Only that many of each are fitted, "
                "the latest if the log has muted readings.",
                *(full, _MAX_ENTRIES),
            )

    def without(self, hidden: Bool[np.ndarray, "U T"]) -> "Entries":
        return self._replace(weights=self.weights * ~hidden)

    @property
    def strengths(self) -> Float[np.ndarray, " U"]:
        """Each user's mean gain, from the readings in which it can be heard best."""
        gains, masks = self.powers - self.floors, self.floors + self.doubts
        typical = np.maximum(np.median(gains[self.weights > 0]), 0)
        clarity = self.weights / (masks + typical) ** 2
        usual = np.sum(clarity * gains) / clarity.sum()
        prior = 1e-3 * clarity.sum(axis=1).mean()  # stands in for a user with no readings
        own = (np.sum(clarity * gains, axis=1) + prior * usual) / (clarity.sum(axis=1) + prior)
        return np.maximum(own, 0.1).astype(np.float32)
