"""Logs in which some readings met a glitch, or a neighbour's burst."""

import re
from dataclasses import replace

import numpy as np
import pytest
from support import FaultyRadio

from jaxbeam import fit

pytestmark = pytest.mark.slow


def log_of(radio):
    return radio.serve(radio.station(record=True), 40).log


def quiet_rate(radio, codebook):
    return np.log2(1 + radio.terms(codebook, slice(40))[0].max(axis=0)).mean()


def test_spikes_are_left_out_and_counted_and_a_clean_log_loses_nothing(caplog):
    radio = FaultyRadio()
    log = log_of(radio)
    clean = radio.rate(fit(log, size=2).codebook.phase_index[0, 0])
    assert "left out" not in caplog.text.lower()

    hit = np.random.default_rng(0).random(len(log.dbm)) < 0.01
    spiked = fit(replace(log, dbm=np.where(hit, -35.0, log.dbm)), size=2)
    assert radio.rate(spiked.codebook.phase_index[0, 0]) > 0.95 * clean
    dropped = sum(map(int, re.findall(r": (\d+) of the", caplog.text)))
    assert 0.7 * hit.sum() < dropped <= hit.sum()


def test_a_rare_neighbour_is_told_from_the_users_and_not_nulled_at_their_cost(caplog):
    radio = FaultyRadio()
    radio.arriving += 6 * radio.users[0]  # so a null costs the first group its gain
    busy = fit(log_of(radio), size=2).codebook.phase_index[0, 0]
    assert "Neighbours are heard" not in caplog.text

    radio.activity = 0.1
    result = fit(log_of(radio), size=2)
    assert 7 <= int(re.search(r"Neighbours are heard (\d+)%", caplog.text)[1]) <= 13
    codebook = result.codebook.phase_index[0, 0]
    assert quiet_rate(radio, codebook) > quiet_rate(radio, busy) + 0.5
    weights, unit = radio.weights(codebook), 10 ** ((result.noise_dbm + 80) / 10)
    modelled = [unit * result.user_models.gains(weights, user).max() for user in range(40)]
    true = radio.terms(codebook, slice(40))[0].max(axis=0)
    assert np.median(np.abs(10 * np.log10(modelled / true))) < 1.5
