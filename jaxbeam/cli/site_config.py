"""The settings that choose a site, shared by every command that needs one."""

from dataclasses import dataclass, field
from typing import Any

import jax
from omegaconf import MISSING

from jaxbeam.cli.schemas import register
from jaxbeam.errors import check_range
from jaxbeam.memory import require_memory
from jaxbeam.sites.deepmimo.source import DeepMimoSite
from jaxbeam.sites.file import FileSite
from jaxbeam.sites.geometric import Geometric
from jaxbeam.sites.hardware import Hardware
from jaxbeam.sites.link_budget import LinkBudget
from jaxbeam.sites.mounting import check_antennas
from jaxbeam.sites.sionna.source import SionnaSite
from jaxbeam.sites.sionna.urban import Urban
from jaxbeam.sites.site import Site
from jaxbeam.sites.street import Street

register(Street, "street", group="site")
register(Geometric, "geometric", group="site")
register(FileSite, "file", group="site")
register(DeepMimoSite, "deepmimo", group="site")
register(SionnaSite, "sionna", group="site")
register(Urban, "urban", group="site")


@dataclass
class SiteConfig:
    site: Any = MISSING  # a sites.source.SiteSource
    bs: int | None = None  # None: what the source holds, or its default
    antennas: Any = None  # one number, or one for each BS
    hardware: Hardware = field(default_factory=Hardware)
    link: LinkBudget = field(default_factory=LinkBudget)

    @property
    def has_drops(self) -> bool:
        """Whether each seed has a site of its own."""
        return getattr(self.site, "random_drops", False)

    def build_site(self, seed: int = 0) -> Site:
        """The site. `seed` chooses the drop of a random source, and means nothing to the others."""
        if self.bs is not None:
            check_range("bs", self.bs, 1)
        check_antennas(self.antennas)
        drop = {"seed": seed} if self.has_drops else {}
        return self.site.build(self.bs, self.antennas, self.hardware, self.link, **drop)

    def build_sites(self, seeds: range, first: Site | None = None) -> list[Site]:
        """Each seed's drop. `first` is the first seed's, if it has been built."""
        first = first or self.build_site(seeds[0])
        size = sum(getattr(leaf, "nbytes", 0) for leaf in jax.tree.leaves(vars(first)))
        require_memory(size * len(seeds), f"a run on {len(seeds):,} drops of the site")
        return [first, *map(self.build_site, seeds[1:])]
