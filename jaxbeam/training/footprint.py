"""How much memory training takes, worked out from shapes before anything is allocated."""

import math

import jax

from jaxbeam.memory import host_memory, require_memory
from jaxbeam.training.devices import tree_bytes
from jaxbeam.training.plan import Plan

_USABLE_SHARE = 0.7
_RUNTIME_BYTES = 8e8  # Python, JAX and the compiler
_SNAPSHOTS = 64
_STATE_COPIES = 4  # on the devices, gathered on the host, and twice in a checkpoint's buffers
_WORKING_COPIES = 6  # gradients and activations of the agents that are stepping


def seeds_at_once(plan: Plan, memory_gb: float | None) -> int:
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
    if on_cpu:  # the devices are in host memory too, and step one block at a time
        stepping = min(state, copies * max(state / plan.agents_per_seed, 2e6))
        fixed += (copies + 1) * channels + sweep + _WORKING_COPIES * stepping + probing
        per_seed += copies * (statistics + incoming)
    what = f"training with seeds={plan.seeds}, bs={bs}, beams={beams} and antennas={antennas}"
    limit = _USABLE_SHARE * host_memory() if memory_gb is None else memory_gb * 1e9
    require_memory(fixed + per_seed, what, limit)
    fitting = (limit - fixed) / per_seed

    if device_limit := (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit"):
        fixed = 2 * channels + sweep + state
        per_seed = ((1 + _WORKING_COPIES) * state + probing) / jax.device_count()
        per_seed += statistics + incoming
        require_memory(fixed + per_seed, f"on each device, {what}", 0.9 * device_limit)
        fitting = min(fitting, (0.9 * device_limit - fixed) / per_seed)
    return math.ceil(plan.seeds / math.ceil(plan.seeds / int(fitting)))
