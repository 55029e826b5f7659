"""How a learner's steps and sweeps use up a budget of probes or of readings."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import jax

from jaxbeam.driver.driver import Driver
from jaxbeam.errors import InputError
from jaxbeam.trees import take


@dataclass(frozen=True)
class Pace:
    """Probes are for each beam, and readings for each BS. One probe is P + Q readings."""

    probes_per_step: Fraction
    readings_per_step: int
    steps_per_round: int
    sweep_readings: int  # of the first sweep, which a budget of probes leaves out
    probes_per_resurvey: int
    rounds_per_resurvey: int  # 0: only when the learner asks

    @classmethod
    def of(cls, driver: Driver, users: int, in_readings: bool, resurvey_every: int) -> "Pace":
        """For BSs that have at most this many users to ask."""
        setup, agents, length = driver.setup, driver.shapes(users), driver.learner.steps_per_round

        def first_step(driver: Driver, agents: Any) -> Any:
            return (driver.ask if driver.probing else driver.schedule)(take(agents, 0))

        asked = jax.eval_shape(first_step, driver, agents)
        if not driver.probing:
            readings = asked.users.size
            probes = Fraction(readings, setup.beams * setup.readings_per_probe)
            return cls(probes, readings, length, 0, 0, 0)
        probes = Fraction(asked.listen.shape[1])
        readings = len(driver.owned) * asked.listen.size * setup.readings_per_probe
        # A repeated sweep tries the sensing beams and the deployed ones.
        resurvey = driver.sensing_beams + setup.beams
        if in_readings:
            resurvey = math.ceil(resurvey * users * probes / readings)
        every = math.ceil(resurvey_every / (probes * length))
        return cls(probes, readings, length, users * driver.sensing_beams, resurvey, every)

    @property
    def in_rounds(self) -> "Pace":
        """Without the first sweep, which no round depends on, so that it recompiles none."""
        return replace(self, sweep_readings=0)

    def steps(self, probes: int | None, readings: int | None) -> int:
        """As many as the budget pays for. Refuses one that pays for none."""
        if readings is None:
            if (probes or 0) < self.probes_per_step:
                raise InputError(
                    f"probes={probes} is less than one step of this agent, "
                    f"which takes {math.ceil(self.probes_per_step)}"
                )
            return int(probes or 0) // self.probes_per_step
        if readings < self.sweep_readings + self.readings_per_step:
            sweep = (
                f" after a first sweep of {self.sweep_readings:,}: sweep fewer users with air.users"
            )
            raise InputError(
                f"readings={readings} is less than one step of this agent, which takes "
                f"{self.readings_per_step:,}{sweep if self.sweep_readings else ''}"
            )
        return (int(readings) - self.sweep_readings) // self.readings_per_step

    def probes_at(self, steps: Any) -> Any:
        return steps * self.probes_per_step.numerator // self.probes_per_step.denominator

    def round_at(self, probes: int) -> int:
        """The first round that starts at or after this many probes a beam."""
        return math.ceil(probes / (self.probes_per_step * self.steps_per_round))

    def ahead(self, steps: Any, resurveys: Any, step: Any) -> Any:
        """Whether an agent that swept again had spent more than the others when this round began.

        It sits out whole rounds, also if a budget ended in mid-round and was then raised.
        """
        idle = (step - steps) // self.steps_per_round * self.steps_per_round
        return resurveys * self.probes_per_resurvey > self.probes_at(idle)

    def resurveys_due(self, asking: Any, steps: Any, resurveys: Any, step: Any, last: Any) -> Any:
        """Which BSs sweep before the round at `step`. The last axis is a BS's agents.

        One that has not yet made up for its last sweep does not, nor one that could not pay.
        """
        every = self.rounds_per_resurvey * self.steps_per_round
        wanted = asking.any(axis=-1) | (every > 0 and step % every == 0)
        steps, resurveys = steps.max(axis=-1), resurveys.max(axis=-1)
        paid = ~self.ahead(steps, resurveys, step)
        affordable = (resurveys + 1) * self.probes_per_resurvey < self.probes_at(last - steps)
        return wanted & paid & affordable & (step > 0)
