"""What every source of sites offers."""

from typing import Protocol

from jaxbeam.sites.hardware import Hardware
from jaxbeam.sites.link_budget import LinkBudget
from jaxbeam.sites.settings import Antennas
from jaxbeam.sites.site import Site


class SiteSource(Protocol):
    """The settings of one source of sites: a frozen dataclass whose fields are `site.*`.

    A source of random sites has `random_drops = True`, and its `build` also takes a `seed`.
    """

    def build(
        self,
        bs: int | None = None,
        antennas: Antennas = None,
        hardware: Hardware = ...,
        link: LinkBudget = ...,
    ) -> Site:
        """The site. None leaves a size to the source."""
        ...
