"""How much memory training takes, worked out from shapes before anything is allocated."""

import math
from functools import lru_cache

import jax
import jax.numpy as jnp
from jax.sharding import Mesh

from jaxbeam.air.band import Band
from jaxbeam.air.channels import CROWD
from jaxbeam.driver.driver import Agent, Driver
from jaxbeam.memory import host_memory, require_memory
from jaxbeam.training.devices import SHARED, Layout, per_device, tree_bytes
from jaxbeam.training.plan import Plan
from jaxbeam.training.working_memory import working_bytes

_USABLE_SHARE = 0.7
_RUNTIME_BYTES = 8e8  # Python, JAX and the compiler
_SNAPSHOTS = 64
_SWEEPING_BYTES = 2**28  # for seeds that sweep side by side
_STATE_COPIES = 4  # on the devices, gathered on the host, and twice in a checkpoint's buffers


def seeds_at_once(
    plan: Plan, memory_gb: float | None, block: int | None = None, jobs: int = 1
) -> int:
    """How many seeds to train together, of so many jobs like this. Refuses if not one fits."""
    site, setup, air, band = plan.site, plan.setup, plan.air, Band(plan.site, plan.air)
    on_cpu, copies = jax.default_backend() == "cpu", jax.local_device_count()
    bs, users, antennas, beams = site.bs, plan.users_per_bs, site.antennas, plan.beams
    seeds, tones, paths = jobs * plan.seeds, len(band.tones), band.paths
    random = plan.neighbours.mode == "random"
    sent = antennas if random else beams

    heard = min(bs, air.heard)
    links = 8 * bs * bs * tones * antennas**2
    crowd = min(site.users, CROWD) * air.traffic
    channels = 8 * bs * (users * paths + crowd) * tones * antennas + links * heard // bs
    sweep = _sweep_bytes(plan)
    agent = tree_bytes(plan.state_shapes)
    state = agent * plan.agents_per_seed
    groups = (
        16 * bs * beams * antennas**2 if setup.exact and plan.driver.probing else 4 * bs * users
    )
    cells = 16 * bs * tones * (heard * antennas * sent + crowd * beams)
    cells += 24 * bs * antennas * 2**plan.bits * air.shifters
    # A setting's couplings with every beam of every neighbour serve all of its readings.
    on_each = setup.readings_per_probe if plan.driver.probing and not random else 1
    per_reading = 16 * (antennas + tones * (paths + heard * sent / on_each))
    layout = Layout.plan((seeds, plan.agents_per_seed), agent, block)
    working: float = _step_bytes(plan, layout.mesh) + agent
    working += per_reading * plan.pace.readings_per_step * bs / plan.agents_per_seed
    results = seeds * bs * (3 * _SNAPSHOTS * beams * antennas + 16 * beams * antennas + 4000)

    on_each_device, fixed_on_each = groups + cells, channels
    if plan.drops or jobs > 1:  # any seed may then have a site of its own
        on_each_device, fixed_on_each = on_each_device + channels, 0
    fixed: float = _RUNTIME_BYTES + results + channels
    fixed += (2 + 2 * tones / max(bs, 2)) * site.user_channels.nbytes * len(plan.sites) + 2 * links
    per_seed: float = _STATE_COPIES * state + on_each_device + 8 * bs * users
    if on_cpu:  # the devices are in host memory too, and step one block at a time
        stepping = min(layout.mesh.size, copies) * layout.block
        fixed += copies * fixed_on_each + sweeps_at_once(plan, seeds) * sweep + stepping * working
        per_seed += copies * on_each_device
    what = f"training with seeds={plan.seeds}, bs={bs}, beams={beams} and antennas={antennas}"
    limit = _USABLE_SHARE * host_memory() if memory_gb is None else memory_gb * 1e9
    require_memory(fixed + per_seed, what, limit)
    fitting = (limit - fixed) / per_seed

    if device_limit := (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit"):
        fixed = fixed_on_each + channels + sweep + state
        per_seed = (state + plan.agents_per_seed * working) / jax.device_count() + on_each_device
        require_memory(fixed + per_seed, f"on each device, {what}", 0.9 * device_limit)
        fitting = min(fitting, (0.9 * device_limit - fixed) / per_seed)
    return math.ceil(seeds / math.ceil(seeds / int(fitting)))


def sweeps_at_once(plan: Plan, seeds: int) -> int:
    """How many of these seeds are set up together, each on a device of its own."""
    fitting = max(_SWEEPING_BYTES // max(_sweep_bytes(plan), 1), 1)
    return min(seeds, jax.local_device_count(), fitting)


def _sweep_bytes(plan: Plan) -> int:
    air, band = plan.air, Band(plan.site, plan.air)
    settings = (plan.clustering.sensing_beams + plan.beams) * plan.driver.probing
    heard = min(plan.site.bs, air.heard) * (not air.quiet_sweep)
    return 24 * plan.users_per_bs * settings * (band.paths * len(band.tones) + heard)


def _step_bytes(plan: Plan, mesh: Mesh) -> int:
    """What one agent's step needs beside its stored state, whatever the learner."""
    leaves, structure = jax.tree.flatten((plan.driver, plan.agent_shapes))
    return _traced_bytes(structure, tuple(map(jax.typeof, leaves)), mesh)


@lru_cache(maxsize=16)
def _traced_bytes(structure: jax.tree_util.PyTreeDef, leaves: tuple, mesh: Mesh) -> int:
    def step(driver: Driver, agent: Agent) -> tuple[Agent, jax.Array]:
        setup = driver.setup
        if driver.probing:
            probes = driver.ask(agent)
            muted = jnp.zeros((*probes.listen.shape, setup.muted_readings))
            active = jnp.zeros((*probes.listen.shape, setup.active_readings))
            readings = driver.readings(probes, muted, active, active.astype(int))
            agent = driver.tell(agent, probes, readings)
        else:
            schedule = driver.schedule(agent)
            agent = driver.report(agent, schedule, jnp.zeros(jnp.shape(schedule.users)))
        return agent, driver.codebook(agent)

    shapes = structure.unflatten([jax.ShapeDtypeStruct(x.shape, x.dtype) for x in leaves])
    # JAX keeps its traces for each mesh, so the round can use these again only if this is its own.
    on_mesh = per_device(step, mesh, SHARED, SHARED, result=SHARED)
    return working_bytes(on_mesh, *shapes)
