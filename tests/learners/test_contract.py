"""The contract that every learner keeps."""

import ast
import re
from dataclasses import replace
from itertools import product

import jax
import numpy as np
import pytest
from support import ROOT, Scripted, make_plan, random_site, start_batch

from jaxbeam import (
    DDPG,
    Exact,
    LocalSearch,
    Sampled,
    SharedInterference,
    Site,
    Surrogate,
    evaluate,
    train,
)
from jaxbeam.training.rounds import run_round

LEARNERS = {"ddpg": DDPG(), "surrogate": Surrogate(), "local_search": LocalSearch()}
VARIANTS = {
    "shared": SharedInterference(DDPG()),
    "authors": DDPG(phasors=False, batch_norm=True, explorers=1, reward="sir", keep_by="sir"),
}
EXTREMES = {"coarse": (2, 2, 1, Sampled(1, 1, 1, False)), "alone": (1, 1, 8, Exact())}
SLOW_TO_COMPILE = {"surrogate": pytest.mark.slow}
every_learner = pytest.mark.parametrize(
    "learner",
    [pytest.param(x, id=name, marks=SLOW_TO_COMPILE.get(name, ())) for name, x in LEARNERS.items()],
)


def awkward_site(seed=0):
    """BS 0 has many users, BS 1 has fewer users than beams, and BS 2 has none."""
    site = random_site(seed, bs=3, users=30)
    users = site.user_channels.copy()
    users[0, :2], users[1, 2:], users[2] = 0, 0, 0
    return replace(site, user_channels=users)


def final_agents(site, learner):
    batch = start_batch(make_plan(site, learner, measure=Sampled()))
    batch.advance(10**6)
    return batch.save()[0].agents


def same_at(bs, first, second):
    equal = jax.tree.map(lambda a, b: np.array_equal(a[:, bs], b[:, bs]), first, second)
    return jax.tree.all(equal)


@every_learner
def test_given_the_same_readings_a_bs_does_the_same_whatever_else_differs(learner):
    """No power reading sees a change of sign, or a BS that it does not hear."""
    site, other = awkward_site(0), awkward_site(1)
    links = site.bs_channels.copy()
    links[0, 1], links[2, :] = 0, 0  # BS 0 hears BS 2 alone, and BS 2 hears nobody
    before = final_agents(replace(site, bs_channels=links), learner)

    users, changed = site.user_channels.copy(), links.copy()
    users[0, ::2] *= -1
    changed[0] *= -1
    users[1], changed[1] = other.user_channels[1], other.bs_channels[1]
    after = final_agents(Site(users, changed, site.noise_power), learner)
    assert same_at(0, before, after) and not same_at(1, before, after)

    changed[0] *= 2  # and the test can fail: this one is audible
    assert not same_at(0, before, final_agents(Site(users, changed, site.noise_power), learner))


def test_learners_import_nothing_that_holds_channels():
    for file in (ROOT / "jaxbeam/learners").rglob("*.py"):
        imported = [n.module for n in ast.walk(ast.parse(file.read_text())) if hasattr(n, "module")]
        banned = r"jaxbeam\.(sites|air|evaluation|training|cli)"
        assert not [name for name in imported if re.match(banned, name)], file


@every_learner
def test_it_learns_repeatably_within_budget_on_an_awkward_site(learner):
    site = awkward_site()
    first, again, other = (
        train(site, learner, measure=Sampled(), beams=3, probes=400, seed=s) for s in (0, 0, 1)
    )
    np.testing.assert_array_equal(first.codebook.phase_index, again.codebook.phase_index)
    assert (first.codebook.phase_index != other.codebook.phase_index).any()
    assert 300 < first.probes_per_beam <= 400 and not first.tally.diverged.any()
    start = replace(first.codebook, phase_index=first.history.phase_index[0])
    assert evaluate(site, first.codebook).mean["rate"] > evaluate(site, start).mean["rate"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "extreme"), [*product(LEARNERS, EXTREMES), *zip(VARIANTS, EXTREMES, strict=True)]
)
def test_extreme_settings(name, extreme):
    learner, (bs, beams, bits, measure) = (LEARNERS | VARIANTS)[name], EXTREMES[extreme]
    site = random_site(bs=bs, users=3, antennas=5)
    result = train(site, learner, measure=measure, beams=beams, bits=bits, probes=300)
    assert result.codebook.phase_index.shape == (1, bs, beams, 5)
    assert not result.tally.diverged.any()


@every_learner
@pytest.mark.parametrize("measure", [Exact(), Sampled()], ids=["exact", "sampled"])
def test_the_step_lowers_for_cuda_and_tpu(learner, measure):
    batch = start_batch(make_plan(awkward_site(), learner, measure=measure))
    arguments = (batch.world, batch.agents, np.int32(0), np.int32(1))
    (leaves, structure), static = jax.tree.flatten(arguments), (batch.plan.pace, batch.layout)
    step = jax.jit(lambda *x: jax.tree.leaves(run_round(*static, *structure.unflatten(x))))
    for platform in ("cuda", "tpu"):
        module = jax.export.export(step, platforms=[platform])(*leaves).mlir_module()
        assert "stablehlo.while" in module and "callback" not in module
        assert not re.search(r"[x<]f64", module)
    program = str(jax.make_jaxpr(step)(*leaves))
    assert not re.search(r"\b([fiu]64|c128)\[", program)


@pytest.mark.parametrize("measure", [Exact(), Sampled()], ids=["exact", "sampled"])
def test_every_channel_product_asks_for_the_highest_precision(measure):
    batch = start_batch(make_plan(awkward_site(), Scripted(), measure=measure))
    traced = run_round.trace(batch.plan.pace, batch.layout, batch.world, batch.agents, 0, 1)
    module = traced.lower(lowering_platforms=("tpu",)).as_text()
    products = [line for line in module.splitlines() if "dot_general" in line]
    assert len(products) >= 2 and all("[HIGHEST, HIGHEST]" in line for line in products)
