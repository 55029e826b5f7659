"""The `change` group's sites."""

from dataclasses import replace

import numpy as np
import pytest
from support import call_command, random_site

from jaxbeam import Hardware, InputError, LinkBudget, Street, save_site
from jaxbeam.cli.change_config import SwitchOn, ToFile, Turn
from jaxbeam.cli.site_config import SiteConfig
from jaxbeam.sites.file import FileSite

STREET = SiteConfig(Street(user_spacing=3.0, turn_deg=25), antennas=8)


def test_a_turn_gives_the_street_built_with_that_rotation():
    _, after = Turn(bs=1, degrees=20).sites(STREET)
    expected = Street(user_spacing=3.0, rotations_deg=[25, 225]).build(antennas=8)
    np.testing.assert_allclose(after.user_channels, expected.user_channels, atol=1e-3)


def test_a_bs_is_neither_heard_nor_hears_until_it_switches_on(tmp_path):
    site = random_site(bs=3)
    save_site(site, tmp_path / "site.npz")
    before, after = SwitchOn(bs=2).sites(SiteConfig(FileSite(str(tmp_path / "site.npz"))))
    assert before.bs_channels.any(axis=(2, 3)).tolist() == [[0, 1, 0], [1, 0, 0], [0, 0, 0]]
    np.testing.assert_allclose(after.bs_channels, site.bs_channels, rtol=1e-6)


def test_a_site_can_become_a_file(tmp_path):
    save_site(site := random_site(), tmp_path / "later.npz")
    _, after = ToFile(path=str(tmp_path / "later.npz")).sites(STREET)
    np.testing.assert_allclose(after.user_channels, site.user_channels, rtol=1e-6)


@pytest.mark.parametrize("added", [Hardware(), Hardware(gain_error_db=2)])
def test_the_arrays_keep_their_errors_when_a_saved_site_becomes_another(tmp_path, caplog, added):
    first, later = tmp_path / "first.npz", tmp_path / "later.npz"
    save_site(Hardware(30).impair(random_site()), first)
    save_site(random_site(), later)
    config = SiteConfig(FileSite(str(first)), hardware=added)
    before, after = ToFile(path=str(later)).sites(config)
    np.testing.assert_allclose(after.bs_channels, before.bs_channels, rtol=1e-5)
    ToFile(path=str(first)).sites(config)
    assert ("other errors" in caplog.text) == (added != Hardware())


def test_plain_arrays_are_read_as_the_first_site_was(tmp_path, caplog):
    site, path = random_site(), str(tmp_path / "gains.npz")
    np.savez(path, users=1e-5 * site.user_channels, links=1e-4 * site.bs_channels)
    source = FileSite(path, rows=2, transmit_conjugate=True)
    before, after = ToFile(path=path).sites(SiteConfig(source, link=LinkBudget(bs_power_dbm=10)))
    np.testing.assert_array_equal(after.bs_channels, before.bs_channels)
    assert after.transmit_conjugate and after.element_positions is not None
    other = tmp_path / "other.npz"
    np.savez(other, h=1e-5 * site.user_channels, H=1e-4 * site.bs_channels)
    ToFile(path=str(other)).sites(SiteConfig(replace(source, users="users")))
    assert "is read without them" in caplog.text
    save_site(site, other)
    ToFile(path=str(other)).sites(SiteConfig(source))
    assert "used without the run's site.*" in caplog.text
    np.savez(other, users=site.user_channels, links=site.bs_channels)
    ToFile(path=str(other)).sites(SiteConfig(source, link=LinkBudget(bs_power_dbm=10)))
    assert "looks normalized" in caplog.text


def test_flipping_a_saved_sites_convention_is_warned_of(tmp_path, caplog):
    save_site(random_site(), path := str(tmp_path / "site.npz"))
    FileSite(path, transmit_conjugate=False).build()
    assert not caplog.text
    assert FileSite(path, transmit_conjugate=True).build().transmit_conjugate
    assert "reverse ones are now wrong" in caplog.text


def test_a_site_file_can_turn_only_if_it_holds_rays(tmp_path):
    config = SiteConfig(FileSite(str(tmp_path / "site.npz")))
    save_site(STREET.build_site(), tmp_path / "site.npz")
    after, expected = Turn().sites(config)[1], Turn().sites(STREET)[1]
    np.testing.assert_array_equal(after.bs_channels, expected.bs_channels)
    assert after.checked_scene() and after.bs_azimuths == pytest.approx([25.05, -134.95])
    save_site(random_site(), tmp_path / "site.npz")
    with pytest.raises(InputError, match="change=file"):
        Turn().sites(config)


def test_a_bs_that_is_off_has_no_link_rays():
    before, after = SwitchOn().sites(STREET)
    assert not before.checked_scene().links.gains.any() and after.checked_scene().links.gains.any()


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ("change=turn change.bs=2", "change.bs"),
        ("change=switch_on change.bs=-1", "change.bs"),
        ("change=turn change.degrees=nan", "change.degrees"),
        ("change=turn probes=500", "change.at"),
        ("change=file", "change.path"),
        ("change=file change.path=missing.npz", "does not exist"),
    ],
)
def test_bad_changes_are_refused(tmp_path, capsys, overrides, cause):
    with pytest.raises(SystemExit):
        call_command(
            "train", "site.user_spacing=3", "antennas=8", f"out={tmp_path}/run", *overrides.split()
        )
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "run").exists()


def test_a_bs_keeps_its_hardware_through_a_change_of_file(tmp_path):
    config = replace(STREET, hardware=Hardware(phase_error_deg=60, dead_elements=3))
    for saved in (STREET, config):  # a file that holds the errors does not get them twice
        save_site(saved.build_site(), tmp_path / "later.npz")
        before, after = ToFile(path=str(tmp_path / "later.npz")).sites(config)
        np.testing.assert_allclose(after.user_channels, before.user_channels, atol=1e-4)


def test_a_file_with_other_conventions_is_named(tmp_path, caplog):
    config = SiteConfig(Street(user_spacing=9, rows=2), antennas=8)
    site, later = config.build_site(), tmp_path / "later.npz"
    save_site(site, later)
    ToFile(path=str(later)).sites(config)
    assert not caplog.text
    positions = site.element_positions[:, [4, 0, 5, 1, 6, 2, 7, 3]]
    other = {"noise_power": 10 * site.noise_power, "transmit_conjugate": True, "scene": None}
    save_site(replace(site, element_positions=positions, **other), later)
    ToFile(path=str(later)).sites(config)
    for said in "by +10.0 dB", "transmit_conjugate becomes True", "are numbered down_columns":
        assert said in caplog.text
