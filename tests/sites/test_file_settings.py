"""Settings and names that must not change a file's site without a word."""

import numpy as np
import pytest
from support import complex_normal

from jaxbeam import FileSite, Street, save_site


@pytest.mark.parametrize(
    ("name", "reversed_"),
    [("link_10m", False), ("link_21GHz", False), ("link_2026_02_01", False), ("run2_pos2", False)]
    + [("link_21", True), ("H21_28GHz", True)],
)
def test_units_and_dates_in_a_links_name_are_not_bss(name, reversed_, tmp_path):
    rng = np.random.default_rng(0)
    np.save(tmp_path / "users.npy", complex_normal(rng, 2, 30, 4))
    np.save(tmp_path / f"{name}.npy", link := complex_normal(rng, 4, 4))
    site = FileSite(str(tmp_path), "users.npy", f"{name}.npy", noise_power=1.0).build()
    np.testing.assert_allclose(site.bs_channels[(1, 0) if reversed_ else (0, 1)], link, rtol=1e-6)


def test_sionnas_arrays_give_one_site_however_they_are_named(tmp_path):
    rng = np.random.default_rng(0)
    for name, shape in (("", (30, 1, 2, 4, 3, 1)), ("_bs", (2, 4, 2, 4, 3, 1))):
        np.save(tmp_path / f"a{name}.npy", 1e-5 * complex_normal(rng, *shape))
        np.save(tmp_path / f"tau{name}.npy", 1e-7 * rng.random(shape[::2]))
    found = FileSite(str(tmp_path), "a", "a_bs").build()
    stated = FileSite(str(tmp_path), "a.npy", "a_bs.npy", "uxkmpx", "krqtpx").build()
    assert stated.transmit_conjugate and found.transmit_conjugate
    np.testing.assert_array_equal(stated.wideband.bs_channels, found.wideband.bs_channels)


@pytest.mark.parametrize(
    ("settings", "note"),
    [
        ({"tilts_deg": [0]}, "taken for one half-wavelength row"),
        ({"tones": 4}, "without its rays or tones"),
        ({"tilts_deg": [0], "rows": 2}, ""),
    ],
)
def test_what_a_setting_takes_from_a_saved_site_is_named(settings, note, tmp_path, caplog):
    save_site(Street(user_spacing=9, rows=2).build(antennas=8), tmp_path / "site.npz")
    FileSite(str(tmp_path / "site.npz"), **settings).build()
    assert note in caplog.text and len(caplog.records) == bool(note)
