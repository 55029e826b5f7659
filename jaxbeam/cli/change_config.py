"""The `change` group: what happens to the site in mid-run."""

from dataclasses import dataclass

from jaxbeam.cli.schemas import register
from jaxbeam.cli.site_config import SiteConfig
from jaxbeam.sites.site import Site


@dataclass(frozen=True)
class NoChange:
    """Every other option also has `at`, in probes a beam."""

    def sites(self, config: SiteConfig) -> tuple[Site, Site | None]:
        """The site at the start, and after the change."""
        return config.build_site(), None


register(NoChange, "none", group="change")
