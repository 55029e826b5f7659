import logging
import shutil
from dataclasses import replace

import jax
import numpy as np
import pytest
from support import Scripted, make_plan, random_site, start_batch

from jaxbeam import (
    DDPG,
    Air,
    Clustering,
    Codebook,
    InputError,
    LocalSearch,
    Neighbours,
    Resources,
    SiteChange,
    Street,
    evaluate,
    save_codebook,
    train,
)
from jaxbeam.radio import fixed_codebook
from jaxbeam.sites.site import Wideband
from jaxbeam.training import loop, rounds
from jaxbeam.training.checkpoints import Checkpoints
from jaxbeam.training.footprint import seeds_at_once
from jaxbeam.training.loop import run_plan

SITE = random_site()


def learned(plan, checkpoints=None, **resources):
    return run_plan(plan, Resources(**resources), checkpoints).codebook.phase_index


@pytest.fixture(scope="module")
def plan(street):
    return make_plan(street, DDPG(), probes=1600)


@pytest.fixture(scope="module")
def uninterrupted(plan):
    return learned(plan)


@pytest.mark.parametrize("mode", ["learning", "fixed", "random"])
def test_what_neighbours_send(mode):
    batch = start_batch(make_plan(SITE, Scripted(), neighbours=Neighbours(mode, "dft")))
    batch.advance(2)
    sent = {
        "learning": np.full((1, 4), 0.5),
        "fixed": fixed_codebook("dft", 3, 4, 3),
        "random": np.eye(4),
    }
    expected = np.mean(np.abs(np.full(4, 0.5) @ SITE.bs_channels[1, 0] @ sent[mode].T) ** 2) / 0.1
    np.testing.assert_allclose(batch.save()[0].agents.state["heard"][0, 1], expected, rtol=1e-4)


def test_each_agent_is_told_of_its_own_seed_bs_and_cluster_in_uneven_blocks():
    site = random_site(bs=3, users=90)
    batch = start_batch(make_plan(site, Scripted(), seeds=3), block=4)
    batch.advance(1)
    saved, serving = batch.save()[0], site.serving_bs()
    for (seed, bs, cluster), gain in np.ndenumerate(saved.agents.state["gain"]):
        own = site.user_channels[bs, serving == bs]
        members = own[saved.labels[seed, bs, : len(own)] == cluster]
        assert gain == pytest.approx(np.mean(np.abs(members.sum(axis=1)) ** 2) / 0.4, rel=1e-4)


def test_a_site_change_reaches_the_readings_on_time():
    louder = replace(SITE, bs_channels=10 * SITE.bs_channels)
    batch, heard = start_batch(make_plan(SITE, Scripted(), change=SiteChange(3, louder))), []
    for _ in range(4):
        batch.advance(1)
        heard.append(batch.save()[0].agents.state["heard"][0, 0, 0])
    np.testing.assert_allclose(heard[1:] / heard[1], [1, 1, 100], rtol=1e-4)


def test_repeated_sweeps_are_paid_for_in_probes():
    batch = start_batch(make_plan(SITE, Scripted(), probes=250, clustering=Clustering(every=100)))
    batch.advance(250)
    agents, tally = batch.save()[0].agents, batch.tallies()[0]
    assert (agents.state["surveys"] == 2).all() and (tally.sweeps == 3).all()
    assert (agents.steps == 250 - 2 * (32 + 3)).all() and (tally.probes == 250).all()


def test_a_diverged_agent_is_reported_and_the_others_go_on(caplog):
    result = train(SITE, Scripted(poisoned_cluster=1), beams=3, probes=10)
    assert result.tally.diverged[0].tolist() == [[False, True, False]] * 2
    assert result.tally.probes[0].tolist() == [[10, 0, 10]] * 2
    assert "2 of 6 beams diverged" in caplog.text


@pytest.mark.slow
def test_ddpg_with_an_absurd_learning_rate_still_gives_a_codebook(plan):
    result = run_plan(replace(plan, learner=DDPG(critic_learning_rate=1e30)), Resources())
    assert result.tally.diverged.all() and result.codebook.phase_index.max() < 8


def test_hyperparameters_seed_and_budget_do_not_retrace(plan, uninterrupted, monkeypatch):
    monkeypatch.setattr(rounds, "_device_round", lambda *_: pytest.fail("traced again"))
    other = replace(plan, learner=DDPG(actor_learning_rate=0.01, noise_end=0.5), seed=5, probes=999)
    assert (learned(other) != uninterrupted).any()


def test_the_units_of_the_channels_do_not_matter(plan):
    def rates(scale):
        site = replace(
            plan.site,
            user_channels=plan.site.user_channels * scale,
            bs_channels=plan.site.bs_channels * scale,
            noise_power=plan.site.noise_power * scale**2,
        )
        results = (train(site, LocalSearch(), beams=3, probes=2000, seed=s) for s in range(4))
        return [evaluate(site, result.codebook).mean["rate"] for result in results]

    usual = rates(1.0)
    assert abs(np.mean(rates(1e-6)) - np.mean(usual)) <= np.std(usual)


def test_seeds_that_do_not_fit_run_in_batches_with_the_same_result(
    plan, uninterrupted, monkeypatch
):
    monkeypatch.setattr(loop, "seeds_at_once", lambda *_: 1)
    result = run_plan(replace(plan, seeds=2), Resources())
    np.testing.assert_array_equal(result.codebook.phase_index[:1], uninterrupted)
    np.testing.assert_array_equal(result.codebook.phase_index[1:], learned(replace(plan, seed=1)))
    assert result.history.readings.shape[1] == len(result.tally.probes) == 2


def test_memory_limits(plan):
    many = replace(plan, seeds=1000)
    assert seeds_at_once(many, 1.2) < seeds_at_once(many, 2) < seeds_at_once(many, 100) == 1000
    with pytest.raises(InputError, match=r"needs about [\d,.]+ GB"):
        seeds_at_once(replace(plan, seeds=10**9), None)


def test_extending_a_run_from_mid_round_equals_one_long_run(plan, uninterrupted, tmp_path):
    learned(replace(plan, probes=500), tmp_path)
    np.testing.assert_array_equal(learned(plan, tmp_path), uninterrupted)
    with pytest.raises(InputError, match="already used"):
        learned(replace(plan, probes=500), tmp_path)


@pytest.mark.slow
def test_a_bs_that_pays_for_a_sweep_sits_out_its_round_across_an_extension(tmp_path):
    plan = make_plan(SITE, DDPG(), probes=1000, clustering=Clustering(every=400))
    learned(replace(plan, probes=480), tmp_path)
    extended, whole = (run_plan(plan, Resources(), folder) for folder in (tmp_path, None))
    np.testing.assert_array_equal(extended.tally.probes, whole.tally.probes)
    np.testing.assert_array_equal(extended.codebook.phase_index, whole.codebook.phase_index)


@pytest.mark.parametrize("damage", ["truncate", "flip", "delete"])
def test_a_damaged_checkpoint_falls_back_to_the_one_before(
    plan, uninterrupted, tmp_path, caplog, damage, monkeypatch
):
    for probes in (400, 800, 1200):
        learned(replace(plan, probes=probes), tmp_path)
    assert {p.name for p in tmp_path.glob("*/*")} == {"step_100", "step_150"}
    files = [p for p in tmp_path.glob("*/step_150/**/*") if p.is_file()]
    largest = max(files, key=lambda p: p.stat().st_size)
    data = np.frombuffer(largest.read_bytes(), np.uint8).copy()
    data[len(data) // 2 : len(data) // 2 + 64] ^= 1
    largest.write_bytes(data.tobytes()[: 100 if damage == "truncate" else None])
    if damage == "delete":
        largest.unlink()
    monkeypatch.setattr(loop, "fresh_batch", lambda *_: pytest.fail("started afresh"))
    np.testing.assert_array_equal(learned(plan, tmp_path), uninterrupted)
    assert "damaged checkpoint" in caplog.text


def test_training_goes_on_when_checkpoints_cannot_be_written(plan, uninterrupted, tmp_path, caplog):
    (tmp_path / "file").touch()
    with caplog.at_level(logging.WARNING):
        np.testing.assert_array_equal(learned(plan, tmp_path / "file"), uninterrupted)
    assert "Could not write the checkpoint" in caplog.text


def test_a_failed_save_logs_one_line_and_keeps_the_earlier_checkpoint(
    tmp_path, monkeypatch, caplog
):
    def full_disk():
        logging.getLogger("absl").error("Traceback")
        raise ValueError("RESOURCE_EXHAUSTED: Error writing [OS error 28: No space left on device]")

    store, tree = Checkpoints(tmp_path, range(1)), {"x": np.ones(2)}
    store.save(1, tree)
    with monkeypatch.context() as patch:
        patch.setattr("jaxbeam.training.checkpoints._checkpointer", full_disk)
        assert not store.save(2, {"x": np.zeros(2)})
    assert [message.rpartition(": ")[2] for message in caplog.messages] == [
        "No space left on device"
    ]
    assert store.restore(jax.tree.structure(tree))["x"].all()


def test_a_checkpoint_leaves_the_last_of_the_disk_to_the_results(tmp_path, monkeypatch, caplog):
    usage = shutil.disk_usage(tmp_path)._replace(free=10**6)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    assert not Checkpoints(tmp_path, range(1)).save(1, {"x": np.ones(2)})
    assert "nearly full" in caplog.text and not list(tmp_path.iterdir())


def test_a_checkpoint_from_a_later_release_is_refused_not_skipped(tmp_path, monkeypatch):
    store, tree = Checkpoints(tmp_path, range(1)), {"x": np.ones(2)}
    with monkeypatch.context() as patch:
        patch.setattr("jaxbeam.training.checkpoints.FORMAT_VERSION", 99)
        store.save(1, tree)
    with pytest.raises(InputError, match="upgrade"):
        store.restore(jax.tree.structure(tree))


def test_the_seeds_sites_must_share_their_tones_and_their_convention():
    def on_tones(count, **fields):
        users, links = (
            np.repeat(channels[:, :, None], count, axis=2)
            for channels in (SITE.user_channels, SITE.bs_channels)
        )
        return replace(SITE, wideband=Wideband(1e6 * np.arange(count), users, links), **fields)

    def plan_of(other, air):
        return make_plan(SITE, Scripted(), seeds=2, air=air, drops=[on_tones(2), other])

    plan_of(on_tones(4), Air())
    with pytest.raises(InputError, match=r"number of tones, not \[2, 4\]"):
        plan_of(on_tones(4), Air(wideband=True))
    with pytest.raises(InputError, match="same transmit_conjugate"):
        plan_of(on_tones(2, transmit_conjugate=not SITE.transmit_conjugate), Air())


def test_a_change_and_fixed_neighbours_keep_to_each_bss_antennas(tmp_path):
    mixed, full = (Street(user_spacing=9).build(antennas=each) for each in ([2, 4], 4))
    with pytest.raises(InputError, match=r"\[2, 4\]\] becomes"):
        make_plan(mixed, Scripted(), change=SiteChange(3, full))
    save_codebook(Codebook(np.zeros((1, 2, 3, 4), int), 3, np.array([2, 4])), tmp_path / "c.npz")
    with pytest.raises(InputError, match=r"neighbours.codebook is for antennas=\[2, 4\]"):
        Neighbours("fixed", str(tmp_path / "c.npz")).transmitted(full, 3, 3)
