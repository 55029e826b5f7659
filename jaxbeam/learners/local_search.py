"""A plain baseline: each beam probes a few neighbours of its best setting, and keeps the better."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from flax import struct
from jaxtyping import Array, Int, UInt8, UInt32

from jaxbeam.errors import check_range
from jaxbeam.learners.keeper import Keeper
from jaxbeam.learners.protocol import Learner, Probes, Readings, Setup, Survey, static
from jaxbeam.radio.phases import random_phases
from jaxbeam.trees import take


class LocalSearchState(struct.PyTreeNode):
    setup: Setup = struct.field(pytree_node=False)
    key: UInt32[Array, " 2"]
    step: Int[Array, ""]
    clusters: Int[Array, " 1"]
    keeper: Keeper


class LocalSearch(Learner):
    """Hill climbing on measured SINR, with no model. It judges readings just as DDPG does."""

    default_probes: ClassVar[int] = 40_000

    trials: int = static(8)  # new settings probed in one step
    changes: int = static(3)  # antennas turned in one of them, at most

    @property
    def steps_per_round(self) -> int:
        return 5

    def validate(self) -> None:
        check_range("agent.trials", self.trials, 1, 10_000)
        check_range("agent.changes", self.changes, 1, 10_000)

    def init(self, key: Array, setup: Setup, survey: Survey) -> LocalSearchState:
        key, phase_key = jax.random.split(key)
        keeper = Keeper.start(setup, random_phases(phase_key, (setup.antennas,), setup.bits))
        return LocalSearchState(setup, key, jnp.int32(0), survey.clusters, keeper)

    def ask(self, state: LocalSearchState) -> Probes:
        antennas, bits = state.setup.antennas, state.setup.bits
        key = jax.random.fold_in(state.key, state.step)
        place, stride, sign = jax.random.uniform(key, (3, self.trials, self.changes))
        # Strides run from one level up to 90°. Trials change 1, 2, ... antennas in turn.
        turns = jnp.where(sign < 0.5, -1, 1) << (stride * max(bits - 1, 0)).astype(jnp.int32)
        count = 1 + (state.step + jnp.arange(self.trials)) % self.changes
        turns *= jnp.arange(self.changes) < count[:, None]
        chosen = (place * antennas).astype(jnp.int32)[..., None] == jnp.arange(antennas)
        turned = state.keeper.phases[0] + jnp.sum(turns[..., None] * chosen, axis=1)
        trials = (turned & (2**bits - 1)).astype(jnp.uint8)
        return Probes.of(jnp.concatenate([state.keeper.phases, trials])[None], state.clusters)

    def tell(self, state: LocalSearchState, probes: Probes, readings: Readings) -> LocalSearchState:
        own = take(readings, 0)
        keeper = state.keeper.update(state.setup, 0.0, probes.phases[0], own)
        return state.replace(step=state.step + 1, keeper=keeper)

    def codebook(self, state: LocalSearchState) -> UInt8[Array, "1 M"]:
        return state.keeper.phases[:1]
