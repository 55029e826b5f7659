import jax
import numpy as np
import pytest
from site_files import relative_error
from support import ROOT

from jaxbeam import InputError, Street, evaluate, load_codebook, load_site, save_site
from jaxbeam.sites.street import WAVELENGTH, trace


def test_default_street_is_the_papers_scene():
    site = Street().build()
    assert site.user_channels.shape == (2, 72_581, 16)
    np.testing.assert_allclose(site.bs_positions[:, 0], [235.504, 287.504])
    assert np.abs(site.user_channels).max() == pytest.approx(1)
    np.testing.assert_array_equal(site.bs_channels[0, 1], site.bs_channels[1, 0].conj().T)


def test_the_street_is_the_released_one():
    released = load_site(ROOT / "tests/released/v1/run/site.npz")
    site = Street(user_spacing=12.0).build(2, 4)
    assert relative_error(site.user_channels, released.user_channels) < 1e-6
    assert relative_error(site.bs_channels, released.bs_channels) < 1e-6


def test_street_is_no_more_forgiving_than_the_ray_traced_link(shared):
    codebook = load_codebook(shared / "sites/o1_authors_codebook.npz")
    sites = Street(user_spacing=0.6).build(), load_site(shared / "sites/o1.npz")
    ours, real = (evaluate(site, codebook).mean["sir_avg_median_db"] for site in sites)
    assert real - 10 < ours < real


def test_rays_obey_friis_and_the_law_of_reflection():
    (gains,), (delays,), (directions,) = trace(np.array([240.0, 0, 6]), np.array([[270.0, 0, 2]]))
    distance = np.hypot(30, 4)
    assert gains[0] == pytest.approx(np.exp(-2j * np.pi * distance / WAVELENGTH) / distance)
    np.testing.assert_allclose(directions[1], np.array([30, 0, -8]) / np.hypot(30, 8))
    np.testing.assert_allclose(delays[:2] * 299_792_458, np.hypot(30, [4, 8]))
    assert directions[2, 0] < 0 < directions[3, 0]
    assert (np.abs(gains[1:]) < np.abs(gains[0])).all()


@pytest.mark.parametrize(("bs", "antennas", "rows"), [(1, 4, 1), (8, 4, 2), (3, 1024, 1)])
def test_any_size(bs, antennas, rows):
    site = Street(user_spacing=4, rows=rows).build(bs, antennas)
    assert (site.bs, site.antennas) == (bs, antennas)
    assert set(site.serving_bs()) == set(range(bs)) and site.checked_scene()


def test_positions_and_rotations_are_used():
    positions = [[240, 470, 5], [280, 500, 8]]
    site = Street(positions, [30, 200], misalignment_deg=0, user_spacing=8).build(antennas=4)
    np.testing.assert_array_equal(site.bs_positions, positions)
    np.testing.assert_allclose(site.element_positions[0, 1], [-0.25, 0.75**0.5 / 2, 0], atol=1e-6)


@pytest.mark.parametrize(
    ("settings", "sizes", "message"),
    [
        ({"rotations_deg": [0]}, {"bs": 2}, "1 entries, but bs=2"),
        ({"rows": 3}, {}, "site.rows=3"),
        ({"positions": [[0, 0, 5]]}, {}, "walls"),
        ({"positions": [[240, 0, 5]] * 2}, {}, "on top of"),
        ({}, {"antennas": 100_000}, "GB of memory"),
    ],
)
def test_impossible_streets_are_refused(settings, sizes, message):
    with pytest.raises(InputError, match=message):
        Street(**settings).build(**sizes)


def test_a_saved_site_opens_whole(street, tmp_path):
    save_site(street, tmp_path / "site.npz")
    saved = load_site(tmp_path / "site.npz")
    jax.tree.map(np.testing.assert_array_equal, vars(saved), vars(street))
