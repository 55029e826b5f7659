"""The settings of `jaxbeam train`."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

from omegaconf import MISSING

import jaxbeam.cli.air_config  # noqa: F401 (registers the `measure` and `air` groups)
from jaxbeam.air.neighbours import Neighbours
from jaxbeam.cli.agents import build_learner
from jaxbeam.cli.change_config import NoChange
from jaxbeam.cli.schemas import register
from jaxbeam.cli.site_config import SiteConfig
from jaxbeam.clustering import Clustering
from jaxbeam.errors import InputError, check_choice
from jaxbeam.learners.protocol import Learner
from jaxbeam.learners.sharing import SharedInterference
from jaxbeam.reporting.tracking import WandB
from jaxbeam.sites.hardware import IDEAL
from jaxbeam.sites.site import Site
from jaxbeam.sizes import check_settings
from jaxbeam.training.plan import Plan, SiteChange
from jaxbeam.training.resources import Resources
from jaxbeam.training.runtime import Runtime

Sites = tuple[list[Site], Site | None]  # one for all seeds or one for each, and what it changes to
_NEEDS = {
    "neighbours.codebook": "neighbours.mode=fixed",
    "sharing.lifetime": "sharing.reuse=others or all",
    "hardware.seed": "an error to draw, such as hardware.phase_error_deg",
    "clustering.sensing_beams": "a sweep, which this agent does not make",
}


@dataclass(frozen=True)
class Sharing:
    reuse: str = "none"  # whose muted readings a beam may use: none, others or all
    lifetime: int = SharedInterference.lifetime


@dataclass
class TrainConfig(SiteConfig):
    beams: int = MISSING
    bits: int = MISSING
    seeds: int = MISSING
    seed: int = MISSING
    probes: int | None = None
    readings: int | None = None
    agent: Any = MISSING
    measure: Any = MISSING
    air: Any = MISSING
    change: Any = MISSING
    neighbours: Neighbours = field(default_factory=Neighbours)
    clustering: Clustering = field(default_factory=Clustering)
    sharing: Sharing = field(default_factory=Sharing)
    out: str = MISSING
    resume: bool = False
    plots: bool = True
    beam_sheets: bool | None = None
    record: bool = False
    wandb: WandB = field(default_factory=WandB)
    resources: Resources = field(default_factory=Resources)
    runtime: Runtime = field(default_factory=Runtime)

    def __post_init__(self) -> None:
        self.agent = build_learner(self.agent)

    @property
    def learner(self) -> Learner:
        check_choice("sharing.reuse", self.sharing.reuse, ("none", "others", "all"))
        if self.sharing.reuse == "none":
            return self.agent
        return SharedInterference(self.agent, self.sharing.lifetime, self.sharing.reuse == "all")

    @property
    def probe_budget(self) -> int | None:
        unset = self.probes is None and self.readings is None
        return self.learner.default_probes if unset else self.probes

    @property
    def site_key(self) -> str:
        """The same for two runs if `sites` would give them the same."""
        seeds = (self.seed, self.seeds) if self.has_drops else None
        return repr(
            (self.site, self.bs, self.antennas, self.hardware, self.link, self.change, seeds)
        )

    def validate(self) -> None:
        """Everything that can be checked before the site is built."""
        check_settings(self.beams, self.bits, self.seeds, self.seed, self.probes, self.readings)
        parts = (self.learner, self.measure, self.neighbours, self.clustering)
        for part in (*parts, self.wandb, self.resources):
            part.validate()
        self.air.validate(self.measure)
        if self.has_drops and not isinstance(self.change, NoChange):
            raise InputError(
                "a change needs one site for all seeds: save a drop with `jaxbeam site`"
            )

    def idle_settings(self, given: Collection[str], probing: bool, swept: bool) -> dict[str, str]:
        """Those among the overrides that have no effect, each with what it needs.

        A sweep over such a need gives the setting to every job, and that is no mistake.
        """
        stated = {key.partition(".")[0] for key in given if swept and key not in _NEEDS}
        in_use = {
            "neighbours.codebook": self.neighbours.mode == "fixed" or "neighbours" in stated,
            "sharing.lifetime": self.sharing.reuse != "none" or "sharing" in stated,
            "hardware.seed": replace(self.hardware, seed=0) != IDEAL or "hardware" in stated,
            "clustering.sensing_beams": probing,
        }
        return {key: _NEEDS[key] for key in given if not in_use.get(key, True)}

    def sites(self) -> Sites:
        if self.has_drops:
            return self.build_sites(range(self.seed, self.seed + self.seeds)), None
        site, changed = self.change.sites(self)
        return [site], changed

    def final_site(self) -> Site:
        """The first seed's, after any change."""
        if self.has_drops:
            return self.build_site(self.seed)
        site, changed = self.change.sites(self)
        return changed or site

    def plan(self, sites: list[Site], changed: Site | None) -> Plan:
        return Plan(
            sites[0],
            self.learner,
            self.measure,
            self.neighbours,
            self.clustering,
            self.beams,
            self.bits,
            self.seeds,
            self.seed,
            self.probe_budget,
            None if changed is None else SiteChange(self.change.at, changed),
            self.air,
            self.readings,
            drops=sites if len(sites) > 1 else None,
        )


register(TrainConfig, "train")
