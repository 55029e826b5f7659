"""The `change` group: what happens to the site in mid-run. See docs/learners.md."""

import logging
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxbeam.cli.numbering import numbering_of_site
from jaxbeam.cli.schemas import register
from jaxbeam.cli.site_config import SiteConfig
from jaxbeam.errors import InputError, check_range
from jaxbeam.formats.arrays import SUFFIXES, split_reference
from jaxbeam.sites.changes import isolated, turned
from jaxbeam.sites.file import FileSite
from jaxbeam.sites.hardware import with_element_gains
from jaxbeam.sites.settings import as_list
from jaxbeam.sites.site import Site
from jaxbeam.sites.storage import load_site

_log = logging.getLogger("jaxbeam")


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
        before = config.build_site()
        check_range("change.bs", self.bs, 0, before.bs - 1)
        return before, turned(before, self.bs, self.degrees)


@dataclass(frozen=True)
class SwitchOn:
    """One BS joins the others, with beams that it learned while it neither heard nor was heard."""

    at: int = 1000
    bs: int = 1

    def sites(self, config: SiteConfig) -> tuple[Site, Site]:
        after = config.build_site()
        check_range("change.bs", self.bs, 0, after.bs - 1)
        return isolated(after, self.bs), after


@dataclass(frozen=True)
class ToFile:
    """The site becomes that of a site file with the same BSs, users and antennas."""

    at: int = 1000
    path: str | None = None

    def sites(self, config: SiteConfig) -> tuple[Site, Site]:
        if self.path is None:
            raise InputError("change=file needs change.path=FILE")
        after = _read(self.path, config)  # first, as the other site may take minutes to trace
        hardware = config.hardware
        if hardware.position_error or hardware.response is not None:
            _log.warning("%s keeps its own element positions and responses.", self.path)
        before = config.build_site()
        _warn_of_other_conventions(self.path, before, after, vars(config.site))
        errors = before.element_gains
        if errors is None or errors.shape != (after.bs, after.antennas):
            return before, after  # other sizes are refused later
        if after.element_gains is None:
            return before, with_element_gains(after, errors)
        if not np.allclose(after.element_gains, errors, atol=1e-5):
            _log.warning("%s has other errors of its elements than the run begins with.", self.path)
        return before, after


def _warn_of_other_conventions(
    path: str, before: Site, after: Site, declared: dict[str, Any]
) -> None:
    """What a file does not state is inferred, and may come out otherwise for the second one."""
    if abs(rise := 10 * np.log10(after.noise_power / before.noise_power)) > 0.1:
        _log.warning(
            f"With {path}, the noise power changes by {rise:+.1f} dB. If the levels should stay, "
            "give both files a noise_power, or set site.noise_power and site.link_gain_db."
        )
    if after.transmit_conjugate != before.transmit_conjugate:
        _log.warning(
            f"With {path}, transmit_conjugate becomes {after.transmit_conjugate}. If it should "
            "stay, store it in both files, or set site.transmit_conjugate."
        )
    first, second = numbering_of_site(before, declared), numbering_of_site(after, {})
    if first and second and first.differs_from(second):
        _log.warning(
            f"By their positions, the antennas in {path} are numbered {second}, and the "
            f"first site's {first}. Each beam will point elsewhere after the change."
        )


def _read(path: str, config: SiteConfig) -> Site:
    """A site file as it is stored. Plain arrays state less, and are read as the first site was."""
    source = replace(config.site if isinstance(config.site, FileSite) else FileSite(), path=path)
    with suppress(InputError):
        stored = load_site(path)
        if source != FileSite(path):
            _log.warning("%s is a site file, and is used without the run's site.*.", path)
        return stored
    named = map(str, as_list(source.users) + as_list(source.links))
    if any(split_reference(name)[0].suffix.lower() in SUFFIXES for name in named):
        source = replace(source, users=None, links=None)  # only variables' names carry over
    with suppress(InputError):
        return source.build(config.bs, config.antennas, link=config.link)
    site = FileSite(path).build()
    _log.warning("%s does not fit the run's site.* and link.*, and is read without them.", path)
    return site


register(NoChange, "none", group="change")
register(Turn, "turn", group="change")
register(SwitchOn, "switch_on", group="change")
register(ToFile, "file", group="change")
