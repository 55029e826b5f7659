"""`jaxbeam evaluate`: score a saved codebook on a site."""

from dataclasses import dataclass
from pathlib import Path

from omegaconf import DictConfig

from jaxbeam.cli.schemas import register, to_settings
from jaxbeam.cli.site_config import SiteConfig
from jaxbeam.codebook import load_codebook
from jaxbeam.errors import InputError
from jaxbeam.evaluation.baselines import score_baselines
from jaxbeam.evaluation.metrics import Scorer, weights_for
from jaxbeam.files import write_json
from jaxbeam.reporting.run_folder import RunFolder
from jaxbeam.reporting.run_plots import write_run_plots
from jaxbeam.reporting.summary import score_summary
from jaxbeam.reporting.tables import score_table


@dataclass
class EvaluateConfig(SiteConfig):
    codebook: str | None = None  # a codebook file or a run folder
    known_channel: bool = False  # add the centralized yardstick to the table
    out: str | None = None  # a folder for metrics.json and plots


register(EvaluateConfig, "evaluate")


def run(config: DictConfig) -> None:
    settings: EvaluateConfig = to_settings(config)
    if settings.codebook is None:
        raise InputError("evaluate needs codebook=FILE or codebook=RUN_FOLDER")
    source = Path(settings.codebook).expanduser()
    codebook = load_codebook(source / "codebook.npz" if source.is_dir() else source)
    folder = None if settings.out is None else RunFolder(settings.out)
    if folder is not None and folder.finished:
        raise InputError(f"{folder.path} already holds metrics.json: choose another `out`")
    site = settings.build_site()
    scorer, weights = Scorer(site), weights_for(site, codebook)
    scores, beams = scorer.score(weights), weights.shape[2]
    others = score_baselines(scorer, beams, codebook.bits)
    if settings.known_channel:
        from jaxbeam.evaluation.known_channel import known_channel_search

        yardstick = known_channel_search(site, beams, codebook.bits)
        others["known_channel_yardstick"] = scorer.score(yardstick.weights)
    print(score_table({"codebook": scores, **others}))
    if folder is not None:
        metrics = score_summary(scores, others)
        write_json(folder.path / "metrics.json", metrics)
        write_run_plots(folder.plots, scorer, weights[0], codebook.bits, metrics)
