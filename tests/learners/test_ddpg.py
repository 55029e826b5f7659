from itertools import product

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from jax.flatten_util import ravel_pytree
from support import Scripted, complex_normal, random_site

from jaxbeam import (
    DDPG,
    Exact,
    InputError,
    Readings,
    Sampled,
    SharedInterference,
    Site,
    Survey,
    train,
)
from jaxbeam.learners.keeper import Keeper
from jaxbeam.learners.networks import Critic, UsersActor, decode, encode
from jaxbeam.learners.replay import Replay
from jaxbeam.radio.phases import host_weights

KEY = jax.random.PRNGKey(0)
SETUP = Exact().setup(4, 2, 3)


def exact_readings(gain, interference):
    gain, interference = jnp.asarray(gain, float), jnp.asarray(interference, float)
    nobody = jnp.full((*gain.shape, 1), -1)
    return Readings(gain, interference, interference[..., None], gain[..., None], nobody)


@pytest.mark.slow
def test_it_finds_the_brute_force_optimum_and_its_networks_are_why():
    user = complex_normal(np.random.default_rng(0), 1, 1, 8)
    site = Site(user, np.zeros((1, 1, 8, 8)), 1.0)
    every = host_weights(np.array(list(product(range(4), repeat=8))), 2)
    best = (np.abs(every.conj() @ user[0, 0]) ** 2).max()

    def share_of_optimal_seeds(rate):
        learner = DDPG(actor_learning_rate=rate, noise_start=0.7, noise_end=0.5)
        result = train(site, learner, beams=1, bits=2, probes=6000, seeds=32)
        return np.mean(np.abs(result.codebook.weights.conj() @ user[0, 0]) ** 2 > 0.97 * best)

    # Noise alone finds it in a quarter of the seeds, so a few seeds would not tell the two apart.
    assert share_of_optimal_seeds(1e-3) > 0.9 > 0.6 > share_of_optimal_seeds(0.0)


class TwoInputs(nn.Module):
    @nn.compact
    def __call__(self, states, actions, width=32):
        hidden = nn.Dense(width)(states) + nn.Dense(width)(actions)
        return nn.Dense(1)(nn.relu(nn.Dense(width)(nn.relu(hidden))))[:, 0]


def stock(outputs):
    return nn.Sequential([nn.Dense(32), nn.relu, nn.Dense(32), nn.relu, nn.Dense(outputs)])


@pytest.mark.slow
@pytest.mark.parametrize("critic", [stock(1), TwoInputs()], ids=["one", "two"])
def test_ordinary_flax_modules_learn_as_actor_and_critic(critic):
    user = complex_normal(np.random.default_rng(0), 1, 1, 16)
    site = Site(user, np.zeros((1, 1, 16, 16)), 1.0)

    def share_of_the_best_gain(rate):
        learner = DDPG(actor=stock(32), critic=critic, actor_learning_rate=rate, noise_steps=300.0)
        beams = train(site, learner, beams=1, probes=8000, seeds=12).codebook.weights
        return np.mean(np.abs(beams.conj() @ user[0, 0]) ** 2) / (np.abs(user).sum() ** 2 / 16)

    assert share_of_the_best_gain(1e-3) > 0.8 > 0.6 > share_of_the_best_gain(0.0)


@pytest.mark.parametrize(("actor_batch", "used"), [(2, 2), (9, 4), (None, 4)])
def test_the_actor_learns_from_its_share_of_the_batch(actor_batch, used):
    learner = DDPG(batch=4, actor_batch=actor_batch, critic_learning_rate=0.0)
    survey, rng = Survey(None, None, None, jnp.arange(1)), np.random.default_rng(0)
    states, actions = jnp.array(rng.integers(8, size=(2, 4, 4)), jnp.uint32)
    # Each row of the batch has its state changed in turn.
    changed = (states + np.eye(5, 4, dtype=np.uint32)[..., None]) % 8

    def gradient(states):
        state = learner.init(KEY, SETUP, survey)
        actor, *_ = learner._learn(state, states, actions, jnp.ones(4), state.phases)
        return ravel_pytree(optax.tree.get(actor.optimizer, "mu"))[0]

    *each, unchanged = np.asarray(jax.jit(jax.vmap(gradient))(changed))
    matters = [not np.allclose(other, unchanged, atol=1e-7) for other in each]
    assert matters == [0 < row < used for row in range(4)]  # the next state takes row 0


def test_batch_norm_has_the_batchs_own_statistics():
    actor = UsersActor(nn.BatchNorm(use_running_average=False), phasors=False)
    states = np.random.default_rng(0).normal(3, 2, size=(50, 4)).astype(np.float32)
    standard = (states - states.mean(0)) / states.std(0)
    actions = jax.jit(lambda x: actor.apply(actor.init(KEY, x), x))(states)
    np.testing.assert_allclose(actions, np.pi * np.tanh(standard), atol=1e-3)


@pytest.mark.parametrize(
    ("modules", "cause"),
    [
        ({"actor": nn.Dense(3)}, r"actor must take \[batch, 8\] to \[batch, 8\]"),
        ({"critic": nn.Dense(2)}, r"\[batch, 16\] to \[batch\] or \[batch, 1\]"),
        ({"actor": nn.Dropout(0.5, deterministic=False)}, "actor cannot be called.*dropout"),
        ({"critic": nn.Dense}, "critic must be a flax.linen module"),
    ],
)
def test_a_module_that_does_not_fit_is_refused(modules, cause):
    with pytest.raises(InputError, match=cause):
        train(random_site(), DDPG(**modules), beams=2, probes=8)


@pytest.mark.parametrize(
    ("reward", "expected"), [("joint", [1, 0, 0, 0, 0, 0]), ("sir", [1, 1, 1, 0, 0, 0])]
)
def test_the_papers_rewards(reward, expected):
    class State:
        gain, interference = 2.0, 2.0

    gain, interference = jnp.array([[3, 9, 1, 1, 2, 3], [1, 3, 0.5, 3, 2, 9]])
    assert DDPG(reward=reward)._rewarded(State, gain, interference).tolist() == expected


@pytest.mark.parametrize(("sir_weight", "winner"), [(0.0, 1), (1.0, 2)])
def test_the_kept_beam_is_best_by_sinr_or_by_sir(sir_weight, winner):
    phases = jnp.arange(12, dtype=jnp.uint8).reshape(3, 4)
    readings = exact_readings([1, 100, 10], [1, 1, 1e-6])
    keeper = Keeper.start(SETUP, phases[0]).update(SETUP, sir_weight, phases, readings)
    assert (keeper.phases[0] == phases[winner]).all()


def test_a_lucky_reading_does_not_become_the_record():
    setup = Sampled(noise=False).setup(1, 1, 3)
    update = jax.jit(lambda keeper, *probed: keeper.update(setup, 0.0, *probed))

    def kept_after(true_gain):
        keeper = Keeper.start(setup, jnp.zeros(1, jnp.uint8))
        for _ in range(8):
            phases = jnp.concatenate([keeper.phases, jnp.ones((1, 1), jnp.uint8)])
            gains = jnp.array([10.0, true_gain])[phases[:, 0]].at[2].set(1000.0)
            active = jnp.tile(1 + gains[:, None], (1, 10))
            readings = Readings.from_samples(jnp.ones((3, 10)), active, 0 * active.astype(int), 0.0)
            keeper = update(keeper, phases, readings)
        return keeper.phases[0, 0]

    assert (kept_after(5.0), kept_after(20.0)) == (0, 1)


def test_replay_returns_only_its_latest_transitions_intact():
    replay = Replay.empty(6, 2, antennas=5)
    for step in range(5):
        state = jnp.arange(5, dtype=jnp.uint8) + 50 * step
        replay = replay.add(
            step, state, jnp.stack([state + 1, state + 51]), jnp.array([True, False])
        )
    states, actions, rewards = replay.take(replay.draw((jnp.arange(6) + 0.5) / 6, 5), antennas=5)
    assert sorted(states[:, 4].tolist()) == [104, 104, 154, 154, 204, 204]
    assert (jnp.where(rewards > 0, 1, 51) == (actions - states).T).all()


def test_replay_keeps_the_order_of_bytes_that_checkpoints_have():
    state = jnp.arange(1, 6, dtype=jnp.uint8)
    replay = Replay.empty(1, 1, antennas=5).add(0, state, 16 * state[None], jnp.array([True]))
    assert replay.words.ravel().tolist() == [0x04030201, 0x05, 0x40302010, 0x50, 1]


@pytest.mark.parametrize(("bits", "phasors"), [(1, True), (8, True), (3, False), (8, False)])
def test_encoding_keeps_the_phase(bits, phasors):
    index = np.arange(2**bits, dtype=np.uint8)
    radians = decode(encode(index[None], bits, phasors)[0], phasors)
    np.testing.assert_allclose(
        np.exp(1j * radians), np.exp(2j * np.pi * (index / 2**bits)), atol=1e-5
    )


def test_hand_written_gradients_match_plain_autodiff():
    critic, (states, actions) = Critic((5,), False), jax.random.normal(KEY, (2, 7, 3))
    weights = jax.jit(critic.init)(KEY, states, actions)

    def plain(weights, actions):
        first, last = weights["params"]["Perceptron_0"].values()
        hidden = states @ first["kernel0"].T + actions @ first["kernel1"].T + first["bias"]
        return jnp.sum((jax.nn.relu(hidden) @ last["kernel0"].T + last["bias"]) ** 2)

    def ours(weights, actions):
        return jnp.sum(critic.apply(weights, states, actions) ** 2)

    expected, computed = (jax.jit(jax.grad(f, (0, 1)))(weights, actions) for f in (plain, ours))
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-5), expected, computed)


@pytest.mark.parametrize(("reuse_own", "skipped"), [(True, [1, 1]), (False, [1, 0])])
def test_sharing_reuses_a_setting_up_to_its_common_phase_until_it_expires(reuse_own, skipped):
    learner = SharedInterference(Scripted(), lifetime=1, reuse_own=reuse_own)
    state = learner.init(KEY, SETUP, Survey(None, None, None, jnp.arange(2)))
    first = learner.ask(state)
    assert first.listen.all()
    state = learner.tell(state, first, exact_readings([[1], [1]], [[7], [7]]))
    second = learner.ask(state)
    assert (~second.listen[:, 0]).tolist() == skipped
    heard = jnp.where(second.listen, 7, jnp.nan)
    state = learner.tell(state, second, exact_readings([[1], [1]], heard))
    assert (state.beams["heard"] == 7).all()
    assert learner.ask(state).listen[1, 0]


def test_sharing_passes_on_what_its_learner_asks_for():
    class Asking(Scripted):
        asks_for_surveys = needs_layout = True

        def wants_survey(self, state):
            return state["clusters"][0] == 1

    learner = SharedInterference(Asking())
    states = [learner.init(KEY, SETUP, Survey(None, None, None, jnp.arange(n))) for n in (1, 2)]
    assert [bool(learner.wants_survey(state)) for state in states] == [False, True]
    assert learner.asks_for_surveys and learner.needs_layout
