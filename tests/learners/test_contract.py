"""The contract that every learner keeps."""

import re
from dataclasses import replace

import jax
import numpy as np
import pytest
import yaml
from support import ROOT, Scripted, make_plan, start_batch

from jaxbeam import DDPG, Exact, Sampled, SharedInterference, Site
from jaxbeam.cli.agents import build_learner
from jaxbeam.testing import CHECKS, check_learner
from jaxbeam.testing import _awkward_site as awkward_site

AGENTS = {f.stem: yaml.safe_load(f.read_bytes()) for f in sorted(ROOT.glob("conf/agent/*.yaml"))}
LEARNERS = {name: build_learner(node) for name, node in AGENTS.items() if "_target_" in node}
VARIANTS = {
    "shared": SharedInterference(DDPG()),
    "authors": DDPG(phasors=False, batch_norm=True, explorers=1, reward="sir", keep_by="sir"),
}


def case(name, *arguments):
    """These learners compile quickly, and these checks share one program."""
    quick = name in ("ddpg", "local_search") and set(arguments) <= {"learns", "decentralized"}
    learner, marks = (LEARNERS | VARIANTS)[name], () if quick else pytest.mark.slow
    return pytest.param(learner, *arguments, id="-".join([name, *arguments]), marks=marks)


@pytest.mark.parametrize(
    ("learner", "check"),
    [case(name, check) for name in LEARNERS for check in CHECKS]
    + [case(name, "extremes") for name in VARIANTS],
)
def test_the_contract(learner, check):
    check_learner(learner, check)


def final_agents(site, learner):
    batch = start_batch(make_plan(site, learner, measure=Sampled()))
    batch.advance(10**6)
    return batch.save()[0].agents


def same_at(bs, first, second):
    equal = jax.tree.map(lambda a, b: np.array_equal(a[:, bs], b[:, bs]), first, second)
    return jax.tree.all(equal)


@pytest.mark.parametrize("learner", [case(name) for name in LEARNERS])
def test_given_the_same_readings_a_bs_has_the_same_whole_state_whatever_else_differs(learner):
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


@pytest.mark.parametrize("measure", [Exact(), Sampled()], ids=["exact", "sampled"])
def test_a_round_over_several_devices_lowers_for_cuda_and_tpu(measure):
    batch = start_batch(make_plan(awkward_site(), Scripted(), measure=measure))
    assert batch.layout.mesh.size > 1
    arguments = (batch.world, batch.agents, np.int32(0), np.int32(1))
    (leaves, structure), static = jax.tree.flatten(arguments), (batch.plan.pace, batch.layout)
    plain = batch.run_round.__wrapped__  # without the CPU's compiler options
    step = jax.jit(lambda *x: jax.tree.leaves(plain(*static, *structure.unflatten(x))))
    for platform in ("cuda", "tpu"):
        module = jax.export.export(step, platforms=[platform])(*leaves).mlir_module()
        assert "stablehlo.while" in module and "callback" not in module
        assert not re.search(r"[x<]f64", module)
    program = str(jax.make_jaxpr(step)(*leaves))
    assert not re.search(r"\b([fiu]64|c128)\[", program)


@pytest.mark.parametrize("measure", [Exact(), Sampled()], ids=["exact", "sampled"])
def test_every_channel_product_asks_for_the_highest_precision(measure):
    batch = start_batch(make_plan(awkward_site(), Scripted(), measure=measure))
    traced = batch.run_round.trace(batch.plan.pace, batch.layout, batch.world, batch.agents, 0, 1)
    module = traced.lower(lowering_platforms=("tpu",)).as_text()
    products = [line for line in module.splitlines() if "dot_general" in line]
    assert len(products) >= 2 and all("[HIGHEST, HIGHEST]" in line for line in products)
