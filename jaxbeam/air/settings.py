"""How readings are taken (`measure.*`), and what a real radio does to them (`air.*`)."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxbeam.errors import InputError, check_range
from jaxbeam.readings import Setup

# Each effect's own settings, and their limits.
_TUNING: dict[str, dict[str, tuple[float, float]]] = {
    "wideband": {"bandwidth_mhz": (1e-3, 1e5), "tones": (1, 4096)},
    "shifters": {"phase_error_deg": (0, 180), "gain_error_db": (0, 20)},
    "meter": {"step_db": (0, 20), "noise_error_db": (-20, 20)},
}


@dataclass(frozen=True)
class Exact:
    """Expectations over the users of a cluster and the neighbours' beams, with no noise."""

    def validate(self) -> None:
        """There is nothing to set."""

    def setup(self, antennas: int, beams: int, bits: int) -> Setup:
        return Setup(antennas, beams, bits)


@dataclass(frozen=True)
class Sampled:
    """The paper's Practical Operations. Every reading draws the neighbours' beams afresh."""

    P: int = 10  # readings with users muted
    Q: int = 10  # readings with a user of the cluster transmitting
    n: int = 64  # symbols averaged in one reading
    noise: bool = True

    def validate(self) -> None:
        check_range("measure.P", self.P, 1, 10_000)
        check_range("measure.Q", self.Q, 1, 10_000)
        check_range("measure.n", self.n, 1)

    def setup(self, antennas: int, beams: int, bits: int) -> Setup:
        return Setup(antennas, beams, bits, self.P, self.Q, self.n, float(self.noise), exact=False)


Measure = Exact | Sampled


@dataclass(frozen=True)
class Air:
    """By default the paper's ideal radio. `Air.real()` has an ordinary radio's faults."""

    wideband: bool = False  # a reading is the mean over tones, with delay spread and beam squint
    bandwidth_mhz: float = 400.0
    tones: int = 16
    shifters: bool = False  # every level of every phase shifter errs, apart for each direction
    phase_error_deg: float = 5.0
    gain_error_db: float = 0.5
    meter: bool = False  # all the power in a reading fluctuates, not only its noise
    step_db: float = 1.0  # readings are rounded to this; 0 leaves them
    noise_error_db: float = -2.0  # the noise power that the BS believes, over the true one
    moving: bool = False  # a user's paths have new phases at every reading
    traffic: bool = False  # a BS sends on the beam of a random user, not on a random beam
    quiet_sweep: bool = True  # the neighbours fall silent while a BS sweeps
    floor_db: float | None = None  # over the true noise; weaker powers read as this
    saturation_db: float | None = None  # likewise for stronger ones
    anonymous: bool = False  # a BS can call on a cluster, but is not told who transmitted
    users: int | None = None  # of each BS, who can be asked to transmit; all are scored
    activity: float = 1.0  # the chance that each neighbour transmits during a reading
    heard: int = 20  # a reading holds at most so many neighbours, the strongest; all are scored

    @classmethod
    def real(cls, **changes: Any) -> "Air":
        """All five effects, a sweep that hears the neighbours, and 200 users to ask."""
        effects = dict.fromkeys(("wideband", "shifters", "meter", "moving", "traffic"), True)
        return cls(**{**effects, "quiet_sweep": False, "users": 200, **changes})

    def validate(self, measure: Measure | None = None) -> None:
        for effect, settings in _TUNING.items():
            for name, limits in settings.items():
                check_range(f"air.{name}", getattr(self, name), *limits)
                if not getattr(self, effect) and getattr(self, name) != getattr(Air, name):
                    raise InputError(f"air.{name} does nothing without air.{effect}=true")
        check_range("air.activity", self.activity, 0, 1)
        check_range("air.heard", self.heard, 1)
        if self.users is not None:
            check_range("air.users", self.users, 1)
        for name in ("floor_db", "saturation_db"):
            if getattr(self, name) is not None:
                check_range(f"air.{name}", getattr(self, name), -100, 150)
        if self.limits[0] >= self.limits[1]:
            raise InputError("air.floor_db must lie below air.saturation_db")
        if own := [name for name in ("read", "summarize") if hasattr(measure, name)]:
            raise InputError(
                f"{type(measure).__name__}.{own[0]} would never be called: change the readings in "
                "a learner's `tell`, or write your own loop with jaxbeam.Network"
            )
        if isinstance(measure, Exact) and self._needs_draws:
            raise InputError(
                f"air.{self._needs_draws[0]} acts on single readings, and measure=exact gives "
                "expectations: add measure=sampled"
            )

    @property
    def default_measure(self) -> Measure:
        return Sampled() if self._needs_draws else Exact()

    @property
    def offsets_hz(self) -> Float[np.ndarray, " S"]:
        """The tones' distances from the carrier: the centres of equal parts of the band."""
        if not self.wideband:
            return np.zeros(1)
        return ((np.arange(self.tones) + 0.5) / self.tones - 0.5) * 1e6 * self.bandwidth_mhz

    @property
    def limits(self) -> tuple[float, float]:
        """The lowest and the highest reading, over the true noise."""
        floor = 0.0 if self.floor_db is None else 10 ** (self.floor_db / 10)
        return floor, math.inf if self.saturation_db is None else 10 ** (self.saturation_db / 10)

    @property
    def believed_noise(self) -> float:
        """The unit of the readings, over the true noise."""
        return 10 ** (self.noise_error_db / 10) if self.meter else 1.0

    def setup(self, measure: Measure, antennas: int, beams: int, bits: int) -> Setup:
        """What a BS knows of all this."""
        floor, ceiling = (limit / self.believed_noise for limit in self.limits)
        ideal = measure.setup(antennas, beams, bits)
        known = replace(ideal, anonymous=self.anonymous, even_traffic=not self.traffic)
        return replace(known, floor=floor, ceiling=ceiling, nominal_levels=not self.shifters)

    @property
    def _needs_draws(self) -> list[str]:
        limits = [name for name in ("floor_db", "saturation_db") if getattr(self, name) is not None]
        return ["meter"] * self.meter + limits


IDEAL_AIR = Air()


def changed_air(air: Air, changes: dict[str, Any]) -> Air:
    """An effect that is turned off takes its settings with it."""
    off = [effect for effect in _TUNING if not changes.get(effect, True)]
    defaults = {name: getattr(Air, name) for effect in off for name in _TUNING[effect]}
    return replace(air, **defaults | changes)
