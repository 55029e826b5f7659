"""The sites, air and hardware on which a finished run's seeds are scored."""

from dataclasses import dataclass
from functools import cached_property

from jaxbeam.air.settings import Air
from jaxbeam.air.shifters import Shifters
from jaxbeam.cli.site_config import SiteConfig
from jaxbeam.errors import InputError
from jaxbeam.reporting.run_folder import RunFolder
from jaxbeam.sites.geometric import Geometric
from jaxbeam.sites.hardware import Hardware
from jaxbeam.sites.link_budget import LinkBudget
from jaxbeam.sites.site import Site


@dataclass(frozen=True)
class RunSetting:
    folder: RunFolder
    seeds: range
    air: Air
    shifters: Shifters | None
    drops: SiteConfig | None  # only the first is stored, and this draws them all again

    @classmethod
    def of(cls, folder: RunFolder) -> "RunSetting":
        config, drops = folder.config(), None
        try:
            if config.get("drops"):
                hardware, link = Hardware(**config["hardware"]), LinkBudget(**config["link"])
                source = Geometric(**config["site"])
                drops = SiteConfig(source, config["bs"], config["antennas"], hardware, link)
            seeds = range(config["seed"], config["seed"] + config["seeds"])
            return cls(folder, seeds, Air(**config["air"]), folder.shifters(), drops)
        except (KeyError, TypeError) as error:
            raise InputError(f"{folder.path / 'config.yaml'} is damaged ({error})") from None

    @cached_property
    def sites(self) -> list[Site]:
        """One for all seeds, or one for each."""
        return self.drops.build_sites(self.seeds) if self.drops else [self.folder.site()]
