"""The random model's statistics, and its purity."""

import jax
import numpy as np
import pytest
from site_files import relative_error
from support import call_command

from jaxbeam import Geometric, Hardware, InputError, LinkBudget, load_site
from jaxbeam.cli.site_config import SiteConfig
from jaxbeam.radio import synthesize

SMALL = Geometric(users=5)
KEYS = jax.random.split(jax.random.PRNGKey(0), 2000)


def test_drops_have_the_statistics_asked_for():
    source = Geometric(
        5, 4, 2, snr_db=7, inr_db=23, sector_deg=90, angular_spread_deg=3, delay_spread_ns=50
    )
    scenes = jax.jit(jax.vmap(lambda key: source.scene(key, 2, 4)))(KEYS)
    users, links = map(np.asarray, jax.vmap(synthesize, (0, None))(scenes, np.array([0, 4e6])))
    own = users[:, 0, :5]
    assert not users[:, 0, 5:].any() and not users[:, 1, :5].any()
    power = abs(own[..., 0, 0]) ** 2
    assert power.mean() == pytest.approx(10**0.7, rel=0.04)
    assert power.std() == pytest.approx(power.mean(), rel=0.05)  # Rayleigh fading
    assert np.mean(abs(links[:, 0, 1]) ** 2) == pytest.approx(10**2.3, rel=0.07)
    assert relative_error(links[:, 1, 0, 0], links[:, 0, 1, 0].conj().swapaxes(1, 2)) < 1e-5
    # An exponential delay profile has the frequency correlation 1 / (1 + 2πj τ f).
    correlation = np.mean(own[..., 1, 0] * own[..., 0, 0].conj()) / power.mean()
    assert correlation == pytest.approx(1 / (1 + 2j * np.pi * 50e-9 * 4e6), abs=0.03)
    for rays in (scenes.users.directions[:, 0, :5], scenes.links.departures[:, 1, 0]):
        x, y, z = np.moveaxis(np.asarray(rays), -1, 0)
        azimuth = np.degrees(np.arctan2(y, x))
        assert azimuth.var(axis=-1, ddof=1).mean() ** 0.5 == pytest.approx(3, rel=0.05)
        assert np.degrees(np.arcsin(z)).std() == pytest.approx(3, rel=0.05)
        assert azimuth.std() == pytest.approx(np.hypot(90 / 12**0.5, 3), rel=0.04)


def test_settings_can_be_vmapped():
    def channels(snr_db, spread):
        source = Geometric(users=5, snr_db=snr_db, angular_spread_deg=spread)
        return synthesize(source.scene(KEYS[0], 2, 4), [0])[0]

    found = jax.jit(jax.vmap(channels))(np.array([0.0, 20, 0]), np.array([5.0, 5, 40]))
    assert relative_error(found[1], 10 * found[0]) < 1e-5
    assert relative_error(found[2], channels(0, 40)) < 1e-5 < relative_error(found[2], found[0])


def test_each_seed_has_its_own_drop_and_the_command_writes_it(tmp_path):
    call_command("site", "site=geometric", "site.users=5", "seed=4", f"out={tmp_path}/drop.npz")
    saved = load_site(tmp_path / "drop.npz")
    other, same = SiteConfig(SMALL).build_sites(range(3, 5))
    np.testing.assert_array_equal(saved.user_channels, same.user_channels)
    assert relative_error(saved.bs_channels, other.bs_channels) > 0.5
    assert saved.checked_scene() and saved.serving_bs().tolist() == [0] * 5 + [1] * 5
    with pytest.raises(InputError, match="1,000,000,000 drops .* GB of memory"):
        SiteConfig(SMALL).build_sites(range(10**9))


def test_hardware_errors_are_those_of_any_other_site():
    hardware = Hardware(30, 1, dead_elements=2)
    built, impaired = SMALL.build(hardware=hardware), hardware.impair(SMALL.build())
    assert relative_error(built.bs_channels, impaired.bs_channels) < 1e-5
    assert relative_error(built.element_gains, impaired.element_gains) < 1e-6


@pytest.mark.parametrize(
    ("settings", "arguments", "message"),
    [
        ({"paths": 0}, {}, "site.paths"),
        ({"snr_db": np.nan}, {}, "site.snr_db"),
        ({"users": 10**12}, {}, "GB of memory"),
        ({}, {"seed": -1}, "seed"),
        ({}, {"link": LinkBudget(30)}, "site.snr_db"),
    ],
)
def test_impossible_drops_are_refused(settings, arguments, message):
    with pytest.raises(InputError, match=message):
        Geometric(**settings).build(**arguments)
