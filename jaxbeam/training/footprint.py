"""How much memory training takes, worked out from shapes before anything is allocated."""

import math
from typing import Any

import jax
import jax.numpy as jnp

from jaxbeam.learners.protocol import Learner, Readings
from jaxbeam.memory import host_memory, require_memory
from jaxbeam.training.devices import Layout, tree_bytes
from jaxbeam.training.plan import Plan
from jaxbeam.training.working_memory import working_bytes

_USABLE_SHARE = 0.7
_RUNTIME_BYTES = 8e8  # Python, JAX and the compiler
_SNAPSHOTS = 64
_STATE_COPIES = 4  # on the devices, gathered on the host, and twice in a checkpoint's buffers


def seeds_at_once(plan: Plan, memory_gb: float | None, block: int | None = None) -> int:
    """How many seeds to train together. Refuses a plan of which not even one seed fits."""
    site, setup = plan.site, plan.setup
    on_cpu, copies = jax.default_backend() == "cpu", jax.local_device_count()
    bs, users, antennas, beams = site.bs, plan.users_per_bs, site.antennas, plan.beams
    links = 8 * bs * bs * antennas**2
    channels = 8 * bs * users * antennas + links
    sweep = 24 * users * (plan.clustering.sensing_beams + beams)
    state = tree_bytes(plan.state_shapes) * plan.agents_per_seed
    statistics = 16 * bs * beams * antennas**2 if setup.exact else 4 * bs * users
    random = plan.neighbours.mode == "random"
    incoming = 16 * bs * bs * antennas * (antennas if random else beams)
    draws = plan.probes_per_step * (setup.muted_readings + setup.active_readings)
    probing = 16 * bs * beams * draws * antennas * (bs if random else 1)
    results = plan.seeds * bs * (3 * _SNAPSHOTS * beams * antennas + 16 * beams * antennas + 4000)

    fixed = _RUNTIME_BYTES + 3 * site.user_channels.nbytes + links + results
    per_seed: float = _STATE_COPIES * state + statistics + 8 * bs * users
    working = _step_bytes(plan)
    if on_cpu:  # the devices are in host memory too, and step one block at a time
        layout = Layout.plan(
            (plan.seeds, plan.agents_per_seed), tree_bytes(plan.state_shapes), block
        )
        stepping = min(layout.mesh.size, copies) * layout.block
        fixed += (copies + 1) * channels + sweep + stepping * working + probing
        per_seed += copies * (statistics + incoming)
    what = f"training with seeds={plan.seeds}, bs={bs}, beams={beams} and antennas={antennas}"
    limit = _USABLE_SHARE * host_memory() if memory_gb is None else memory_gb * 1e9
    require_memory(fixed + per_seed, what, limit)
    fitting = (limit - fixed) / per_seed

    if device_limit := (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit"):
        fixed = 2 * channels + sweep + state
        per_seed = (state + plan.agents_per_seed * working + probing) / jax.device_count()
        per_seed += statistics + incoming
        require_memory(fixed + per_seed, f"on each device, {what}", 0.9 * device_limit)
        fitting = min(fitting, (0.9 * device_limit - fixed) / per_seed)
    return math.ceil(plan.seeds / math.ceil(plan.seeds / int(fitting)))


def _step_bytes(plan: Plan) -> int:
    """What one agent's step needs beside its stored state, whatever the learner."""
    setup = plan.setup

    def step(learner: Learner, state: Any) -> Any:
        probes = learner.ask(state)
        muted = jnp.zeros((*probes.listen.shape, setup.muted_readings))
        active = jnp.zeros((*probes.listen.shape, setup.active_readings))
        readings = Readings.from_samples(muted, active, active.astype(int), setup.noise_floor)
        state = learner.tell(state, probes, readings)
        return state, learner.codebook(state)

    # A round also keeps the state that it began with, in case the agent diverges.
    return working_bytes(step, plan.learner, plan.state_shapes) + tree_bytes(plan.state_shapes)
