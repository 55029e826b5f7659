"""A site's rays, tones and antenna counts: kept when they are true, and only then."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from scenes import random_scene, reference_channels
from site_files import relative_error
from support import complex_normal

from jaxbeam import Hardware, InputError, Site, Street, load_site, save_site
from jaxbeam.sites.padding import pad_antennas
from jaxbeam.sites.site import Wideband, each_site
from jaxbeam.sites.summary import describe, interference_to_noise_db, user_snr_db

TONES = np.array([-1e8, 0, 1e8])


@pytest.fixture(scope="module")
def site():
    scene = random_scene()
    band = Wideband(TONES, *reference_channels(scene, TONES))
    return Site.from_scene(scene, wideband=band, bs_names=["TX_3", "TX_4", "mât"])


def test_a_scene_gives_its_channels_at_the_carrier(site):
    users, links = reference_channels(random_scene(), [0])
    assert relative_error(site.user_channels, users[:, :, 0]) < 1e-5
    assert relative_error(site.bs_channels, links[:, :, 0]) < 1e-5
    assert site.checked_wideband() is site.wideband
    assert replace(site, noise_power=3).checked_scene().noise_power == 3
    assert describe(site).splitlines()[3].split()[:3] == ["1", "TX_4", "4"]


def test_rays_and_tones_that_the_channels_have_left_behind_are_absent(site, tmp_path):
    one_user = site.user_channels.copy()
    one_user[0, 3] *= 1.01
    for change in (
        {"user_channels": one_user},
        {"user_channels": site.user_channels[:, :2]},
        {"bs_channels": 0 * site.bs_channels},
    ):
        changed = replace(site, **change)
        assert changed.checked_scene() is None and changed.checked_wideband() is None
        save_site(changed, tmp_path / "site.npz")
        saved = load_site(tmp_path / "site.npz")
        assert saved.scene is None and saved.wideband is None
    assert replace(site, transmit_conjugate=True).checked_scene() is None


def test_errors_and_levels_reach_the_rays_and_tones(site):
    changed = Hardware(30, 2, dead_elements=1).impair(site).scaled(0.5, np.arange(9).reshape(3, 3))
    users, links = reference_channels(changed.checked_scene(), TONES)
    band = changed.checked_wideband()
    assert relative_error(band.user_channels, users) < 1e-5
    assert relative_error(band.bs_channels, links) < 1e-5
    assert relative_error(links, 1e-9 + site.wideband.bs_channels) > 0.5


def test_a_scene_of_the_wrong_shape_is_refused():
    scene = random_scene()
    with pytest.raises(InputError, match=r"scene.users.delays must have shape \[K=3, U=5, L=3\]"):
        Site.from_scene(scene.replace(users=scene.users._replace(delays=np.zeros((3, 5)))))
    with pytest.raises(InputError, match="scene.users.gains must have shape"):
        Site.from_scene(jax.tree.map(lambda leaf: leaf[None], scene))


def test_rays_tones_counts_and_names_are_saved(site, tmp_path):
    save_site(site, tmp_path / "site.npz")
    saved = load_site(tmp_path / "site.npz")
    assert np.load(tmp_path / "site.npz")["format_version"] == 2
    assert (saved.bs_names, saved.antenna_counts.tolist()) == (site.bs_names, [6, 4, 3])
    jax.tree.map(np.testing.assert_array_equal, vars(saved.checked_wideband()), vars(site.wideband))
    expected = reference_channels(site.scene, TONES)
    jax.tree.map(np.testing.assert_array_equal, reference_channels(saved.scene, TONES), expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"scene_user_delays": None}, "not scene_user_delays"),
        ({"scene_link_gains": np.ones(2)}, "scene_link_gains must be complex64"),
        ({"scene_carrier": np.nan}, "scene_carrier holds NaN"),
        ({"wideband_offsets": None}, "lacks wideband_offsets"),
        ({"wideband_offsets": [0, 1]}, "wideband user_channels must have shape .*S=2"),
        ({"antenna_counts": [6, 4, 7]}, "from 1 to 6"),
        ({"antenna_counts": [6, 3, 3]}, "BS 1 3 antennas, but"),
    ],
)
def test_damaged_files_are_refused(site, tmp_path, change, message):
    save_site(site, tmp_path / "site.npz")
    arrays = dict(np.load(tmp_path / "site.npz")) | change
    np.savez(tmp_path / "site.npz", **{k: v for k, v in arrays.items() if v is not None})
    with pytest.raises(InputError, match=f"site.npz.*{message}"):
        load_site(tmp_path / "site.npz")


def test_padded_arrays_give_the_true_powers():
    rng = np.random.default_rng(0)
    users, link = [complex_normal(rng, 9, size) for size in (2, 8)], complex_normal(rng, 2, 8)
    *channels, counts = pad_antennas(users, {(0, 1): link, (1, 0): link.T})
    site = Site(*channels, 0.1, antenna_counts=counts)
    w, f = np.exp(2j * np.pi * rng.random((2, 8))) / 8**0.5
    true = w[:2] * 2  # of modulus 1/√2
    np.testing.assert_allclose(site.user_channels[0] @ w.conj(), users[0] @ true.conj())
    assert w.conj() @ site.bs_channels[0, 1] @ f == pytest.approx(true.conj() @ link @ f)
    assert f.conj() @ site.bs_channels[1, 0] @ w == pytest.approx(f.conj() @ link.T @ true)
    serving = np.argmax([np.mean(abs(h) ** 2, axis=1) for h in users], axis=0)
    np.testing.assert_array_equal(site.serving_bs(), serving)
    snr = [abs(users[k][u]).sum() ** 2 / counts[k] / 0.1 for u, k in enumerate(serving)]
    np.testing.assert_allclose(user_snr_db(site), 10 * np.log10(snr))
    inr = 10 * np.log10(np.mean(abs(link) ** 2) / 0.1)
    np.testing.assert_allclose(interference_to_noise_db(site), inr)


def test_what_is_no_site_is_named():
    site = Street(user_spacing=10).build(antennas=2)
    assert len(each_site(site)) == 1 and len(each_site(iter([site, site]))) == 2
    for wrong, advice in [
        (site.scene, "from_scene"),
        ([Street()], "`build`"),
        ("a.npz", "not 'a.npz'.*`load_site`"),
    ]:
        with pytest.raises(InputError, match=advice):
            each_site(wrong)
