"""The speed of batched PyTorch, in whichever arrangement suits it best."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxbeam.benchmarks.timing import median_seconds
from jaxbeam.errors import import_extra
from jaxbeam.learners.ddpg import DDPG

# Agents in one batch, for each thread. Whether to stay in the cache or to save calls depends on
# the processor.
_SMALL_BLOCK, _LARGE_BLOCK = 64, 512
_USERS = _BEAMS = 16
_BITS = 3


def torch_speeds(
    measure: Callable[..., Any],
    agents: int,
    antennas: int,
    cores: int,
    seconds: float,
    compile_too: bool,
) -> dict[str, float]:
    """Agent-steps a second, by arrangement. `measure` runs a case in its own processes."""
    each, speeds = math.ceil(agents / cores), {}
    for block in (_SMALL_BLOCK, _LARGE_BLOCK)[: 1 + (each > _SMALL_BLOCK)]:
        shared, blocks = (antennas, block, seconds), "_in_large_blocks" * (block == _LARGE_BLOCK)
        speeds["threads" + blocks] = measure(torch_speed, agents, cores, False, *shared)
        for compiled in (False, True)[: 1 + compile_too]:
            rates = measure(torch_speed, each, 1, compiled, *shared, copies=cores)
            speeds["a_process_a_core" + "_compiled" * compiled + blocks] = float(np.sum(rates))
    return {name: speed for name, speed in speeds.items() if speed}


def torch_speed(
    agents: int, threads: int, compiled: bool, antennas: int, block: int, seconds: float
) -> float:
    """0 if `torch.compile` does not work here, as without a C++ compiler."""
    torch = import_extra("torch", "baseline")
    torch.set_num_threads(threads)
    from jaxbeam.benchmarks.torch_ddpg import TorchDDPG

    blocks = math.ceil(agents / (block * threads))
    size, rng, learner = math.ceil(agents / blocks), np.random.default_rng(0), DDPG()

    def new_block() -> TorchDDPG:
        users, incoming = (
            rng.normal(size=(size, rows, antennas, 2)) @ [1, 1j] for rows in (_USERS, _BEAMS)
        )
        return TorchDDPG(learner, _BITS, users, incoming, compiled)

    everyone = [new_block() for _ in range(blocks)]

    def one_round() -> None:  # like jaxbeam, a block takes a whole round while it is in the cache
        for batch in everyone:
            for _ in range(learner.deploy_every):
                batch.step()

    try:
        one_round()
    except torch._dynamo.exc.TorchDynamoException:
        return 0.0
    return blocks * size * learner.deploy_every / median_seconds(one_round, seconds)
