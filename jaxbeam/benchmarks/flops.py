"""Useful work in a DDPG step, and the machine's limit."""

import time
from collections.abc import Callable
from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np

from jaxbeam.learners.ddpg import DDPG
from jaxbeam.radio.arrays import HIGHEST


def useful_flops(learner: DDPG, antennas: int) -> int:
    """The networks' matrix products in one agent-step, and only those that a gradient needs."""
    features = 2 * antennas if learner.phasors else antennas
    actor = [a * b for a, b in pairwise((features, *learner.actor_hidden, features))]
    critic = [a * b for a, b in pairwise((2 * features, *learner.critic_hidden, 1))]
    # Forward, weight gradients, and input gradients for every layer but the first.
    actor_update, critic_update = (3 * sum(layers) - layers[0] for layers in (actor, critic))
    # Through the critic and back, to the action half of its input.
    actor_loss = 2 * sum(critic) - critic[0] // 2
    states = min(learner.actor_batch or learner.batch, learner.batch)
    return 2 * (learner.batch * critic_update + states * (actor_update + actor_loss))


def matmul_rates(size: int, seconds: float) -> dict[str, float]:
    """The best FLOP/s of large float32 products, by each way of using the whole machine."""
    matrix = np.random.default_rng(0).normal(size=(size, size)).astype(np.float32)
    product = jax.jit(lambda a: jnp.matmul(a, a, precision=HIGHEST))
    copies = [jax.device_put(matrix, device) for device in jax.local_devices()]
    ways: dict[str, Callable[[], list]] = {
        "jax_one_device": lambda: jax.block_until_ready([product(copies[0])]),
        "jax_all_devices": lambda: jax.block_until_ready([product(copy) for copy in copies]),
    }
    if jax.default_backend() == "cpu":
        ways["numpy"] = lambda: [matrix @ matrix]
    rates = {}
    for name, multiply in ways.items():
        products, times = len(multiply()), [np.inf]
        deadline = time.perf_counter() + seconds / len(ways)
        while len(times) < 3 or time.perf_counter() < deadline:
            start = time.perf_counter()
            multiply()
            times.append(time.perf_counter() - start)
        rates[name] = 2 * size**3 * products / min(times)
    return rates
