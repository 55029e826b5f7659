"""What to train: the settings that decide a run's result, and the sizes that follow from them."""

import logging
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np

from jaxbeam.air.band import Band
from jaxbeam.air.channels import Channels, users_to_ask
from jaxbeam.air.neighbours import Neighbours
from jaxbeam.air.network import Network
from jaxbeam.air.settings import IDEAL_AIR, Air, Measure
from jaxbeam.air.shifters import Shifters, shifters_of_seeds
from jaxbeam.clustering import Clustering
from jaxbeam.driver.driver import Agent, Driver
from jaxbeam.errors import InputError, check_range
from jaxbeam.learners.protocol import Learner
from jaxbeam.readings import Setup
from jaxbeam.sites.fixed_codebooks import common_panel
from jaxbeam.sites.site import Site, antennas_of
from jaxbeam.sizes import check_settings
from jaxbeam.training.pace import Pace

_log = logging.getLogger("jaxbeam")


@dataclass(frozen=True)
class SiteChange:
    """The site becomes `site` after `at` probes a beam. Users stay with their BS in training."""

    at: int
    site: Site


def driver_for(
    learner: Learner, setup: Setup, clustering: Clustering, site: Site | None, probing: bool = False
) -> Driver:
    """A learner that can do both probes when sweeps are asked for, or when `probing` says so."""
    if getattr(learner, "needs_layout", False):  # a learner need not be a subclass of Learner
        setup = _with_layout(setup, site)
    reason = "clustering.every" if clustering.every else "this checkpoint" if probing else None
    return Driver.of(learner, setup, clustering.sensing_beams, reason)


@dataclass(frozen=True)
class Plan:
    site: Site  # with `drops`, the first seed's
    learner: Learner
    measure: Measure
    neighbours: Neighbours
    clustering: Clustering
    beams: int
    bits: int
    seeds: int
    seed: int
    probes: int | None  # the budget is this, or `readings`
    change: SiteChange | None = None
    air: Air = IDEAL_AIR
    readings: int | None = None
    drops: Sequence[Site] | None = None  # a site for each seed
    # A checkpoint fixes these two, and jobs that train together share the first.
    padded_users: int | None = None
    probing: bool = False

    def __post_init__(self) -> None:
        check_settings(self.beams, self.bits, self.seeds, self.seed, self.probes, self.readings)
        for part in (self.learner, self.measure, self.neighbours, self.clustering):
            part.validate()
        self.air.validate(self.measure)
        if self.drops is not None:
            self._check_drops(self.drops)
        steps = self.steps  # refuses a budget that pays for none
        if self.change is not None:
            last = (self.probes or self.pace.probes_at(steps)) - 1
            check_range("change.at, in probes a beam,", self.change.at, 1, last)
            _check_alike("a site must keep its", self.site, self.change.site)
            Band(self.change.site, self.air)  # refuses what that site cannot support

    @cached_property
    def driver(self) -> Driver:
        setup = self.air.setup(self.measure, self.site.antennas, self.beams, self.bits)
        return driver_for(self.learner, setup, self.clustering, self.site, self.probing)

    @property
    def setup(self) -> Setup:
        return self.driver.setup

    @cached_property
    def pace(self) -> Pace:
        in_readings = self.readings is not None
        return Pace.of(self.driver, self.users_per_bs, in_readings, self.clustering.every)

    @cached_property
    def steps(self) -> int:
        return self.pace.steps(self.probes, self.readings)

    @property
    def budget(self) -> str:
        return f"probes={self.probes}" if self.readings is None else f"readings={self.readings}"

    @property
    def fixed_by_checkpoints(self) -> dict[str, int]:
        return {"padded_users": self.users_per_bs, "probing": self.driver.probing}

    @property
    def change_round(self) -> int | None:
        return self.pace.round_at(self.change.at) if self.change else None

    @property
    def steps_before_change(self) -> int | None:
        return None if self.change_round is None else self.change_round * self.pace.steps_per_round

    @property
    def agents_per_seed(self) -> int:
        return self.site.bs * self.beams // self.driver.beams_per_agent

    @cached_property
    def user_counts(self) -> np.ndarray:
        """How many users each BS can ask, in the drop where it has the most."""
        return np.max([users_to_ask(Band(site, self.air)) for site in self.sites], axis=0)

    @property
    def users_per_bs(self) -> int:
        """At the busiest BS; the others are padded to it."""
        return max(int(self.user_counts.max()), self.padded_users or 0)

    @cached_property
    def agent_shapes(self) -> Agent:
        """One agent as shapes."""
        shapes = self.driver.shapes(self.users_per_bs)
        return jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), shapes)

    @property
    def state_shapes(self) -> Any:
        return self.agent_shapes.state

    @property
    def sites(self) -> Sequence[Site]:
        """One for all seeds, or one for each."""
        return self.drops or [self.site]

    @property
    def final_sites(self) -> Sequence[Site]:
        return [self.change.site] if self.change else self.sites

    def site_of(self, seed: int) -> Site:
        return self.drops[seed - self.seed] if self.drops else self.site

    @property
    def all_seeds(self) -> range:
        return range(self.seed, self.seed + self.seeds)

    def shifters(self, seeds: range) -> Shifters | None:
        return shifters_of_seeds(seeds, self.air, self.site.bs, self.site.antennas, self.bits)

    def network(self, site: Site, changed: bool = False) -> Network:
        """On the host, and without any seed's shifters."""
        return self._first_network if site is self.site and not changed else self._on(site, changed)

    @cached_property
    def _first_network(self) -> Network:
        """Both the start and the rounds need it, and moving users take seconds to synthesize."""
        return self._on(self.site, changed=False)

    def _on(self, site: Site, changed: bool) -> Network:
        serving = Band(site, self.air).serving
        site = self.change.site if changed and self.change else site
        return Network(
            self.air,
            self.measure,
            self.bits,
            Channels.of_site(Band(site, self.air), serving, self.users_per_bs),
            fixed_beams=self.neighbours.transmitted(site, self.beams, self.bits),
            random_neighbours=self.neighbours.mode == "random",
        )

    @property
    def program(self) -> Hashable:
        """Plans with the same program, padded to the same users, can train as one batch."""
        sweep_is_free = self.readings is None or not self.driver.probing
        pace = self.pace.in_rounds if sweep_is_free else self.pace
        sent = self.neighbours.transmitted(self.site, self.beams, self.bits)
        return (
            jax.tree.structure(self.driver),
            tuple(np.shape(leaf) for leaf in jax.tree.leaves(self.driver)),
            (self.air, self.measure, self.neighbours.mode, None if sent is None else sent.shape),
            (pace, self.steps, self.change_round, self.padded_users),
            frozenset(Band(site, self.air).shape for site in (*self.sites, *self.final_sites)),
        )

    def _check_drops(self, drops: Sequence[Site]) -> None:
        if len(drops) != self.seeds:
            raise InputError(f"seeds={self.seeds} needs as many sites, or one, not {len(drops)}")
        if self.change is not None:
            raise InputError("a change needs one site for all seeds, not a site for each")
        for drop in drops:
            _check_alike("the seeds' sites must have the same", self.site, drop)
        if len({drop.transmit_conjugate for drop in drops}) > 1:
            raise InputError("the seeds' sites must have the same transmit_conjugate")
        if len(tones := {len(Band(drop, self.air).tones) for drop in drops}) > 1:
            raise InputError(
                f"the seeds' sites must have the same number of tones, not {sorted(tones)}: "
                "lower air.tones, or train them one by one"
            )


def _with_layout(setup: Setup, site: Site | None) -> Setup:
    """All BSs run one program, so they have one layout."""
    panel = None if site is None else common_panel(site)
    if panel is None:
        why = "A Scene does not state its arrays' layout" if site is None else "The arrays differ"
        _log.warning("%s, so the learner takes each for one half-wavelength row.", why)
        return setup
    positions = tuple((y, z) for _, y, z in panel.offsets.round(3).tolist())
    return replace(setup, element_positions=positions, tilt_deg=round(panel.tilt_deg, 1))


def _check_alike(rule: str, first: Site, second: Site) -> None:
    sizes = [[site.bs, site.users, antennas_of(site)] for site in (first, second)]
    if sizes[0] != sizes[1]:
        raise InputError(f"{rule} [BSs, users, antennas]: {sizes[0]} becomes {sizes[1]}")
