"""What a learner must provide. `jaxbeam.readings` has what it is given.

One learner state is an *agent*. It owns n beams of one BS: one beam, or the whole codebook if the
learner pools its BS's readings.
"""

from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from flax import struct
from jaxtyping import Array, Bool, Float, UInt8

from jaxbeam.readings import Probes, Readings, Schedule, Setup, Survey
from jaxbeam.trees import register_by_class

__all__ = ["Learner", "Probes", "Readings", "Schedule", "Setup", "Survey", "static"]


def static(default: Any) -> Any:
    """A learner setting that fixes a shape or a branch. Changing it recompiles."""
    return struct.field(pytree_node=False, default=default)


class Learner(struct.PyTreeNode):
    """Settings, and pure functions of one agent's state. The loop adds the other axes with vmap.

    Plain fields are traced, so a sweep over them compiles once. A state is any pytree of arrays,
    with raw `uint32` random keys; a NaN in it marks the agent as diverged.

    A learner has `init`, `ask` and `tell`, and is given a sweep and clusters of users. Or it
    chooses every reading itself, with `start`, `schedule` and `report`.
    """

    default_probes: ClassVar[int] = 2000
    asks_for_surveys: ClassVar[bool] = False  # True makes the loop consult `wants_survey`
    needs_layout: ClassVar[bool] = False  # True puts the array's data sheet into its `Setup`

    def __init_subclass__(cls, **options: Any) -> None:
        # A subclass that overrides only a method must not run its parent's compiled program.
        super(struct.PyTreeNode, cls).__init_subclass__()
        register_by_class(cls, **options)

    @property
    def owns_codebook(self) -> bool:
        """Whether one agent owns all N beams of a BS, rather than one."""
        return False

    @property
    def steps_per_round(self) -> int:
        """How many ask/tell steps pass between deployments of the codebook."""
        return 1

    def validate(self) -> None:
        """Raise InputError for unusable settings."""

    def init(self, key: Array, setup: Setup, survey: Survey) -> Any:
        """A fresh state."""
        raise NotImplementedError

    def ask(self, state: Any) -> Probes:
        """The next probes. Their shape never changes, and asking twice gives the same ones."""
        raise NotImplementedError

    def tell(self, state: Any, probes: Probes, readings: Readings) -> Any:
        """The state after learning from the readings."""
        raise NotImplementedError

    def codebook(self, state: Any) -> UInt8[Array, "n M"]:
        """The beams to deploy now."""
        raise NotImplementedError

    def wants_survey(self, state: Any) -> Bool[Array, ""]:
        """Whether the BS should sweep and cluster its users again."""
        return jnp.array(False)

    def resurvey(self, state: Any, survey: Survey) -> Any:
        """The state after the BS has swept and clustered its users again."""
        return state

    def chooses_readings(self, setup: Setup) -> bool:
        """Whether to use the four methods below, with no sweep. An agent is then a whole BS."""
        return False

    def start(self, key: Array, setup: Setup, present: Bool[Array, " U"]) -> Any:
        """A fresh state. `present` marks the users who can be asked to transmit, if any."""
        raise NotImplementedError

    def schedule(self, state: Any) -> Schedule:
        """The next readings. Their number never changes, and asking twice gives the same ones."""
        raise NotImplementedError

    def report(self, state: Any, schedule: Schedule, powers: Float[Array, " R"]) -> Any:
        """The state after learning from the powers, which hold the noise, or NaN where lost."""
        raise NotImplementedError

    def enrol(self, state: Any, present: Bool[Array, " U"]) -> Any:
        """The state after users have joined or left. `present` may have grown."""
        raise NotImplementedError

    def migrate(self, setup: Setup, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Today's leaves of one agent's state, by name, from those of format version 1."""
        return arrays
