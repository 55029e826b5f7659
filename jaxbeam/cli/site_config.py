"""The settings that choose a site, shared by every command that needs one."""

from dataclasses import dataclass
from typing import Any

from omegaconf import MISSING

from jaxbeam.cli.schemas import register
from jaxbeam.errors import check_range
from jaxbeam.sites.file import FileSite
from jaxbeam.sites.site import Site
from jaxbeam.sites.street import Street

register(Street, "street", group="site")
register(FileSite, "file", group="site")


@dataclass
class SiteConfig:
    site: Any = MISSING  # a SiteSource
    bs: int | None = None  # None: what the source holds, or its default
    antennas: int | None = None

    def build_site(self) -> Site:
        for name in ("bs", "antennas"):
            if getattr(self, name) is not None:
                check_range(name, getattr(self, name), 1)
        return self.site.build(self.bs, self.antennas)
