"""Every reading is counted, and `readings` is a budget."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from support import Listener, Scripted, make_plan, random_site, start_batch

from jaxbeam import Air, Clustering, InputError, Sampled, train
from jaxbeam.air.cell import Cell

pytestmark = pytest.mark.slow

SITE = random_site(users=40)
COUNTS = np.bincount(SITE.serving_bs())
SMALL = {"beams": 3, "measure": Sampled(P=4, Q=2)}


@pytest.mark.parametrize(("learner", "every"), [(Scripted(), 0), (Scripted(), 30), (Listener(), 0)])
def test_the_count_is_what_the_air_was_asked_for(learner, every, monkeypatch):
    taken, real = [], Cell.read_bursts

    def counting(cell, key, phases, users, muted=0, quiet=False):
        powers = real(cell, key, phases, users, muted, quiet)
        count = len(phases) * cell.user_count if users.ndim == 1 else powers.size
        jax.debug.callback(lambda n, _: taken.append(int(n)), count, cell.first_user)
        return powers

    monkeypatch.setattr(Cell, "read_bursts", counting)
    # A setting that no other case has, so that nothing traced earlier is used.
    clustering = Clustering(sensing_beams=7 if every else 9, every=every)
    site = replace(SITE, user_channels=SITE.user_channels[:1], bs_channels=np.zeros((1, 1, 4, 4)))
    settings = {"beams": 1, "measure": Sampled(P=4, Q=2), "clustering": clustering}
    result = train(site, learner, readings=1500, **settings)
    jax.effects_barrier()
    assert 1400 < result.readings_per_bs <= 1500
    if every:  # an agent that sits out a round still computes it, and throws it away
        steps, sweeps = result.tally.readings.item() / 6, result.tally.sweeps.item()
        assert sweeps > 1 and [n for n in taken if n > 6] == [280] + [320] * (sweeps - 1)
        assert result.readings_per_bs == 6 * steps + sum(n for n in taken if n > 6)
    else:
        assert result.readings_per_bs == sum(taken)


def test_a_budget_of_probes_leaves_out_the_first_sweep_but_the_count_has_it():
    result = train(SITE, Scripted(), probes=50, **SMALL)
    assert result.probes_per_beam == 50 and result.readings_per_beam == 300
    np.testing.assert_array_equal(result.tally.sweep_readings[0], 32 * COUNTS)
    np.testing.assert_array_equal(result.tally.all_readings[0], 32 * COUNTS + 900)
    assert result.tally.setting_changes.tolist() == [[32 + 150] * 2]
    history = result.history
    assert history.readings_per_bs[:, 0].tolist() == list(32 * COUNTS.max() + 18 * history.probes)


def test_a_learner_that_chooses_its_readings_gets_as_many_as_probes_would_take():
    result = train(SITE, Listener(), probes=50, **SMALL)
    assert (result.probes_per_beam, result.readings_per_bs) == (50, 900)
    assert not result.tally.sweeps.any() and (result.tally.setting_changes == 300).all()


def test_a_sweep_hears_the_neighbours_unless_it_is_quiet():
    class Surveyed(Scripted):
        def init(self, key, setup, survey):
            return super().init(key, setup, survey) | {"swept": survey.powers.sum()}

    def swept(site, quiet):
        batch = start_batch(make_plan(site, Surveyed(), air=Air(quiet_sweep=quiet)))
        return batch.save()[0].agents.state["swept"][0, :, 0]

    louder = replace(SITE, bs_channels=2 * SITE.bs_channels)
    alone = swept(SITE, True)
    np.testing.assert_array_equal(swept(louder, True), alone)
    heard = swept(SITE, False) - alone
    assert (heard > 0.1 * alone).all()
    np.testing.assert_allclose(swept(louder, False) - alone, 4 * heard, rtol=1e-4)


@pytest.mark.parametrize("anonymous", [False, True])
def test_anonymous_senders_are_heard_but_not_named(anonymous):
    class Noting(Scripted):
        def tell(self, state, probes, readings):
            return state | {"heard": readings.users.max() * 1.0, "gain": readings.gain[0, 0]}

    batch = start_batch(make_plan(SITE, Noting(), air=Air(anonymous=anonymous), **SMALL))
    batch.advance(1)
    state = batch.save()[0].agents.state
    assert ((state["heard"] == -1) == anonymous).all() and state["gain"].mean() > 1


@pytest.mark.parametrize(
    ("budget", "cause"),
    [({"readings": 600}, "first sweep of .* air.users"), ({"readings": 9000, "probes": 9}, "one")],
)
def test_budgets_that_cannot_be_kept_are_refused(budget, cause):
    with pytest.raises(InputError, match=cause):
        train(SITE, Scripted(), **budget, **SMALL)
