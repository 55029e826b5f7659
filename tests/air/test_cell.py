"""Readings against float64 NumPy, for each effect."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from support import asked_channels, random_site

from jaxbeam import Air, Exact, InputError, Network, Probes, Sampled, Site
from jaxbeam.air.clusters import cluster_covariances, expected_readings
from jaxbeam.air.shifters import with_errors
from jaxbeam.radio.phases import host_weights

KEY = jax.random.PRNGKey(0)
RNG = np.random.default_rng(0)
PHASES = RNG.integers(8, size=(3, 2, 4)).astype(np.uint8)
CODEBOOKS = RNG.integers(8, size=(3, 5, 4)).astype(np.uint8)
MANY = 20_000


@jax.jit
def read(network, phases, users, codebooks):
    return network.cell(1, codebooks).read(KEY, phases, users)


def repeated(site, air=None, measure=None, user=-1, **fields):
    """Many readings at BS 1 on one setting."""
    network = Network.of(KEY, site, air or Air(), measure).replace(**fields)
    phases, users = np.tile(PHASES[0, 0], (MANY, 1)), np.full(MANY, user)
    return np.asarray(read(network, phases, users, CODEBOOKS[: site.bs]), float), network


def leaks(site, beam, sent):
    """[neighbour, its beam] at BS 1."""
    sent = sent.conj() if site.transmit_conjugate else sent
    others = [q for q in range(site.bs) if q != 1]
    powers = [np.abs(beam.conj() @ site.bs_channels[1, q] @ sent[q].T) ** 2 for q in others]
    return np.array(powers) / site.noise_power


def own_users(site, bs=1):
    return site.user_channels[bs, site.serving_bs() == bs] / np.sqrt(site.noise_power)


def silent(site):
    return replace(site, bs_channels=0 * site.bs_channels)


@pytest.mark.parametrize("conjugate", [False, True])
def test_exact_probes_match_float64(conjugate):
    site = random_site(bs=3, users=2000, transmit_conjugate=conjugate)
    network, own = Network.of(KEY, site, measure=Exact()), own_users(site)
    labels = np.full(network.channels.users.shape[1], -1)
    labels[: len(own)] = np.arange(len(own)) % 5 == 0  # the last of three clusters is empty
    listen = np.array([[True, False]] * 3)

    @jax.jit
    def measured(network):
        cell = network.cell(1, CODEBOOKS)
        covariances = cluster_covariances(cell, jnp.asarray(labels), 3)
        return expected_readings(cell, covariances, Probes(PHASES, jnp.arange(3), listen))

    readings, beams = measured(network), host_weights(PHASES, 3)
    gains = [np.abs(beams[n].conj() @ own[labels[: len(own)] == n].T) ** 2 for n in range(2)]
    np.testing.assert_allclose(readings.gain, [*(g.mean(1) for g in gains), [0, 0]], rtol=1e-4)
    leak = leaks(site, beams, host_weights(CODEBOOKS, 3)).mean(axis=-1).sum(axis=0)
    np.testing.assert_allclose(readings.interference, np.where(listen, leak, np.nan), rtol=1e-4)


def test_a_null_of_100_db_is_measured():
    link = np.outer([1, 1, 1, 1 + 2e-5], np.ones(4))
    site = Site(random_site().user_channels, np.tile(link, (2, 2, 1, 1)), 1.0)
    network, flat = Network.of(KEY, site, measure=Exact()), np.zeros((2, 1, 4), np.uint8)
    power = read(network, np.array([[0, 4, 0, 4]]), np.array([-1]), flat)
    assert power.item() == pytest.approx(2e-5**2, rel=0.05)


def test_without_noise_each_reading_is_one_user_and_one_beam_of_the_neighbour():
    site, beam = random_site(), host_weights(PHASES[0, 0], 3)
    powers, _ = repeated(site, measure=Sampled(noise=False), user=3)
    signal = np.abs(beam.conj() @ own_users(site)[3]) ** 2
    levels, counts = np.unique(powers, return_counts=True)
    expected = np.sort(signal + leaks(site, beam, host_weights(CODEBOOKS, 3))[0])
    np.testing.assert_allclose(levels, expected, rtol=1e-4)
    assert stats.chisquare(counts).pvalue > 1e-3


def test_a_number_that_is_not_one_of_its_users_is_nobody():
    site = silent(random_site(bs=3))
    assert not repeated(site, measure=Sampled(noise=False), user=len(own_users(site)))[0].any()


def test_random_neighbours_average_to_the_links_norm():
    site, unit = random_site(bs=3), np.tile(np.eye(4, dtype=complex), (3, 1, 1))
    powers, _ = repeated(site, fixed_beams=unit, random_neighbours=True)
    expected = leaks(site, host_weights(PHASES[0, 0], 3), unit).mean(axis=-1).sum()
    assert powers.mean() == pytest.approx(1 + expected, rel=0.03)
    assert len(np.unique(powers.round(1))) > 100


@pytest.mark.parametrize("n", [1, 4, 16, 64])
def test_noise_is_gamma_distributed(n):
    noise, _ = repeated(silent(random_site()), measure=Sampled(n=n))
    assert stats.kstest(noise, stats.gamma(n, scale=1 / n).cdf).statistic < 0.012


def test_with_traffic_a_beam_is_sent_as_often_as_users_take_it():
    site, sent = random_site(users=60), host_weights(CODEBOOKS, 3)
    powers, _ = repeated(site, Air(traffic=True), Sampled(noise=False))
    taken = np.bincount(np.abs(own_users(site, 0) @ sent[0].conj().T).argmax(axis=1), minlength=5)
    levels = leaks(site, host_weights(PHASES[0, 0], 3), sent)[0]
    seen = np.bincount(np.abs(powers[:, None] - levels).argmin(axis=1), minlength=5)
    np.testing.assert_allclose(seen / MANY, taken / taken.sum(), atol=0.012)
    assert np.ptp(taken) > 2


def test_shifters_err_apart_for_receiving_and_sending():
    site = random_site(transmit_conjugate=True)
    powers, network = repeated(site, Air(shifters=True), Sampled(noise=False))
    receiving, sending = map(np.asarray, (network.shifters.receiving, network.shifters.sending))
    beam, sent = receiving[1, np.arange(4), PHASES[0, 0]], sending[0, np.arange(4), CODEBOOKS[0]]
    np.testing.assert_allclose(np.unique(powers), np.sort(leaks(site, beam, sent[None])[0]), 1e-4)
    assert not np.allclose(receiving, sending, atol=0.01)


def test_a_weight_between_two_levels_takes_the_even_ones_error_in_either_precision():
    nominal = host_weights(np.arange(8)[:, None], 3).T
    tables, halves = nominal[None] * (1 + np.arange(8)), np.arange(1, 16, 2)
    beams = host_weights(halves[None, :, None], 4)
    for given in (beams, jnp.asarray(beams)):
        errors = np.abs(with_errors(tables, given)).ravel()
        np.testing.assert_allclose(errors, 1 + np.array([0, 2, 2, 4, 4, 6, 6, 0]), rtol=1e-5)


def test_the_shifters_errors_have_the_stated_sizes():
    air = Air(shifters=True, phase_error_deg=8, gain_error_db=1.5)
    shifters = Network.of(KEY, random_site(), air, bits=8).shifters
    errors = (
        np.array([shifters.receiving, shifters.sending])
        * 2
        / np.exp(2j * np.pi * np.arange(256) / 256)
    )
    assert np.angle(errors, deg=True).std() == pytest.approx(8, rel=0.05)
    assert (20 * np.log10(abs(errors))).std() == pytest.approx(1.5, rel=0.05)


def test_a_meter_fluctuates_rounds_and_misjudges_its_noise():
    site = silent(random_site())
    signal = np.abs(host_weights(PHASES[0, 0], 3).conj() @ own_users(site)[0]) ** 2
    smooth, _ = repeated(site, Air(meter=True, step_db=0, noise_error_db=-3), user=0)
    assert smooth.mean() == pytest.approx((1 + signal) * 10**0.3, rel=0.005)
    assert smooth.std() / smooth.mean() == pytest.approx(1 / 8, rel=0.03)
    stepped, _ = repeated(site, Air(meter=True, step_db=2, noise_error_db=-3), user=0)
    expected = 3 + 2 * np.round((10 * np.log10(smooth) - 3) / 2)
    assert np.mean(np.abs(10 * np.log10(stepped) - expected) < 1e-3) > 0.999


def test_a_receiver_has_a_floor_and_saturates():
    site = random_site()
    free, _ = repeated(site)
    low, high = np.percentile(free, [30, 70])
    air = Air(floor_db=10 * np.log10(low), saturation_db=10 * np.log10(high))
    np.testing.assert_allclose(repeated(site, air)[0], np.clip(free, low, high), rtol=1e-5)
    setup = air.setup(Sampled(), 4, 3, 3)
    assert (setup.floor, setup.ceiling) == pytest.approx((low, high))


def test_only_so_many_users_can_be_asked():
    site = random_site(users=60)
    network = Network.of(KEY, site, Air(users=7))
    assert network.user_counts.tolist() == [7, 7]
    asked = asked_channels(network)[1, :, 0, 0]
    rows = np.abs(asked[:, None] - own_users(site)).sum(axis=-1)
    assert rows.min(axis=1).max() < 1e-5 and len(set(rows.argmin(axis=1))) == 7


def test_it_runs_in_a_users_own_scan_over_every_bs():
    network = Network.of(KEY, random_site(bs=3), Air(traffic=True, shifters=True))

    def step(codebooks, key):
        def at_bs(bs):
            return network.cell(bs, codebooks).read(key, codebooks[bs], jnp.full(5, -1))

        powers = jax.vmap(at_bs)(jnp.arange(3))
        return jnp.roll(codebooks, 1, axis=2), powers

    keys = jax.random.split(KEY, 4)
    _, powers = jax.lax.scan(step, jnp.asarray(CODEBOOKS), keys)
    alone = network.cell(2, CODEBOOKS).read(keys[0], CODEBOOKS[2], np.full(5, -1))
    np.testing.assert_allclose(powers[0, 2], alone, rtol=1e-5)


@pytest.mark.parametrize(
    ("air", "measure", "cause"),
    [
        (Air(wideband=True), None, "air.wideband cannot apply"),
        (Air.real(), None, "air.moving and air.wideband cannot apply"),
        (Air(meter=True), Exact(), "air.meter .* measure=sampled"),
        (Air(saturation_db=30), Exact(), "air.saturation_db .* measure=sampled"),
        (Air(tones=4), None, "air.tones does nothing without air.wideband"),
        (Air(floor_db=9, saturation_db=3), None, "below"),
        (Air(users=0), None, "air.users"),
        (Air(shifters=True, phase_error_deg=float("nan")), None, "air.phase_error_deg"),
    ],
)
def test_what_cannot_apply_is_refused_by_name(air, measure, cause):
    with pytest.raises(InputError, match=cause):
        Network.of(KEY, random_site(), air, measure)
