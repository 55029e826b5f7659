"""The `change` group: what happens to the site in mid-run. See docs/learners.md."""

from dataclasses import dataclass, replace

from jaxbeam.cli.schemas import register
from jaxbeam.cli.site_config import SiteConfig
from jaxbeam.errors import InputError, check_range
from jaxbeam.sites.file import FileSite
from jaxbeam.sites.site import Site
from jaxbeam.sites.street import Street


@dataclass(frozen=True)
class NoChange:
    """Every other option also has `at`, in probes a beam."""

    def sites(self, config: SiteConfig) -> tuple[Site, Site | None]:
        """The site at the start, and after the change."""
        return config.build_site(), None


@dataclass(frozen=True)
class Turn:
    """One BS's array turns about the vertical."""

    at: int = 1000
    bs: int = 1  # counted from 0
    degrees: float = 20.0

    def sites(self, config: SiteConfig) -> tuple[Site, Site]:
        check_range("change.degrees", self.degrees, -360, 360)
        source = config.site
        if not hasattr(source, "rotations_deg"):
            raise InputError(
                "change=turn needs rays, and a site file holds finished channels: "
                "save the turned site, and use change=file change.path=FILE"
            )
        before = config.build_site()
        check_range("change.bs", self.bs, 0, before.bs - 1)
        assert before.bs_azimuths is not None
        azimuths = before.bs_azimuths.tolist()
        azimuths[self.bs] += self.degrees
        if isinstance(source, Street):  # its offsets are in the azimuths already
            source = replace(source, turn_deg=0.0, misalignment_deg=0.0)
        source = replace(source, rotations_deg=[(angle + 180) % 360 - 180 for angle in azimuths])
        return before, replace(config, site=source).build_site()


@dataclass(frozen=True)
class SwitchOn:
    """One BS joins the others, with beams that it learned while it neither heard nor was heard."""

    at: int = 1000
    bs: int = 1

    def sites(self, config: SiteConfig) -> tuple[Site, Site]:
        after = config.build_site()
        check_range("change.bs", self.bs, 0, after.bs - 1)
        links = after.bs_channels.copy()
        links[self.bs] = links[:, self.bs] = 0
        return replace(after, bs_channels=links, link_paths=None), after


@dataclass(frozen=True)
class ToFile:
    """The site becomes that of a site file with the same BSs, users and antennas."""

    at: int = 1000
    path: str | None = None

    def sites(self, config: SiteConfig) -> tuple[Site, Site]:
        if self.path is None:
            raise InputError("change=file needs change.path=FILE")
        after = FileSite(self.path).build()  # first, as the other site may take minutes to trace
        return config.build_site(), after


register(NoChange, "none", group="change")
register(Turn, "turn", group="change")
register(SwitchOn, "switch_on", group="change")
register(ToFile, "file", group="change")
