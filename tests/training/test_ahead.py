from dataclasses import replace

import pytest
from support import Scripted, make_plan, random_site

from jaxbeam import Air, Exact, Resources, Sampled, Surrogate
from jaxbeam.training import loop


def rounds_compiled(caplog):
    return sum("XLA compilation of jit(_round)" in message for message in caplog.messages)


@pytest.mark.parametrize(
    ("learner", "settings"),
    [
        (Scripted(), {}),
        (Scripted(), {"measure": Sampled(), "seeds": 3, "air": Air(shifters=True, traffic=True)}),
        pytest.param(Surrogate(), {"probes": 20}, marks=pytest.mark.slow),
    ],
    ids=["exact", "real_seeds_that_pad_the_devices", "schedules"],
)
def test_the_round_compiled_ahead_is_the_one_that_runs(learner, settings, caplog, monkeypatch):
    plan = replace(make_plan(random_site(bs=3, users=53), learner), **settings)
    before_running, advance = [], loop.Batch.advance

    def noted(*arguments):
        before_running.append(rounds_compiled(caplog))
        advance(*arguments)

    monkeypatch.setattr(loop.Batch, "advance", noted)
    with caplog.at_level("DEBUG", "jax._src.dispatch"):
        loop.run_plan(plan, Resources(block=2))
    assert before_running[0] == rounds_compiled(caplog) == 1


@pytest.mark.parametrize("measure", [Exact(), Sampled()], ids=["exact", "sampled"])
def test_shapes_the_memory_estimate_and_the_round_share_their_traces(measure):
    traced = []

    class Counted(Scripted):
        def init(self, *arguments):
            traced.append("init")
            return super().init(*arguments)

        def tell(self, *arguments):
            traced.append("tell")
            return super().tell(*arguments)

    loop.run_plan(make_plan(random_site(bs=2, users=53), Counted(), measure=measure), Resources())
    assert traced == ["init", "tell", "init"]  # for shapes, for both others, and for the start
