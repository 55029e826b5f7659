"""What to train: the settings that decide a run's result, and the sizes that follow from them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxbeam.clustering import Clustering
from jaxbeam.errors import InputError, check_range
from jaxbeam.learners.protocol import Learner, Setup, Survey
from jaxbeam.measurement.neighbours import Neighbours
from jaxbeam.measurement.readings import Measure
from jaxbeam.radio.phases import MAX_BITS
from jaxbeam.sites.site import Site

_MAX_COUNT = 2**31 - 1  # counters are 32-bit, for TPUs


@dataclass(frozen=True)
class SiteChange:
    """The site becomes `site` after `at` probes a beam. Users stay with their BS in training."""

    at: int
    site: Site


def check_settings(beams: int, bits: int, seeds: int, seed: int, probes: int | None) -> None:
    """Refuse sizes that no site could make sense of."""
    check_range("beams", beams, 1, 4096)
    check_range("bits", bits, 1, MAX_BITS)
    check_range("seeds", seeds, 1, _MAX_COUNT)
    check_range("seed", seed, 0, _MAX_COUNT - seeds)
    if probes is not None:
        check_range("probes", probes, 1, _MAX_COUNT // beams)


@dataclass(frozen=True)
class Plan:
    site: Site
    learner: Learner
    measure: Measure
    neighbours: Neighbours
    clustering: Clustering
    beams: int
    bits: int
    seeds: int
    seed: int
    probes: int
    change: SiteChange | None = None

    def __post_init__(self) -> None:
        check_settings(self.beams, self.bits, self.seeds, self.seed, self.probes)
        for part in (self.learner, self.measure, self.neighbours, self.clustering):
            part.validate()
        if self.probes < self.probes_per_step:
            raise InputError(
                f"probes={self.probes} is less than one step of this agent, "
                f"which takes {self.probes_per_step}"
            )
        if self.change is not None:
            check_range("change.at", self.change.at, 1, self.probes - 1)
            before, after = (s.user_channels.shape for s in (self.site, self.change.site))
            if before != after:
                raise InputError(
                    f"a site must keep its [BSs, users, antennas] when it changes: "
                    f"{list(before)} becomes {list(after)}"
                )

    @property
    def setup(self) -> Setup:
        return self.measure.setup(self.site.antennas, self.beams, self.bits)

    @property
    def beams_per_agent(self) -> int:
        return self.beams if self.learner.owns_codebook else 1

    @property
    def agents_per_seed(self) -> int:
        return self.site.bs * self.beams // self.beams_per_agent

    @cached_property
    def serving(self) -> np.ndarray:
        return self.site.serving_bs()

    @cached_property
    def users_per_bs(self) -> int:
        """At the busiest BS; the others are padded to it."""
        return int(np.bincount(self.serving[self.serving >= 0]).max())

    @cached_property
    def state_shapes(self) -> Any:
        """One agent's state as shapes, found without allocating or compiling anything."""

        def init() -> Any:
            users, sensing = self.users_per_bs, self.clustering.sensing_beams
            survey = Survey(
                jnp.zeros((sensing, self.site.antennas), jnp.uint8),
                jnp.zeros((users, sensing)),
                jnp.zeros(users, jnp.int32),
                jnp.zeros(self.beams_per_agent, jnp.int32),
            )
            return self.learner.init(jax.random.PRNGKey(0), self.setup, survey)

        return jax.eval_shape(init)

    @cached_property
    def probes_per_step(self) -> int:
        return jax.eval_shape(self.learner.ask, self.state_shapes).phases.shape[1]

    @property
    def steps(self) -> int:
        return self.probes // self.probes_per_step

    @property
    def probes_per_resurvey(self) -> int:
        """A repeated sweep tries the sensing beams and the deployed ones on every cluster."""
        return self.clustering.sensing_beams + self.beams

    def round_at(self, probes: int) -> int:
        """The first round that starts at or after this many probes a beam."""
        return -(-probes // (self.probes_per_step * self.learner.steps_per_round))
