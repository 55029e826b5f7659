"""Where agents live: devices, blocks, and moving their state to and from the host."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxbeam.errors import InputError

AXIS = "agents"
SHARED, SPLIT = PartitionSpec(), PartitionSpec(AXIS)
_CPU_BLOCK_BYTES = 1_000_000  # agent state that one core keeps near its L2 cache
_CPU_BLOCK_AGENTS = 64


@dataclass(frozen=True)
class Layout:
    """Agents of shape [seeds, K, agents a BS], flattened and padded to fill devices and blocks."""

    shape: tuple[int, ...]
    mesh: Mesh
    block: int  # agents under one vmap

    @classmethod
    def plan(cls, shape: tuple[int, ...], agent_bytes: int, block: int | None) -> "Layout":
        """Use every device that would have work, in equal blocks of at most `block` agents."""
        agents, devices = math.prod(shape), jax.devices()
        if jax.process_count() == 1:
            devices = devices[: math.ceil(agents / math.ceil(agents / len(devices)))]
        share = math.ceil(agents / len(devices))
        if block is None:
            cached = min(max(_CPU_BLOCK_BYTES // max(agent_bytes, 1), 1), _CPU_BLOCK_AGENTS)
            block = cached if devices[0].platform == "cpu" else share
        even_block = math.ceil(share / math.ceil(share / block))
        return cls(shape, Mesh(np.array(devices), (AXIS,)), even_block)

    @property
    def agents(self) -> int:
        return math.prod(self.shape)

    @property
    def per_device(self) -> int:
        return math.ceil(self.agents / (self.mesh.size * self.block)) * self.block

    def split(self, tree: Any) -> Any:
        """Host arrays with leading axes `shape`, spread over the devices."""
        rows = np.minimum(np.arange(self.mesh.size * self.per_device), self.agents - 1)
        sharding = NamedSharding(self.mesh, SPLIT)

        def place(array: np.ndarray) -> jax.Array:
            flat = array.reshape(self.agents, *array.shape[3:])
            shape = (len(rows), *flat.shape[1:])

            def shard(index: Any) -> np.ndarray:
                return flat[rows[index[0]]]

            return jax.make_array_from_callback(shape, sharding, shard)

        return jax.tree.map(place, tree)

    def gather(self, tree: Any) -> Any:
        """The inverse of `split`. Every process must call it, and every process gets it all."""

        def fetch(array: jax.Array) -> np.ndarray:
            if not array.is_fully_addressable:
                array = multihost_utils.process_allgather(array, tiled=True)
            return np.array(array)[: self.agents].reshape(*self.shape, *array.shape[1:])

        return jax.tree.map(fetch, tree)


def replicated(tree: Any, mesh: Mesh) -> Any:
    """Host values, copied to every device."""
    sharding = NamedSharding(mesh, SHARED)

    def place(value: Any) -> jax.Array:
        array = np.asarray(value, jax.dtypes.canonicalize_dtype(np.result_type(value)))
        return jax.make_array_from_callback(array.shape, sharding, lambda _: array)

    return jax.tree.map(place, tree)


def per_device(
    function: Callable[..., Any],
    mesh: Mesh,
    *arguments: PartitionSpec,
    result: PartitionSpec = SPLIT,
) -> Any:
    """`function` of each device's part of its SHARED or SPLIT arguments."""
    return jax.shard_map(function, mesh=mesh, in_specs=arguments, out_specs=result, check_vma=False)


def is_leader() -> bool:
    """Whether this is the process that writes files and talks to the user."""
    return jax.process_index() == 0


def agree(*values: int) -> list[int]:
    """The largest of each value over all processes, so that they all act alike."""
    if jax.process_count() == 1:
        return [int(value) for value in values]
    return multihost_utils.process_allgather(np.array(values, np.int32)).max(axis=0).tolist()


@contextmanager
def together(task: str) -> Iterator[None]:
    """No process leaves the block before all have done their part, and one's failure fails all.

    A process that left early would wait at JAX's shutdown barrier, which aborts the others once
    its five minutes are up.
    """
    try:
        yield
    except Exception:
        agree(True)
        raise
    if agree(False)[0]:
        raise InputError(f"another process could not {task}; see its message")


def tree_bytes(tree: Any) -> int:
    return sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))
