"""The settings that choose a site, shared by every command that needs one."""

from dataclasses import dataclass, field
from typing import Any

from omegaconf import MISSING

from jaxbeam.cli.schemas import register
from jaxbeam.errors import check_range
from jaxbeam.sites.deepmimo.source import DeepMimoSite
from jaxbeam.sites.file import FileSite
from jaxbeam.sites.hardware import Hardware
from jaxbeam.sites.link_budget import LinkBudget
from jaxbeam.sites.sionna.source import SionnaSite
from jaxbeam.sites.site import Site
from jaxbeam.sites.street import Street

register(Street, "street", group="site")
register(FileSite, "file", group="site")
register(DeepMimoSite, "deepmimo", group="site")
register(SionnaSite, "sionna", group="site")


@dataclass
class SiteConfig:
    site: Any = MISSING  # a SiteSource
    bs: int | None = None  # None: what the source holds, or its default
    antennas: int | None = None
    hardware: Hardware = field(default_factory=Hardware)
    link: LinkBudget = field(default_factory=LinkBudget)

    def build_site(self) -> Site:
        for name in ("bs", "antennas"):
            if getattr(self, name) is not None:
                check_range(name, getattr(self, name), 1)
        return self.site.build(self.bs, self.antennas, self.hardware, self.link)
