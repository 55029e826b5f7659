"""Faults of a real meter that its readings show. Powers are linear, with NaN where lost."""

import logging

import numpy as np
from jaxtyping import Bool, Float, Integer

_WILD_DB = 20
_CLIPPED = 0.9  # of the muted readings; with more, too few are left to show a null
_LAG_SIGMAS = 4.5  # the test is repeated after every schedule
_log = logging.getLogger("jaxbeam")


class MeterWatch:
    """Reports each kind of fault once."""

    def __init__(self, ceiling: float = np.inf) -> None:
        self._ceiling, self._said = ceiling, set[str]()
        self._lag = self._lag_squares = 0.0

    def checked(
        self,
        powers: Float[np.ndarray, " R"],
        muted: Bool[np.ndarray, " R"],
        settings: Integer[np.ndarray, "R _"],
    ) -> Float[np.ndarray, " R"]:
        """With NaN for wild muted readings, of which one would outweigh all the others."""
        kept = ~np.isnan(powers)
        if not (kept & muted).any():
            if muted.any():
                self._say("Every muted reading was lost. No null is learned without them.")
            return powers
        if np.mean(powers[kept & muted] >= self._ceiling / 2) > _CLIPPED:
            self._say("Nearly all muted readings are at saturation, where no null can be seen.")
        self._watch_for_lag(np.where(muted & (powers > 0), powers, np.nan), settings)
        margin, checked = 10 ** (_WILD_DB / 10), powers.copy()
        usual_peak = np.quantile(powers[kept], 0.99, method="higher")
        for row in np.flatnonzero(muted & (powers > margin * usual_peak)):
            beside = powers[(settings == settings[row]).all(axis=1) & kept]
            if np.sum(beside > powers[row] / margin) == 1 < len(beside):
                checked[row] = np.nan
                self._say(
                    f"A muted reading is over {_WILD_DB} dB above the others on its setting and "
                    "99% of all. Such readings count as lost."
                )
        return checked

    def checked_probes(
        self, muted: Float[np.ndarray, "N A P"], active: Float[np.ndarray, "N A Q"]
    ) -> Float[np.ndarray, "N A P"]:
        powers, count = np.concatenate([muted, active], axis=-1), muted.shape[-1]
        places = np.indices(powers.shape).reshape(3, -1).T
        checked = self.checked(powers.ravel(), places[:, 2] < count, places[:, :2])
        return checked.reshape(powers.shape)[..., :count]

    def _watch_for_lag(
        self, muted: Float[np.ndarray, " R"], settings: Integer[np.ndarray, "R _"]
    ) -> None:
        """Whether a setting's first reading is nearer the last setting's second than its own."""
        changes = np.r_[True, (settings[1:] != settings[:-1]).any(axis=1), True]
        starts = np.flatnonzero(changes[:-1])
        first = np.log(muted[starts])
        second = np.where(changes[starts + 1], np.nan, np.log(np.roll(muted, -1)[starts]))
        nearer = np.abs(first - second)[1:] - np.abs(first[1:] - second[:-1])
        self._lag += np.nansum(nearer)
        self._lag_squares += np.nansum(nearer**2)
        if self._lag > _LAG_SIGMAS * self._lag_squares**0.5:
            self._say(
                "The first reading on a setting looks like one on the setting before. Let the "
                "phase shifters settle, and check that the powers are not a row late."
            )

    def _say(self, fault: str) -> None:
        if fault not in self._said:
            self._said.add(fault)
            _log.warning("%s", fault)
