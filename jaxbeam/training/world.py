"""The learners and sites of a batch's seeds, and the work that is done once for each seed."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from flax import struct
from jax.sharding import Mesh
from jaxtyping import Array, Int, UInt32

from jaxbeam.air.network import Network
from jaxbeam.compiling import once_jit, quick_jit
from jaxbeam.driver.driver import Driver
from jaxbeam.training.devices import AXIS, SHARED, SPLIT, per_device, replicated
from jaxbeam.training.footprint import sweeps_at_once
from jaxbeam.training.plan import Plan
from jaxbeam.trees import assign, joined, map_rows, stacked, take


class Part(NamedTuple):
    """One job's share of a batch."""

    plan: Plan
    seeds: range


class World(struct.PyTreeNode):
    """What stays the same from one round to the next. A row is one seed of one job.

    Rows that share their site, or their job's learner, share its arrays.
    """

    drivers: Driver  # leading axis: jobs
    networks: Network  # leading axis: sites, but rows for the shifters
    jobs: Int[Array | np.ndarray, " rows"]
    sites: Int[Array | np.ndarray, " rows"]
    groups: Any = None  # from `group_users`, with leading axes [rows, K]

    @classmethod
    def of(cls, parts: Sequence[Part], changed: bool = False) -> "World":
        """On the host. `changed`: after the plans' change of site."""
        networks: list[Network] = []
        places: dict[Any, int] = {}
        sites = []
        for plan, seeds in parts:
            for site in map(plan.site_of, seeds):
                same = (site, plan.neighbours, plan.change)
                if same not in places:
                    places[same] = len(networks)
                    networks.append(plan.network(site, changed))
                sites.append(places[same])
        shifters = joined([plan.shifters(seeds) for plan, seeds in parts])
        return cls(
            stacked([plan.driver for plan, _ in parts]),
            _stacked_networks(networks).replace(shifters=shifters),
            np.repeat(np.arange(len(parts)), [len(seeds) for _, seeds in parts]),
            np.array(sites),
        )

    def driver(self, row: Array) -> Driver:
        return _of_row(self.drivers, self.jobs, row)

    def network(self, row: Array | int) -> Network:
        site = _of_row(self.networks.replace(shifters=None), self.sites, row)
        return site.replace(shifters=take(self.networks.shifters, row))


def seed_keys(parts: Sequence[Part]) -> UInt32[np.ndarray, "rows 2"]:
    return np.stack([jax.random.PRNGKey(seed) for _, seeds in parts for seed in seeds])


def for_rows(
    function: Callable[..., Any],
    plan: Plan,
    world: World,
    *own: Any,
    rows: Int[np.ndarray, " chosen"] | None = None,
) -> Any:
    """`function(driver, network, *own)` of each row, or of some `rows`, stacked on the host.

    The leading axis of `own` has all rows. This process's devices take one row each at a time, as
    a sweep needs far more memory than its result.
    """
    total = len(world.jobs)
    rows = np.arange(total) if rows is None else rows
    mesh = Mesh(np.array(jax.local_devices()[: sweeps_at_once(plan, total)]), (AXIS,))
    # JAX keeps its traces for each mesh. With none, it has most of this one from `Driver.shapes`.
    shared, stack = replicated(world, mesh) if mesh.size > 1 else jax.device_put(world), None
    on_devices = _with_sweeps if plan.driver.probing else _without_sweeps
    for first in range(0, len(rows), mesh.size):
        places = np.minimum(first + np.arange(mesh.size), len(rows) - 1)
        found = on_devices(function, mesh, shared, rows[places], *take(own, rows[places]))
        if stack is None:
            stack = jax.tree.map(lambda x: np.empty((len(rows), *x.shape[1:]), x.dtype), found)
        assign(stack, places, found)
    return stack


def _on_devices(function: Callable[..., Any], mesh: Mesh, world: World, *own: Any) -> Any:
    def on_device(world: World, own: tuple[Any, ...]) -> Any:
        return map_rows(lambda row, *x: function(world.driver(row), world.network(row), *x), *own)

    return (per_device(on_device, mesh, SHARED, SPLIT) if mesh.size > 1 else on_device)(world, own)


_with_sweeps, _without_sweeps = (
    jit(_on_devices, static_argnames=("function", "mesh")) for jit in (quick_jit, once_jit)
)


def _of_row(tree: Any, index: Any, row: Array | int) -> Any:
    """A lone entry is taken without looking at the row, so that `vmap` does not copy it."""
    return jax.tree.map(lambda x: x[0] if len(x) == 1 else x[index[row]], tree)


def _stacked_networks(networks: Sequence[Network]) -> Network:
    """Sites differ in their numbers of paths and of users in a crowd, which zeros make up."""

    def stack(*arrays: np.ndarray) -> np.ndarray:
        shape = np.max([array.shape for array in arrays], axis=0)
        return np.stack([np.pad(a, [(0, more) for more in shape - a.shape]) for a in arrays])

    return take(networks[0], None) if len(networks) == 1 else jax.tree.map(stack, *networks)
