"""`link.*`: transmit powers and noise for channels that are path gains. See docs/hardware.md."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from jaxbeam.errors import check_range

THERMAL_NOISE_DBM_PER_HZ = -173.975  # kT at 290 K
DEFAULTS = {
    "bs_power_dbm": 30.0,
    "user_power_dbm": 10.0,
    "bandwidth_mhz": 50.0,
    "noise_figure_db": 7.0,
}


class Levels(NamedTuple):
    """What a site needs of a budget, with a user's transmit power as the unit."""

    link_gain_db: float  # a BS's transmit power
    noise_power: float


# The paper's simulation, in which the strongest user channel entry is 1.
PAPER_LEVELS = Levels(37.4, 0.0138)


@dataclass(frozen=True)
class LinkBudget:
    """None stands for the value in DEFAULTS. Setting any field replaces normalized levels."""

    bs_power_dbm: float | None = None
    user_power_dbm: float | None = None
    bandwidth_mhz: float | None = None
    noise_figure_db: float | None = None

    def __post_init__(self) -> None:
        for name in ("bs_power_dbm", "user_power_dbm"):
            check_range(f"link.{name}", self._value(name), -100, 150)
        check_range("link.bandwidth_mhz", self._value("bandwidth_mhz"), 1e-6, 1e5)
        check_range("link.noise_figure_db", self._value("noise_figure_db"), 0, 100)

    @property
    def is_set(self) -> bool:
        return any(value is not None for value in vars(self).values())

    @property
    def bandwidth_hz(self) -> float:
        return 1e6 * self._value("bandwidth_mhz")

    def levels(self, subcarriers: int = 1) -> Levels:
        """For channels that hold one subcarrier's share of the power, as DeepMIMO's do."""
        band_db = 10 * math.log10(self.bandwidth_hz / subcarriers)
        noise_dbm = THERMAL_NOISE_DBM_PER_HZ + band_db + self._value("noise_figure_db")
        user_dbm = self._value("user_power_dbm")
        return Levels(self._value("bs_power_dbm") - user_dbm, 10 ** ((noise_dbm - user_dbm) / 10))

    def _value(self, name: str) -> float:
        value = getattr(self, name)
        return DEFAULTS[name] if value is None else value


DEFAULT_BUDGET = LinkBudget()
