import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from support import random_site

from jaxbeam import Exact, Probes, Sampled, Site
from jaxbeam.measurement.channels import Channels
from jaxbeam.measurement.readings import Air, draw_noise, real_map
from jaxbeam.radio.phases import host_weights

KEY = jax.random.PRNGKey(0)
RNG = np.random.default_rng(0)
PHASES = RNG.integers(8, size=(3, 2, 4)).astype(np.uint8)
SENT = host_weights(RNG.integers(8, size=(3, 5, 4)), 3)


def read(site, measure, phases=PHASES, sent=SENT, random=False, listen=True):
    """BS 1's readings, its users' channels and their clusters, of which the last is empty."""
    serving = site.serving_bs()
    channels, own = Channels.of(site, serving), site.user_channels[1, serving == 1]
    labels = np.full(channels.users.shape[1], -1)
    labels[: len(own)] = np.arange(len(own)) % 5 == 0

    @jax.jit
    def measured(channels):
        summary = measure.summarize(channels.users[1], labels, 3)
        statistics = jax.tree.map(lambda x: jnp.stack([0 * x, x])[None], summary)
        heard = channels.incoming(jnp.asarray(sent))[1]
        incoming = real_map(heard.reshape(-1, site.antennas))
        air = Air(channels.users, statistics, 0, 1, incoming, len(heard), random)
        probes = Probes(phases, jnp.arange(len(phases)), jnp.full(phases.shape[:2], listen))
        return measure.read(KEY, measure.setup(site.antennas, 3, 3), air, probes)

    return jax.device_get(measured(channels)), own, labels[: len(own)]


def expectations(site, own, labels, sent=SENT):
    beams = host_weights(PHASES, 3).conj()
    sent = sent.conj() if site.transmit_conjugate else sent
    gains = [(np.abs(beams[n] @ own[labels == n].T) ** 2).mean(axis=1) for n in range(2)]
    leak = sum(
        (np.abs(beams @ site.bs_channels[1, q] @ sent[q].T) ** 2).mean(axis=-1) for q in (0, 2)
    )
    return np.array([*gains, [0, 0]]) / site.noise_power, leak / site.noise_power


@pytest.mark.parametrize("conjugate", [False, True])
def test_exact_readings_match_float64(conjugate):
    site = random_site(bs=3, users=2000, transmit_conjugate=conjugate)
    readings, own, labels = read(site, Exact())
    gain, leak = expectations(site, own, labels)
    np.testing.assert_allclose(readings.gain, gain, rtol=1e-4)
    np.testing.assert_allclose(readings.interference, leak, rtol=1e-4)


def test_a_null_of_100_db_is_measured():
    link = np.outer([1, 1, 1, 1 + 2e-5], np.ones(4))
    site = Site(random_site().user_channels, np.tile(link, (2, 2, 1, 1)), 1.0)
    phases = np.array([[[0, 4, 0, 4]]], np.uint8)
    readings, *_ = read(site, Exact(), phases, sent=np.full((2, 1, 4), 0.5))
    assert readings.interference.item() == pytest.approx(2e-5**2, rel=0.05)


@pytest.mark.parametrize("random", [False, True])
def test_sampled_readings_average_to_the_expectations(random):
    site = random_site(bs=3, users=200)
    sent = np.tile(np.eye(4, dtype=complex), (3, 1, 1)) if random else SENT
    readings, own, labels = read(site, Sampled(P=10_000, Q=10_000), sent=sent, random=random)
    gain, leak = expectations(site, own, labels, sent)
    np.testing.assert_allclose(readings.interference, leak, rtol=0.04)
    np.testing.assert_allclose(readings.gain, gain, atol=0.05 * (gain + leak).max())
    for cluster in range(2):
        assert set(readings.users[cluster].ravel()) == set(np.flatnonzero(labels == cluster))
    assert (readings.users[2] == -1).all()


def test_without_noise_each_reading_is_one_user_and_one_beam_of_the_neighbour():
    site = random_site(users=60)
    readings, own, _ = read(site, Sampled(P=60, noise=False), sent=SENT[:2])
    beam = host_weights(PHASES[0, 0], 3).conj()
    leaks = np.abs(beam @ site.bs_channels[1, 0] @ SENT[0].T) ** 2 / site.noise_power
    np.testing.assert_allclose(np.unique(readings.muted[0, 0]), np.sort(leaks), rtol=1e-4)
    rest = readings.active[0, 0] - np.abs(own[readings.users[0, 0]] @ beam) ** 2 / site.noise_power
    assert np.abs(rest[:, None] - leaks).min(axis=1).max() < 1e-3


@pytest.mark.parametrize("measure", [Exact(), Sampled()])
def test_skipped_muted_readings_tell_nothing(measure):
    readings, *_ = read(random_site(bs=3), measure, listen=False)
    assert np.isnan(readings.muted).all() and np.isnan(readings.interference).all()


@pytest.mark.parametrize("n", [1, 4, 16, 64])
def test_noise_is_gamma_distributed(n):
    noise = draw_noise(KEY, (100_000,), Sampled(n=n).setup(4, 1, 3))
    assert stats.kstest(noise, stats.gamma(n, scale=1 / n).cdf).statistic < 0.006
