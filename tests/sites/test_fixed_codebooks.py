"""Baselines from the arrays' geometry, against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support import random_site

from jaxbeam import FileSite, Hardware, InputError, Site, Street, save_site
from jaxbeam.evaluation.baselines import score_baselines
from jaxbeam.evaluation.metrics import Scorer
from jaxbeam.sites.fixed_codebooks import site_codebook

NAMES = ("beamsteering", "dft")


def grid(columns, rows, spacing=(0.5, 0.5)):
    return np.array(
        [[0, spacing[0] * c, spacing[1] * r] for r in range(rows) for c in range(columns)]
    )


def turned(positions, azimuth=0, tilt=0, roll=0):
    return Rotation.from_euler("ZYX", [azimuth, tilt, roll], degrees=True).apply(positions)


def codebook(positions, name, beams, bits=None, azimuth=0.0):
    geometry = {"element_positions": positions[None], "bs_azimuths": np.array([azimuth])}
    return site_codebook(random_site(bs=1, antennas=len(positions), **geometry), name, beams, bits)[
        0
    ]


def row_codebook(name, beams, antennas, bits):
    n = np.arange(beams)
    steps = n / beams if name == "dft" else np.cos(np.pi * n / beams) / 2
    levels = np.round(np.round(np.outer(steps, np.arange(antennas)) * 2**bits, 9)) % 2**bits
    return np.exp(2j * np.pi * (levels / 2**bits)) / np.sqrt(antennas)


@given(st.integers(1, 40), st.integers(1, 20), st.tuples(*[st.floats(-180, 180)] * 3))
def test_a_half_wavelength_row_keeps_its_codebooks_however_it_is_turned(antennas, beams, angles):
    positions = turned(grid(antennas, 1) + 3, *angles).astype(np.float32)
    for name in NAMES:
        found = codebook(positions, name, beams, 3, angles[0])
        np.testing.assert_array_equal(found, row_codebook(name, beams, antennas, 3))


@pytest.mark.parametrize(("rows", "error"), [(1, 0.02), (1, 0.2), (4, 0.05)])
def test_a_baseline_does_not_know_the_position_errors(rows, error):
    street = Street(rows=rows, user_spacing=9, turn_deg=25)
    for seed in range(5):
        real = street.build(hardware=Hardware(position_error=error, seed=seed))
        designed = site_codebook(street.build(), "beamsteering", 16, 3)
        assert np.mean(site_codebook(real, "beamsteering", 16, 3) == designed) == 1


@given(st.floats(-180, 180), st.floats(0, 22), st.floats(-40, 40), st.permutations(range(32)))
def test_a_planar_grid_follows_the_panel_in_any_element_order(azimuth, tilt, roll, order):
    upright = grid(8, 4, (0.5, 0.7))[order]
    elevation, angle = np.radians(np.meshgrid([-11.25, -33.75], np.arange(8) * 22.5, indexing="ij"))
    towards = np.stack([0 * angle, np.cos(elevation) * np.cos(angle), np.sin(elevation)], -1)
    expected = np.exp(2j * np.pi * towards.reshape(16, 3) @ upright.T) / np.sqrt(32)
    found = codebook(turned(upright, azimuth, tilt, roll), "beamsteering", 16, azimuth=azimuth)
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_a_panel_on_its_side_is_one_with_rows_and_columns_swapped():
    rolled = turned(grid(2, 8), roll=90)
    order = np.lexsort(rolled.round(6).T)
    for name in NAMES:
        expected = codebook(grid(8, 2), name, 16, 3)
        np.testing.assert_array_equal(codebook(rolled, name, 16, 3)[:, order], expected)


def test_a_steep_panel_looks_to_both_sides_of_its_broadside():
    beams = codebook(turned(grid(4, 4), tilt=90), "beamsteering", 8)
    elevations = np.degrees(np.arcsin(np.angle(beams[:, 4]) / np.pi))
    np.testing.assert_allclose(elevations, [11.25] * 4 + [-11.25] * 4)


def test_a_full_planar_dft_is_the_two_dimensional_transform():
    beams = codebook(grid(8, 4), "dft", 32)
    spectra = abs(np.fft.fft2(beams.reshape(32, 4, 8), norm="ortho")).reshape(32, 32)
    np.testing.assert_allclose(spectra @ spectra.T, np.eye(32), atol=1e-9)
    np.testing.assert_allclose(spectra.max(axis=1), 1)
    np.testing.assert_allclose(codebook(grid(8, 4), "dft", 16), beams[:16])  # 0° and 30° down
    assert codebook(grid(4, 4), "dft", 13).shape == (13, 16)


def test_a_ring_and_a_wide_row_are_steered_by_their_positions():
    around = 2 * np.pi * np.arange(16) / 16
    angles = np.pi * np.arange(6) / 6
    towards = np.stack([np.sin(angles), np.cos(angles), 0 * angles], axis=-1)
    for positions in 1.3 * np.c_[np.cos(around), np.sin(around), 0 * around], grid(16, 1, (0.8, 0)):
        responses = np.exp(2j * np.pi * towards @ positions.T)
        gains = abs(np.sum(codebook(positions, "beamsteering", 6).conj() * responses, axis=1))
        np.testing.assert_allclose(gains, 4)


def test_declaring_a_files_panels_strengthens_its_baselines(tmp_path, caplog):
    rng = np.random.default_rng(0)
    column, row = np.divmod(np.arange(32), 4)  # down each column, from the top
    sideways, down = rng.uniform(-0.8, 0.8, (200, 1)), rng.uniform(0.1, 0.6, (200, 1))
    users = np.exp(1j * np.pi * (sideways * column + down * row))
    save_site(Site(users[None], np.zeros((1, 1, 32, 32)), 1.0), path := str(tmp_path / "x.npz"))

    def gain(**geometry):
        scores = score_baselines([Scorer(FileSite(path, **geometry).build())], 16, 3)
        return scores["beamsteering"].mean["gain_vs_egc_db"]

    assert gain(rows=4, element_order="down_columns") > -3 and not caplog.text
    assert gain(rows=4, element_order="up_columns") < -6 and gain() < -5
    assert "no array geometry" in caplog.text and "site.rows=R" in caplog.text
    with pytest.raises(InputError, match="site.element_order must be one of .*down_columns"):
        gain(rows=4, element_order="columns")


@pytest.mark.slow
def test_the_urban_sites_steering_baseline(shared):
    source = FileSite(str(shared / "sites" / "urban.npz"), rows=4, element_order="down_columns")
    assert score_baselines([Scorer(source.build())], 16, 3)["beamsteering"].mean["rate"] > 4.1


def test_a_panel_that_is_tilted_up_still_looks_below_its_broadside():
    raised = codebook(turned(grid(4, 4), 70, tilt=-45), "beamsteering", 8, azimuth=70)
    np.testing.assert_allclose(raised, codebook(grid(4, 4), "beamsteering", 8), atol=1e-6)
