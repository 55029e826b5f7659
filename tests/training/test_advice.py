"""Each warning comes when its cause is there, and not otherwise."""

import numpy as np
import pytest
from support import Scripted, make_plan, random_site

from jaxbeam import (
    DDPG,
    Air,
    Clustering,
    Exact,
    Hardware,
    Sampled,
    Site,
    SiteChange,
    Steer,
    Street,
    Surrogate,
    train,
)
from jaxbeam.training.advice import advise

SITE = random_site()


@pytest.mark.parametrize(("at", "met"), [(200, True), (201, False)])
def test_a_change_that_comes_after_the_last_round(at, met, caplog):
    advise(make_plan(SITE, DDPG(), change=SiteChange(at, SITE)))
    assert ("at 400 probes a beam" not in caplog.text) == met


@pytest.mark.parametrize("swapped", [1, 6])
def test_users_who_get_another_bs(swapped, caplog):
    users = SITE.user_channels.copy()
    users[:, :swapped] = users[::-1, :swapped]
    change = SiteChange(3, Site(users, SITE.bs_channels, SITE.noise_power))
    advise(make_plan(SITE, Scripted(), change=change))
    assert ["gives 20% of the users" in text for text in caplog.messages] == [True] * (swapped > 1)


@pytest.mark.parametrize(("every", "warned"), [(0, False), (40, True), (70, False)])
def test_sweeps_that_take_most_of_the_budget(every, warned, caplog):
    advise(make_plan(SITE, Scripted(), clustering=Clustering(every=every)))
    assert ("A sweep costs 35 probes" in caplog.text) == warned


@pytest.mark.slow
@pytest.mark.parametrize(("schedules", "unmet"), [(4, True), (5, False)])
def test_a_surrogate_that_has_yet_to_hear_a_user(schedules, unmet, caplog):
    readings = schedules * make_plan(SITE, Surrogate()).pace.readings_per_step
    louder = Site(10 * SITE.user_channels, SITE.bs_channels, SITE.noise_power)
    first, second = (
        train(site, Surrogate(), beams=3, readings=readings).codebook.phase_index
        for site in (SITE, louder)
    )
    assert ("aimed at no user" in caplog.text) == np.array_equal(first, second) == unmet


@pytest.mark.parametrize(
    ("air", "stated", "measure", "named"),
    [
        (Air(activity=0.1), None, Exact(), "0.19"),
        (Air(activity=0.1, heard=1), None, Exact(), "0.1"),
        (Air(activity=0.1), None, Sampled(), None),
        (Air(activity=0.1), 0.1, Exact(), None),
        (Air(activity=0.5), None, Exact(), None),
        (Air(activity=0.0), None, Exact(), None),
    ],
)
def test_pauses_that_exact_readings_hide(air, stated, measure, named, caplog):
    advise(make_plan(random_site(bs=3), Surrogate(activity=stated), air=air, measure=measure))
    said = [text for text in caplog.messages if "agent.activity" in text]
    assert [f"agent.activity={named}," in text for text in said] == [True] * bool(named)


@pytest.mark.parametrize("rows", [1, 2])
def test_seeds_whose_arrays_differ_by_more_than_errors(rows, caplog):
    first = Street(user_spacing=9).build(antennas=4)
    errors = Hardware(position_error=0.01)
    other = Street(user_spacing=9, rows=rows).build(antennas=4, hardware=errors)
    advise(make_plan(first, Steer(), seeds=2, drops=[first, other]))
    assert ("arrays differ" in caplog.text) == (rows == 2)
