"""The settings of `jaxbeam train`."""

from dataclasses import dataclass, field
from typing import Any

from omegaconf import MISSING

import jaxbeam.cli.change_config  # noqa: F401 (registers the `change` group)
from jaxbeam.cli.agents import build_learner
from jaxbeam.cli.schemas import register
from jaxbeam.cli.site_config import SiteConfig
from jaxbeam.clustering import Clustering
from jaxbeam.errors import check_choice
from jaxbeam.learners.protocol import Learner
from jaxbeam.learners.sharing import SharedInterference
from jaxbeam.measurement.neighbours import Neighbours
from jaxbeam.measurement.readings import Exact, Sampled
from jaxbeam.reporting.tracking import WandB
from jaxbeam.sites.site import Site
from jaxbeam.training.loop import Resources
from jaxbeam.training.plan import Plan, SiteChange, check_settings
from jaxbeam.training.runtime import Runtime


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
    agent: Any = MISSING
    measure: Any = MISSING
    change: Any = MISSING
    neighbours: Neighbours = field(default_factory=Neighbours)
    clustering: Clustering = field(default_factory=Clustering)
    sharing: Sharing = field(default_factory=Sharing)
    out: str = MISSING
    resume: bool = False
    plots: bool = True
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
    def budget(self) -> int:
        return self.learner.default_probes if self.probes is None else self.probes

    def validate(self) -> None:
        """Everything that can be checked before the site is built."""
        check_settings(self.beams, self.bits, self.seeds, self.seed, self.probes)
        parts = (self.learner, self.measure, self.neighbours, self.clustering)
        for part in (*parts, self.wandb, self.resources):
            part.validate()

    def plan(self, site: Site, changed: Site | None) -> Plan:
        return Plan(
            site,
            self.learner,
            self.measure,
            self.neighbours,
            self.clustering,
            self.beams,
            self.bits,
            self.seeds,
            self.seed,
            self.budget,
            None if changed is None else SiteChange(self.change.at, changed),
        )


register(TrainConfig, "train")
register(Exact, "exact", group="measure")
register(Sampled, "sampled", group="measure")
