"""`site=file`: a site read from the user's own arrays."""

from dataclasses import dataclass

from jaxbeam.errors import InputError
from jaxbeam.sites.site import Site, check_sizes
from jaxbeam.sites.storage import load_site


@dataclass(frozen=True)
class FileSite:
    path: str | None = None

    def build(self, bs: int | None = None, antennas: int | None = None) -> Site:
        if self.path is None:
            raise InputError("site=file needs site.path=FILE")
        site = load_site(self.path)
        check_sizes(site, bs, antennas, self.path)
        return site
