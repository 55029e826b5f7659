"""The baseline that shifts steering beams, against its rule worked out in NumPy."""

import numpy as np
import pytest

from jaxbeam import Setup, Station, Steer
from jaxbeam.radio import fixed_codebook
from jaxbeam.radio.codebooks import panel_codebook
from jaxbeam.radio.panels import Panel
from jaxbeam.radio.phases import host_weights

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
