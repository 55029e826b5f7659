"""A baseline after STEER: steering beams, each shifted a little to where it hears the least.

The idea is from Roberts, Chopra, Novlan, Vishwanath and Andrews, "STEER: Beam Selection for
Full-Duplex Millimeter Wave Communication Systems", 2022. See docs/learners.md.
"""

from dataclasses import replace
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from flax import struct
from jaxtyping import Array, Bool, Float, UInt8

from jaxbeam.errors import check_range
from jaxbeam.learners.protocol import Learner, static
from jaxbeam.radio.codebooks import steering_angles, steering_cycles
from jaxbeam.radio.panels import Panel, find_panel
from jaxbeam.radio.phases import quantize
from jaxbeam.readings import NOBODY, Schedule, Setup


class SteerState(struct.PyTreeNode):
    setup: Setup = struct.field(pytree_node=False)
    candidates: UInt8[Array, "N C M"]  # each beam's shifted copies, the nearest first
    heard: Float[Array, "N C"]  # the mean interference on each
    counts: Float[Array, "N C"]


class Steer(Learner):
    """Each beam takes the smallest shift whose interference is under a target, or else the least.

    It needs no user to transmit. Unlike the other learners, it needs the array's layout.
    """

    default_probes: ClassVar[int] = 2000
    needs_layout: ClassVar[bool] = True

    reach_deg: float = 6.0  # the largest shift
    target_db: float = -7.0  # interference over the noise that is low enough
    memory: float = 16.0  # readings of one candidate that are averaged, as the neighbours move too
    shifts: int = static(8)  # to each side, in azimuth and for a planar array in elevation

    @property
    def owns_codebook(self) -> bool:
        return True

    def validate(self) -> None:
        check_range("agent.reach_deg", self.reach_deg, 0, 90)
        check_range("agent.target_db", self.target_db, -100, 100)
        check_range("agent.memory", self.memory, 1)
        check_range("agent.shifts", self.shifts, 1, 100)

    def chooses_readings(self, setup: Setup) -> bool:
        return True

    def start(self, key: Array, setup: Setup, present: Bool[Array, " U"]) -> SteerState:
        panel = _panel(setup)
        across = np.linspace(-1, 1, 2 * self.shifts + 1)
        upwards = across if panel.shape[1] > 1 else [0.0]
        grid = np.array([(a, b) for a in across for b in upwards], np.float32)
        shifts = jnp.radians(self.reach_deg) * grid[np.argsort(np.hypot(*grid.T), kind="stable")]
        angles = steering_angles(setup.beams, panel).astype(np.float32)[:, None] + shifts
        candidates = quantize(2 * np.pi * steering_cycles(angles, panel), setup.bits)
        nothing = jnp.zeros(candidates.shape[:2])
        return SteerState(setup, candidates, nothing, nothing)

    def schedule(self, state: SteerState) -> Schedule:
        phases = state.candidates.reshape(-1, state.setup.antennas)
        return Schedule(phases, jnp.full(len(phases), NOBODY, jnp.int32))

    def report(
        self, state: SteerState, schedule: Schedule, powers: Float[Array, " R"]
    ) -> SteerState:
        latest = powers.reshape(state.heard.shape) - state.setup.noise_floor
        kept = jnp.isfinite(latest)
        counts = jnp.minimum(state.counts + kept, self.memory)
        heard = jnp.where(kept, state.heard + (latest - state.heard) / counts, state.heard)
        return state.replace(heard=heard, counts=counts)

    def enrol(self, state: SteerState, present: Bool[Array, " U"]) -> SteerState:
        return state

    def codebook(self, state: SteerState) -> UInt8[Array, "N M"]:
        heard = jnp.where(state.counts > 0, state.heard, jnp.inf)
        best = jnp.argmin(jnp.maximum(heard, 10 ** (self.target_db / 10)), axis=1)
        return state.candidates[np.arange(state.setup.beams), best]


def _panel(setup: Setup) -> Panel:
    if setup.element_positions is None:
        return Panel.row(setup.antennas)
    upright = find_panel(np.pad(setup.element_positions, [(0, 0), (1, 0)]), 0.0)
    return replace(upright, tilt_deg=setup.tilt_deg)
