"""Checks a radio's readings, and converts them to units of its noise power."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from jaxbeam.errors import InputError, check_choice, check_range
from jaxbeam.readings import MAX_DB_ABOVE_NOISE, MAX_DB_BELOW_NOISE

MAX_USERS = 2**20
_MOST_WATTS = 0.01


@dataclass(frozen=True)
class PowerScale:
    noise_power: float  # in `unit`
    unit: str

    def __post_init__(self) -> None:
        check_choice("unit", self.unit, ("W", "dBm"))
        low, high = (1e-30, 1e30) if self.unit == "W" else (-270, 330)
        check_range(f"noise_power in {self.unit}", self.noise_power, low, high)

    def limit(self, name: str, power: float | None, default: float) -> float:
        """One of the meter's limits, over the noise power."""
        if power is None:
            return default
        if np.isnan(power) or (self.unit == "W" and power <= 0):
            raise InputError(f"{name} must be a power in {self.unit}, not {power!r}")
        if self._in_watts(np.array(power, float)):
            raise InputError(f"{name} must be in dBm, but {power!r} looks like watts or mW")
        return float(self._ratio(np.float64(power)))

    def relative(
        self, name: str, readings: ArrayLike, shape: tuple[int | str, ...]
    ) -> Float[np.ndarray, "..."]:
        """Readings over the noise power, with NaN where lost. A name in `shape` is any size."""
        values = _checked_array(name, readings, shape, float)
        if np.isinf(values).any():
            raise InputError(f"{name} holds infinite values: mark a lost reading with NaN")
        if self.unit == "W" and (values < 0).any():
            raise InputError(f"{name} holds negative watts: if these are dBm, use unit='dBm'")
        if self._in_watts(values[~np.isnan(values)]):
            raise InputError(f"{name} must be in dBm, but they all look like watts or mW")
        ratio = self._ratio(values)
        kept = ratio[~np.isnan(ratio)]
        hint = f"are they and noise_power={self.noise_power:g} both in {self.unit}?"
        if kept.size and kept.max() > 10 ** (MAX_DB_ABOVE_NOISE / 10):
            raise InputError(f"{name} reaches over {MAX_DB_ABOVE_NOISE} dB above the noise: {hint}")
        if kept.size and np.median(kept) < 10 ** (-MAX_DB_BELOW_NOISE / 10):
            raise InputError(
                f"{name} is mostly over {MAX_DB_BELOW_NOISE} dB below the noise: {hint}"
            )
        return ratio.astype(np.float32)

    @property
    def noise_dbm(self) -> float:
        return self.noise_power if self.unit == "dBm" else 30 + 10 * math.log10(self.noise_power)

    def absolute(self, ratio: float) -> float:
        """In `unit`, of a power over the noise."""
        if self.unit == "W":
            return self.noise_power * ratio
        return self.noise_power + 10 * math.log10(ratio)

    def _in_watts(self, powers: Float[np.ndarray, "..."]) -> bool:
        """As dBm they would all be a hair over 0, which only a scale with the noise at 0 gives."""
        tiny = 0 < powers.max(initial=0) < _MOST_WATTS and powers.min() >= 0
        return self.unit == "dBm" and self.noise_power != 0 and bool(tiny)

    def _ratio(self, powers: Any) -> Any:
        if self.unit == "W":
            return powers / self.noise_power
        with np.errstate(over="ignore"):
            return 10 ** ((powers - self.noise_power) / 10)


def checked_users(
    users: ArrayLike, shape: tuple[int, ...], clusters: Int[np.ndarray, " U"]
) -> Int[np.ndarray, "N A Q"]:
    """Who transmitted in each reading: -1, or a user of the cluster that was probed."""
    users = _checked_array("users", users, shape, np.int64)
    if users.min() < -1 or users.max() >= len(clusters):
        raise InputError(f"users must be rows of the sweep, 0 to {len(clusters) - 1}, or -1")
    own = np.pad(clusters, (0, 1), constant_values=-1)[users]
    if len(strays := np.argwhere((users >= 0) & (own != np.arange(len(users))[:, None, None]))):
        at = tuple(strays[0])
        raise InputError(f"user {users[at]} is of cluster {own[at]}, but answered for {at[0]}")
    return users.astype(np.int32)


def user_numbers(users: ArrayLike) -> Int[np.ndarray, " count"]:
    """One user's number, or several."""
    numbers = np.ravel(users)
    if numbers.size and (
        numbers.dtype.kind not in "iu" or numbers.min() < 0 or numbers.max() >= MAX_USERS
    ):
        raise InputError(f"users must be whole numbers from 0 to {MAX_USERS - 1:,}, not {users!r}")
    return numbers.astype(int)


def _checked_array(
    name: str, values: ArrayLike, shape: tuple[int | str, ...], dtype: type
) -> np.ndarray:
    expected = f"{name} must be {'real numbers' if dtype is float else 'integers'} of shape "
    expected += f"[{', '.join(map(str, shape))}]"
    try:
        array = np.ma.asarray(values)
    except ValueError:
        raise InputError(f"{expected}, but its rows differ in length") from None
    fits = array.ndim == len(shape) and array.shape[-1] > 0
    fits &= all(isinstance(a, str) or a == b for a, b in zip(shape, array.shape, strict=False))
    if not fits or array.dtype.kind not in ("iuf" if dtype is float else "iu"):
        raise InputError(f"{expected}, not {array.dtype} of shape {list(array.shape)}")
    return np.ma.filled(array.astype(dtype), np.nan if dtype is float else -1)
