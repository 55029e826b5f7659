"""The paper's closing remark: a BS's beams can share their interference measurements."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jaxtyping import Array, Bool, Float, Int, UInt8

from jaxbeam.errors import InputError, check_range
from jaxbeam.learners.protocol import Learner, Probes, Readings, Setup, Survey, static

_SLOTS = 4096
_ENOUGH = 4  # sampled probes of a setting that are pooled before muted readings stop


class SharedState(struct.PyTreeNode):
    """Each beam's own state, and a hash table of muted readings by phase setting."""

    setup: Setup = struct.field(pytree_node=False)
    beams: Any
    step: Int[Array, ""]
    settings: UInt8[Array, "slots M"]
    muted: Float[Array, "slots P"]  # averaged over the probes pooled
    pooled: Int[Array, " slots"]
    expires: Int[Array, " slots"]
    measured_by: Int[Array, " slots"]


class SharedInterference(Learner):
    """Runs a one-beam learner on each of a BS's beams, pooling their muted readings by setting."""

    learner: Learner
    lifetime: int = 25  # steps for which readings are trusted; neighbours keep changing
    reuse_own: bool = static(True)  # False: a beam uses only what other beams measured

    @property
    def default_probes(self) -> int:  # type: ignore[override]
        return self.learner.default_probes

    @property
    def asks_for_surveys(self) -> bool:  # type: ignore[override]
        return self.learner.asks_for_surveys

    @property
    def needs_layout(self) -> bool:  # type: ignore[override]
        return getattr(self.learner, "needs_layout", False)

    @property
    def owns_codebook(self) -> bool:
        return True

    @property
    def steps_per_round(self) -> int:
        return self.learner.steps_per_round

    def validate(self) -> None:
        if self.learner.owns_codebook:
            raise InputError("this agent pools its BS's readings already: drop sharing.reuse")
        check_range("sharing.lifetime", self.lifetime, 1, 10**9)
        self.learner.validate()

    def init(self, key: Array, setup: Setup, survey: Survey) -> SharedState:
        def init_beam(key: Array, cluster: Array) -> Any:
            return self.learner.init(key, setup, survey.replace(clusters=cluster[None]))

        beams = jax.vmap(init_beam)(jax.random.split(key, len(survey.clusters)), survey.clusters)
        never = jnp.zeros(_SLOTS, jnp.int32)
        settings = jnp.zeros((_SLOTS, setup.antennas), jnp.uint8)
        muted = jnp.zeros((_SLOTS, setup.muted_readings))
        return SharedState(setup, beams, jnp.int32(0), settings, muted, never, never, never)

    def ask(self, state: SharedState) -> Probes:
        probes = jax.tree.map(lambda x: x[:, 0], jax.vmap(self.learner.ask)(state.beams))
        enough = 1 if state.setup.exact else _ENOUGH
        return probes.replace(listen=self._pooled(state, probes) < enough)

    def tell(self, state: SharedState, probes: Probes, readings: Readings) -> SharedState:
        setup = state.setup
        settings, slots = _locate(probes.phases, setup.bits)
        pooled, heard = self._pooled(state, probes), jnp.isfinite(readings.muted).all(axis=-1)
        total = pooled[..., None] * state.muted[slots] + jnp.nan_to_num(readings.muted)
        muted = total / (pooled + heard)[..., None]
        expires = jnp.where(pooled > 0, state.expires[slots], state.step + self.lifetime + 1)
        completed = Readings.from_samples(muted, readings.active, readings.users, setup.noise_floor)
        if setup.exact:
            completed = completed.replace(gain=readings.gain)
        per_beam = jax.tree.map(lambda x: x[:, None], (probes, completed))
        beams = jax.vmap(self.learner.tell)(state.beams, *per_beam)

        # Probes can collide in a slot; the last one writes all of its fields.
        order = jnp.arange(slots.size).reshape(slots.shape)
        slots = jnp.where(heard, slots, _SLOTS)
        last = jnp.full(_SLOTS + 1, -1).at[slots].max(order)
        slots = jnp.where(last[slots] == order, slots, _SLOTS)
        return state.replace(
            beams=beams,
            step=state.step + 1,
            settings=state.settings.at[slots].set(settings, mode="drop"),
            muted=state.muted.at[slots].set(muted, mode="drop"),
            pooled=state.pooled.at[slots].set(pooled + 1, mode="drop"),
            expires=state.expires.at[slots].set(expires, mode="drop"),
            measured_by=state.measured_by.at[slots].set(probes.clusters[:, None], mode="drop"),
        )

    def codebook(self, state: SharedState) -> UInt8[Array, "n M"]:
        return jax.vmap(self.learner.codebook)(state.beams)[:, 0]

    def wants_survey(self, state: SharedState) -> Bool[Array, ""]:
        return jax.vmap(self.learner.wants_survey)(state.beams).any()

    def resurvey(self, state: SharedState, survey: Survey) -> SharedState:
        def resurvey_beam(beam: Any, cluster: Array) -> Any:
            return self.learner.resurvey(beam, survey.replace(clusters=cluster[None]))

        return state.replace(beams=jax.vmap(resurvey_beam)(state.beams, survey.clusters))

    def _pooled(self, state: SharedState, probes: Probes) -> Int[Array, "n A"]:
        """How many earlier probes of each setting may be used."""
        settings, slots = _locate(probes.phases, state.setup.bits)
        known = (state.settings[slots] == settings).all(axis=-1)
        known &= state.step < state.expires[slots]
        known &= self.reuse_own | (state.measured_by[slots] != probes.clusters[:, None])
        return jnp.where(known, state.pooled[slots], 0)


def _locate(
    phases: UInt8[Array, "n A M"], bits: int
) -> tuple[UInt8[Array, "n A M"], Int[Array, "n A"]]:
    """Each setting less its common phase, which no power reading can see, and its slot."""
    settings = (phases - phases[..., :1]) & (2**bits - 1)
    multipliers = np.random.default_rng(0).integers(2**32, size=phases.shape[-1], dtype=np.uint32)
    mixed = (settings * multipliers).sum(axis=-1, dtype=jnp.uint32)
    return settings, ((mixed >> 16) % _SLOTS).astype(jnp.int32)
