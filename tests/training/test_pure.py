"""`learn` under users' own jit and vmap."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scenes import random_scene
from support import Scripted, random_site

from jaxbeam import DDPG, Air, Clustering, LocalSearch, Sampled, Site, learn, train

pytestmark = pytest.mark.slow

SMALL = {"beams": 2, "probes": 200}
SWEEPING = {"measure": Sampled(), "clustering": Clustering(sensing_beams=4, every=50)}


@pytest.mark.parametrize(
    "settings",
    [{}, SWEEPING],
    ids=["plain", "sweeping again"],
)
def test_it_is_one_seed_of_train(settings):
    site = random_site()
    result = train(site, LocalSearch(), seed=3, **SMALL, **settings)
    learned = learn(jax.random.key(3), LocalSearch(), site, **SMALL, **settings)
    # Settings that differ by a common phase are one beam, and rounding breaks their tie.
    turns = (np.asarray(learned.phase_index, int) - result.codebook.phase_index[0]) % 8
    assert (turns == turns[..., :1]).all()
    assert (result.tally.sweeps.max() > 1) == bool(settings)


def test_scenes_and_keys_are_vmapped_in_a_real_air():
    scenes, air = [random_scene(seed, delay=1e-8) for seed in range(2)], Air.real(tones=2, users=2)
    keys, stack = jax.vmap(jax.random.PRNGKey)(jnp.arange(2)), lambda *x: np.stack(x)
    one = lambda key, scene: learn(key, LocalSearch(), scene, air=air, **SMALL)  # noqa: E731
    learned = jax.jit(jax.vmap(one))(keys, jax.tree.map(stack, *scenes))
    result = train([Site.from_scene(scene) for scene in scenes], LocalSearch(), air=air, **SMALL)
    chex.assert_trees_all_close(learned.shifters, result.shifters, atol=1e-6)
    np.testing.assert_array_equal(learned.phase_index, result.codebook.phase_index)
    assert (learned.phase_index[0] != learned.phase_index[1]).any()


def test_a_site_with_rays_is_a_constant_under_jit_in_a_real_air():
    sites, air = [Site.from_scene(random_scene(0, delay=1e-8)) for _ in "ab"], Air.real(tones=2)
    jitted = jax.jit(lambda key: learn(key, LocalSearch(), sites[0], air=air, **SMALL))
    result = train(sites[1], LocalSearch(), air=air, seed=3, **SMALL)
    learned = jitted(jax.random.key(3))
    np.testing.assert_array_equal(learned.phase_index, result.codebook.phase_index[0])


def test_learning_rates_are_vmapped_and_traced_once():
    site, key = random_site(), jax.random.PRNGKey(0)

    @jax.jit
    @jax.vmap
    @chex.assert_max_traces(n=1)
    def with_rate(rate):
        return learn(key, DDPG(critic_learning_rate=rate), site, **SMALL)

    learned = with_rate(jnp.array([1e-3, 1e-3, 1e30]))
    assert learned.diverged.all(axis=(1, 2)).tolist() == [False, False, True]
    np.testing.assert_array_equal(*learned.phase_index[:2])
    assert not with_rate(jnp.array([1e-3, 1e-2, 1e-4])).diverged.any()


def test_a_state_may_begin_with_a_plain_zero_that_becomes_a_float():
    class FromZero(Scripted):
        def init(self, key, setup, survey):
            return super().init(key, setup, survey) | {"gain": 0}

    learned = learn(jax.random.PRNGKey(0), FromZero(), random_site(), beams=3, probes=10)
    assert (learned.phase_index == np.arange(3)[:, None]).all()
