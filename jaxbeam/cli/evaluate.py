"""`jaxbeam evaluate`: score a saved codebook on a site."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from jaxbeam.cli.resuming import root_of
from jaxbeam.cli.schemas import register, to_settings
from jaxbeam.cli.site_config import SiteConfig
from jaxbeam.codebook import Codebook
from jaxbeam.errors import InputError
from jaxbeam.evaluation.baselines import score_baselines
from jaxbeam.evaluation.metrics import Scorer, weights_for
from jaxbeam.files import existing_file, write_json
from jaxbeam.formats.arrays import split_reference
from jaxbeam.formats.codebook_readers import Weights
from jaxbeam.formats.codebooks import import_codebook
from jaxbeam.reporting.run_folder import RunFolder
from jaxbeam.reporting.run_plots import write_run_plots
from jaxbeam.reporting.summary import score_summary
from jaxbeam.reporting.tables import score_table
from jaxbeam.sites.file import FileSite
from jaxbeam.sites.site import Site

BASELINE_BITS = 3  # beside a codebook that is not quantized


@dataclass
class EvaluateConfig(SiteConfig):
    codebook: Any = None  # a run folder or a file, or a list with one for each BS
    bits: int | None = None  # for bare codes, or to round other beams to
    beams_in: str | None = None  # rows or columns
    known_channel: bool = False  # add the centralized yardstick to the table
    out: str | None = None  # a folder for metrics.json and plots
    element_order: str = "along_rows"  # of the codebook, where it is not the site's
    rows: Any = None  # of the planar arrays; by default site.rows


register(EvaluateConfig, "evaluate")


def run(config: DictConfig) -> None:
    settings: EvaluateConfig = to_settings(config)
    if not settings.codebook:
        raise InputError("evaluate needs codebook=FILE or codebook=RUN_FOLDER")
    sources = settings.codebook if isinstance(settings.codebook, list) else [settings.codebook]
    paths = [split_reference(str(source))[0] for source in sources]
    for path in paths:  # before the site, which can take minutes to trace
        existing_file(path / "codebook.npz" if path.is_dir() else path)
    folder = None if settings.out is None else RunFolder(settings.out)
    if folder is not None and folder.finished:
        raise InputError(f"{folder.path} already holds metrics.json: choose another `out`")
    site = _with_run_site(settings, paths[0]).build_site()
    codebook = _read_codebook(settings, sources, site)
    bits = codebook.bits if isinstance(codebook, Codebook) else BASELINE_BITS
    scorer, weights = Scorer(site), weights_for(site, codebook)
    scores, beams = scorer.score(weights), weights.shape[2]
    others = score_baselines(scorer, beams, bits)
    if settings.known_channel:
        from jaxbeam.evaluation.known_channel import known_channel_search

        yardstick = known_channel_search(site, beams, bits)
        others["known_channel_yardstick"] = scorer.score(yardstick.weights)
    print(score_table({"codebook": scores, **others}))
    if folder is not None:
        metrics = score_summary(scores, others)
        write_json(folder.path / "metrics.json", metrics)
        write_run_plots(folder.plots, scorer, weights[0], bits, metrics)


def _read_codebook(settings: EvaluateConfig, sources: list[Any], site: Site) -> Codebook | Weights:
    """The codebook, with its antennas numbered as the site's are."""
    order, rows = settings.element_order, settings.rows
    site_order = getattr(settings.site, "element_order", "along_rows")
    if order == site_order:
        order = "along_rows"
    elif "along_rows" not in (order, site_order):
        raise InputError(f"element_order={order} contradicts site.element_order={site_order}")
    if rows is None and order != "along_rows" and getattr(settings.site, "rows", 1) != 1:
        rows = settings.site.rows
    antennas = site.antennas if site.antenna_counts is None else site.antenna_counts.tolist()
    return import_codebook(
        sources, settings.bits, settings.beams_in, antennas, element_order=order, rows=rows
    )


def _with_run_site(settings: EvaluateConfig, source: Path) -> EvaluateConfig:
    """A run folder is scored on its own site, unless an override names or changes the site."""
    overridden = map(root_of, HydraConfig.get().overrides.task)
    if not (source / "site.npz").is_file() or "site" in overridden:
        return settings
    print(f"On the run's own site, {source / 'site.npz'}")
    return replace(settings, site=FileSite(str(source / "site.npz")))
