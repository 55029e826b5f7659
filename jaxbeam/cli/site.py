"""`jaxbeam site`: describe any source's site, and save it in the site format with its layout."""

import logging
from dataclasses import dataclass
from pathlib import Path

from omegaconf import DictConfig

from jaxbeam.cli.schemas import register, to_settings
from jaxbeam.cli.site_config import SiteConfig
from jaxbeam.errors import InputError
from jaxbeam.reporting.layout import plot_layout
from jaxbeam.reporting.style import save_figure
from jaxbeam.sites.storage import save_site
from jaxbeam.sites.summary import describe

_log = logging.getLogger("jaxbeam")


@dataclass
class ConvertConfig(SiteConfig):
    out: str | None = None  # X.npz, with the layout in X.png; by default nothing is written
    overwrite: bool = False
    seed: int = 0  # the drop of a random source


register(ConvertConfig, "site")


def run(config: DictConfig) -> None:
    settings: ConvertConfig = to_settings(config)
    outputs = [] if settings.out is None else _outputs(settings.out, settings.overwrite)
    if settings.seed and not settings.has_drops:
        advice = ": site.seed chooses its draw" * hasattr(settings.site, "seed")
        _log.warning("This site is the same for every `seed`%s.", advice)
    site = settings.build_site(settings.seed)
    print(describe(site))
    if outputs:
        save_site(site, outputs[0])
        save_figure(plot_layout(site), outputs[1].with_suffix(""), formats=["png"])
        print(f"Wrote {outputs[0]} and {outputs[1]}")


def _outputs(out: str, overwrite: bool) -> list[Path]:
    file = Path(out).expanduser()
    if file.suffix != ".npz":
        raise InputError(f"out must end in .npz, not {out!r}")
    outputs = [file, file.with_suffix(".png")]
    for output in outputs:
        if output.exists() and not overwrite:
            raise InputError(f"{output} exists: choose another out, or add overwrite=true")
    return outputs
