"""The contract's checks pass the learner in docs/extending.md, and catch faulty ones."""

import itertools
import re
import subprocess
import sys

import jax
import jax.numpy as jnp
import pytest
from support import ROOT

from jaxbeam import InputError, Learner, Schedule
from jaxbeam.testing import check_learner

EXAMPLE = {}
exec(
    re.search(r"```python\n(.*?)```", (ROOT / "docs/extending.md").read_text("utf-8"), re.S)[1],
    EXAMPLE,
)
Mutation = EXAMPLE["Mutation"]


class Scheduler(Learner):
    """Tries a random beam on one user, and keeps it for that user's turn if it is the best yet."""

    def chooses_readings(self, setup):
        return True

    def start(self, key, setup, present):
        beams = jnp.zeros((setup.beams, setup.antennas), jnp.uint8)
        return {"key": key, "beams": beams, "best": jnp.zeros(setup.beams), "present": present}

    def schedule(self, state):
        phases = jax.random.bernoulli(state["key"], 0.5, state["beams"].shape).astype(jnp.uint8)
        first = jnp.arange(len(phases)) % len(state["present"])
        return Schedule(phases, jnp.where(state["present"][first], first, -1))

    def report(self, state, schedule, powers):
        beams = jnp.where((powers > state["best"])[:, None], schedule.phases, state["beams"])
        key = jax.random.split(state["key"])[0]
        return state | {"key": key, "beams": beams, "best": jnp.fmax(state["best"], powers)}

    def codebook(self, state):
        return state["beams"]


class Backwards(Mutation):
    def tell(self, state, probes, readings):
        return super().tell(state, probes, readings.replace(gain=-readings.gain))


class OutOfRange(Mutation):
    def codebook(self, state):
        return state["beam"][None] + 8


class Trusting(Scheduler):
    def report(self, state, schedule, powers):
        return super().report(state, schedule, powers) | {"best": powers}


class Boastful(Scheduler):
    def schedule(self, state):
        return super().schedule(state).replace(burst=3)


class Hidden(Mutation):
    """Keeps something outside its state."""

    def tell(self, state, probes, readings):
        counter, shape = itertools.count(), jax.ShapeDtypeStruct((), jnp.uint32)
        calls = jax.pure_callback(
            lambda _: jnp.uint32(next(counter)), shape, state["key"], vmap_method="sequential"
        )
        state = super().tell(state, probes, readings)
        return state | {"key": state["key"] + calls}


@pytest.mark.slow
def test_the_documented_learner_keeps_the_whole_contract():
    check_learner(Mutation())


def test_a_learner_that_chooses_its_readings_is_checked_too():
    check_learner(Scheduler(), "station")


@pytest.mark.parametrize(
    ("learner", "check", "fault"),
    [
        (Trusting(), "station", "left NaN"),
        (Boastful(), "station", "within a burst"),
        (Hidden(), "traceable", "calls back"),
        pytest.param(Backwards(), "learns", "random beams get", marks=pytest.mark.slow),
        pytest.param(OutOfRange(), "station", "not a 3-bit level", marks=pytest.mark.slow),
        pytest.param(Hidden(), "learns", "two results", marks=pytest.mark.slow),
        pytest.param(Hidden(), "decentralized", "own readings did not", marks=pytest.mark.slow),
    ],
    ids=lambda value: value if isinstance(value, str) else type(value).__name__,
)
def test_faults_are_caught(learner, check, fault):
    with pytest.raises(AssertionError, match=f"(?s){fault}.*failed the check '{check}'"):
        check_learner(learner, check)


def test_an_unknown_check_is_refused():
    with pytest.raises(InputError, match="learns, decentralized"):
        check_learner(Mutation(), "flies")


@pytest.mark.slow
def test_it_needs_no_pytest():
    script = "import sys; sys.modules['pytest'] = None; import jaxbeam.testing"
    subprocess.run([sys.executable, "-c", script], check=True)
