"""The baseline that shifts steering beams, against its rule worked out in NumPy."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from jaxbeam import Clustering, Hardware, Setup, Station, Steer, Street
from jaxbeam.radio import fixed_codebook
from jaxbeam.radio.codebooks import panel_codebook
from jaxbeam.radio.panels import Panel
from jaxbeam.radio.phases import host_weights
from jaxbeam.sites.fixed_codebooks import site_codebook
from jaxbeam.training.plan import driver_for

BEAMS, BITS = 5, 8
INTERFERER = 40 * np.exp(1j * np.pi * np.arange(12) * np.cos(1.3))


def heard(weights):
    return np.abs(weights.conj() @ INTERFERER) ** 2


@pytest.mark.parametrize("target_db", [-100, 15, 100])
def test_a_beam_takes_the_nearest_shift_under_the_target_or_else_the_quietest(target_db):
    learner = Steer(reach_deg=6, shifts=3, target_db=target_db)
    station = Station(12, 1.0, beams=BEAMS, bits=BITS, users=1, learner=learner)
    schedule = station.schedule()
    assert (schedule.users == -1).all()
    station.report(schedule, np.full(len(schedule.users), np.nan))
    station.report(schedule, 1 + heard(host_weights(schedule.phases, BITS)))

    for n, beam in enumerate(host_weights(station.codebook, BITS)):
        angles = np.pi * n / BEAMS + np.radians([0, -2, 2, -4, 4, -6, 6])
        shifted = np.exp(1j * np.pi * np.outer(np.cos(angles), np.arange(12))) / 12**0.5
        quiet = np.flatnonzero(heard(shifted) < 10 ** (target_db / 10))
        wanted = shifted[quiet[0] if len(quiet) else heard(shifted).argmin()]
        np.testing.assert_allclose(beam, wanted, atol=0.005)
    unshifted = np.allclose(
        host_weights(station.codebook, BITS), fixed_codebook("beamsteering", BEAMS, 12), atol=0.005
    )
    assert unshifted == (target_db == 100)


def test_a_planar_array_starts_from_its_own_grid_and_shifts_both_ways():
    panel = Panel.grid(np.stack(np.divmod(np.arange(12), 4)[::-1], axis=1), np.full(2, 0.5))
    positions = tuple(map(tuple, panel.offsets[:, 1:].tolist()))
    learner = Steer(shifts=1)
    state = learner.start(None, Setup(12, 8, BITS, element_positions=positions), np.ones(1, bool))
    assert len(learner.schedule(state).users) == 8 * 9
    beams = host_weights(learner.codebook(state), BITS)
    np.testing.assert_allclose(beams, panel_codebook("beamsteering", 8, panel), atol=0.005)


def unshifted_on(site):
    driver = driver_for(Steer(reach_deg=0), Setup(site.antennas, 8, BITS), Clustering(), site)
    state = driver.learner.start(None, driver.setup, np.ones(1, bool))
    return host_weights(driver.learner.codebook(state), BITS)


@pytest.mark.parametrize(("tilt", "error"), [(35, 0), (0, 0.1)])
def test_it_starts_from_the_sites_own_steering_beams(tilt, error, caplog):
    street = Street(user_spacing=9, rows=4, spacing=0.7)
    site = street.build(antennas=32, hardware=Hardware(position_error=error))
    facing = np.radians(site.bs_azimuths)
    along_rows = np.stack([-np.sin(facing), np.cos(facing), np.zeros(2)], axis=1)
    turns = Rotation.from_rotvec(tilt * along_rows, degrees=True).as_matrix()
    site = replace(site, element_positions=site.element_positions @ turns.mT)
    match = np.abs((unshifted_on(site).conj() * site_codebook(site, "beamsteering", 8)).sum(-1))
    assert match.min() > 0.95 and not caplog.text


def test_it_says_when_the_arrays_have_no_one_layout(caplog):
    beams = unshifted_on(Street(user_spacing=9, rows=[4, 2]).build(antennas=32))
    np.testing.assert_allclose(beams, fixed_codebook("beamsteering", 8, 32), atol=0.005)
    assert "The arrays differ" in caplog.text
