"""A different array at each BS, and the rays that every source keeps."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from site_files import multipath_scene, relative_error, ula, write_v3
from support import call_command

from jaxbeam import (
    DeepMimoSite,
    FileSite,
    Hardware,
    InputError,
    LinkBudget,
    Street,
    load_site,
    save_site,
)
from jaxbeam.radio import synthesize
from jaxbeam.sites.changes import turned
from jaxbeam.sites.fixed_codebooks import site_codebook
from jaxbeam.sites.mounting import array_axes

STREET = Street(user_spacing=9.0, turn_deg=25)
BUDGET = LinkBudget(30)  # levels that do not depend on the arrays


@pytest.fixture
def response(tmp_path):
    """Eight elements that are twice as strong in front as behind."""
    azimuths = np.arange(-180, 180, 0.25)
    rows = ula(azimuths, 90, 8) * (3 + np.cos(np.radians(azimuths)))[:, None]
    np.savetxt(tmp_path / "a.csv", np.column_stack([azimuths, rows.view(float)]), delimiter=",")
    return str(tmp_path / "a.csv")


def test_each_bs_of_a_mixed_site_has_the_channels_of_its_own_array(tmp_path, capsys):
    settings = {
        "rows": [1, 2, 4],
        "spacing": [0.5, 0.4, 1],
        "pattern": ["isotropic"] + 2 * ["tr38901"],
    }
    overrides = [f"site.{name}={value}" for name, value in settings.items()]
    street = "site.user_spacing=9", "site.turn_deg=25", "link.bs_power_dbm=30"
    call_command("site", "antennas=[8,16,32]", *street, *overrides, f"out={tmp_path}/site.npz")
    assert "3 BSs with 8 to 32 antennas" in capsys.readouterr().out
    mixed = FileSite(str(tmp_path / "site.npz")).build(antennas=[8, 16, 32])
    assert mixed.checked_scene() and mixed.antenna_counts.tolist() == [8, 16, 32]
    for k, size in enumerate(mixed.antenna_counts):
        own = {name: values[k] for name, values in settings.items()}
        alike = replace(STREET, **own).build(3, size, link=BUDGET)
        true = mixed.user_channels[k, :, :size] * np.sqrt(size / 32)
        assert relative_error(true, alike.user_channels[k]) < 1e-4
    with pytest.raises(InputError, match=r"antennas=32 contradicts .*\[8, 16, 32\]"):
        FileSite(str(tmp_path / "site.npz")).build(antennas=32)


def test_the_papers_levels_are_those_of_the_true_antennas():
    site = STREET.build(antennas=[2, 8])
    assert max(abs(site.user_channels).max(axis=(1, 2)) / [2, 1]) == pytest.approx(1)
    sectors = replace(STREET, pattern="tr38901").build(antennas=[2, 8])  # keep their gain
    assert abs(sectors.scene.users.gains.sum(axis=2)).max() == pytest.approx(1)


def test_the_tr38901_element_has_its_gain_and_beamwidth(monkeypatch):
    monkeypatch.setattr("jaxbeam.sites.street._fresnel", lambda cosine, ground: 0)  # no reflections
    for turn, dbi in (0, 8), (32.5, 5), (180, -22):
        street = replace(STREET, turn_deg=turn, misalignment_deg=0)
        plain, sector = (
            replace(street, pattern=[name, "isotropic"]).build(None, 1, link=BUDGET).bs_channels
            for name in ("isotropic", "tr38901")
        )
        assert 20 * np.log10(abs(sector[0, 1] / plain[0, 1])) == pytest.approx(dbi, abs=1e-3)


def test_one_bs_can_have_a_measured_array(response, tmp_path):
    save_site(
        STREET.build(None, None, Hardware(response=[response, None]), BUDGET), tmp_path / "s.npz"
    )
    mixed = load_site(tmp_path / "s.npz")
    measured, ideal = (
        STREET.build(2, None, Hardware(response=r), BUDGET) for r in (response, None)
    )
    assert mixed.checked_scene() and mixed.antenna_counts.tolist() == [8, 16]
    assert relative_error(mixed.user_channels[0, :, :8], 2**0.5 * measured.user_channels[0]) < 1e-4
    assert relative_error(mixed.user_channels[1], ideal.user_channels[1]) < 1e-4
    with pytest.raises(InputError, match="already holds the pattern of BS 0"):
        replace(STREET, pattern="tr38901").build(hardware=Hardware(response=[response, None]))


def test_a_panel_beside_a_measured_array_keeps_its_baselines(response):
    street = replace(STREET, rows=[1, 4])
    mixed, ideal = street.build(None, None, Hardware(response=[response, None])), street.build()
    found, expected = (site_codebook(site, "beamsteering", 8)[1] for site in (mixed, ideal))
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_a_declared_layout_turns_with_its_measured_array(response, tmp_path):
    save_site(STREET.build(None, None, Hardware(response=response)), tmp_path / "s.npz")
    site = turned(FileSite(str(tmp_path / "s.npz"), rows=2).build(), 1, 30)
    panels = turned(replace(STREET, rows=2).build(antennas=8), 1, 30)
    ideal = panels.scene.arrays.positions @ panels.scene.arrays.axes
    np.testing.assert_allclose(site.element_positions, ideal, atol=1e-5)


def test_errors_reach_the_rays_and_spare_the_padding():
    site = STREET.build(None, [4, 16], Hardware(30, 2, position_error=0.1, dead_elements=3))
    assert site.user_channels.any(axis=1).sum(axis=1).tolist() == [1, 13]
    assert not site.element_positions[0, 4:].any()
    users, links = synthesize(site.checked_scene(), [0])
    assert relative_error(users[:, :, 0], site.user_channels) < 1e-4
    assert relative_error(links[:, :, 0], site.bs_channels) < 1e-4


def test_the_street_at_another_tone_is_the_street_at_that_frequency(monkeypatch):
    found = synthesize(STREET.build(link=BUDGET).checked_scene(), [2e8])
    monkeypatch.setattr("jaxbeam.sites.street.WAVELENGTH", 299_792_458 / 60.2e9)
    shifted = replace(STREET, spacing=0.5 * 60.2 / 60).build(link=BUDGET)
    assert relative_error(found[0][:, :, 0], shifted.user_channels) < 1e-4
    assert relative_error(found[1][0, 1, 0], shifted.bs_channels[0, 1]) < 1e-4


def test_a_traced_site_takes_a_size_for_each_bs(tmp_path):
    source = DeepMimoSite(path=str(write_v3(tmp_path / "city", multipath_scene())))
    mixed, whole = source.build(antennas=[2, 8, 4]), source.build(antennas=8)
    true = mixed.bs_channels[0, 2, :2, :4] / 8**0.5
    assert relative_error(true, whole.bs_channels[0, 2, :2, :4]) < 1e-5
    assert len(mixed.bs_names) == 3


@pytest.mark.parametrize(
    ("settings", "sizes", "message"),
    [
        ({}, (2, [4, 4, 4]), "antennas has 3 entries, but the site has 2 BSs"),
        ({}, (2, []), "antennas has 0 entries"),
        ({}, (2, [4, 0]), "antennas must be at least 1"),
        ({}, (2, 10**30), "GB of memory"),
        ({}, (2, "many"), "antennas must be a whole number"),
        ({}, (2, [4, 2.5]), "antennas must be a whole number"),
        ({"rows": [1, 3]}, (2, 8), "antennas=8 cannot be laid out in site.rows=3"),
        ({"spacing": "wide"}, (), "site.spacing must be a number"),
        ({"pattern": ["dipole"]}, (), "site.pattern must be one of isotropic, tr38901"),
    ],
)
def test_impossible_arrays_are_refused(settings, sizes, message):
    with pytest.raises(InputError, match=message):
        replace(STREET, **settings).build(*sizes)


def test_an_arrays_axes_are_scipys_rotation():
    angles = np.random.default_rng(0).uniform(-360, 360, (50, 3))
    rotations = Rotation.from_euler("ZYX", angles, degrees=True).as_matrix()
    np.testing.assert_allclose(array_axes(angles), rotations.mT, atol=1e-14)
