"""`jaxbeam evaluate`: score a saved codebook on a site."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import jax
import numpy as np
from hydra.core.hydra_config import HydraConfig
from omegaconf import MISSING, DictConfig

import jaxbeam.cli.air_config  # noqa: F401 (registers the `measure` and `air` groups)
from jaxbeam.air.settings import Air, changed_air
from jaxbeam.air.shifters import Shifters, shifters_of_seeds
from jaxbeam.cli.numbering import folder_of, numbering_of_runs, numbering_of_site, rows_to_use
from jaxbeam.cli.resuming import root_of, split_override
from jaxbeam.cli.run_sites import RunSetting
from jaxbeam.cli.schemas import register, to_settings
from jaxbeam.cli.site_config import SiteConfig
from jaxbeam.codebook import Codebook, codebook_file
from jaxbeam.errors import InputError
from jaxbeam.evaluation.baselines import score_baselines
from jaxbeam.evaluation.metrics import score_seeds, scorers_for, weights_for
from jaxbeam.evaluation.yardstick import search_each, suits_air
from jaxbeam.files import existing_file, write_json
from jaxbeam.formats.arrays import split_reference
from jaxbeam.formats.codebooks import import_codebook, renumbering
from jaxbeam.reporting.per_bs import network_table, write_per_bs
from jaxbeam.reporting.run_folder import RunFolder
from jaxbeam.reporting.run_plots import write_run_plots
from jaxbeam.reporting.summary import score_summary
from jaxbeam.reporting.tables import score_table
from jaxbeam.sites.file import FileSite
from jaxbeam.sites.settings import as_list
from jaxbeam.sites.site import Site, antennas_of, antennas_of_each
from jaxbeam.sizes import check_settings

BASELINE_BITS = 3  # beside a codebook that is not quantized
_SCORED_AIR = (
    *("wideband", "bandwidth_mhz", "tones", "traffic", "activity"),
    *("shifters", "phase_error_deg", "gain_error_db"),
)
_log = logging.getLogger("jaxbeam")


@dataclass
class EvaluateConfig(SiteConfig):
    codebook: Any = None  # a run folder or a file, or a list with one for each BS
    bits: int | None = None  # for bare codes, or to round other beams to
    beams_in: str | None = None  # rows or columns
    known_channel: bool = False  # add the centralized yardstick to the table
    out: str | None = None  # a folder for metrics.json and plots
    beam_sheets: bool | None = None  # a plot of each BS's beams; by default for up to 8 BSs
    element_order: str | None = None  # of the codebook; by default its run's, or the site's
    rows: Any = None  # of the planar arrays; by default the site's
    measure: Any = MISSING
    air: Any = MISSING
    seed: int | None = None  # the codebook's first, for drops and shifters; by default its run's


register(EvaluateConfig, "evaluate")


def run(config: DictConfig) -> None:
    settings: EvaluateConfig = to_settings(config)
    if not settings.codebook:
        raise InputError("evaluate needs codebook=FILE or codebook=RUN_FOLDER")
    sources = as_list(settings.codebook)
    paths = [split_reference(str(source))[0] for source in sources]
    for path in paths:  # before the site, which can take minutes to trace
        existing_file(codebook_file(path))
    folder = None if settings.out is None else RunFolder(settings.out)
    if folder is not None and (folder.started or folder.finished):
        held = "metrics.json" if folder.finished else "an unfinished run"
        raise InputError(f"{folder.path} already holds {held}: choose another `out`")
    home = folder_of(paths[0])
    run = RunSetting.of(home) if home.started and paths[0].is_dir() else None
    if home.started and run is None:
        print("A file does not bring its run's site, air and seeds. The run's folder does.")
    first_seed = (run.seeds[0] if run else 0) if settings.seed is None else settings.seed
    settings = _with_run_site(settings, home.path if run else paths[0], run)
    site = settings.build_site(first_seed)
    orders, antennas = _orders(settings, paths, site), antennas_of(site)
    codebook = import_codebook(sources, settings.bits, settings.beams_in, antennas, **orders)
    bits = codebook.bits if isinstance(codebook, Codebook) else BASELINE_BITS
    weights, air = weights_for(site, codebook), _air(settings, run)
    given = codebook.phase_index if isinstance(codebook, Codebook) else codebook
    if site.bs > 1 and given.shape[1] == 1:
        print(f"The codebook is one BS's, and is used at all {site.bs}.")
    seeds, beams = range(first_seed, first_seed + len(weights)), weights.shape[2]
    check_settings(beams, bits, len(seeds), first_seed, None)
    sites = settings.build_sites(seeds, site) if settings.has_drops else [site]
    shifters = _shifters(run, air, seeds, site, bits, settings.seed is not None)
    if shifters and orders and home.started:
        shifters = _renumbered(shifters, site, orders)
    scorers = scorers_for(sites, len(seeds), air, shifters)
    scores, others = score_seeds(scorers, weights), score_baselines(scorers, beams, bits)
    if settings.known_channel and suits_air(air):
        yardstick = search_each(sites, beams, bits).weights
        others["known_channel_yardstick"] = score_seeds(scorers[: len(sites)], yardstick)
    print(network_table(scores, others) + score_table({"codebook": scores, **others}))
    if folder is not None:
        metrics = score_summary(scores, others)
        write_json(folder.path / "metrics.json", metrics)
        write_per_bs(folder.path, scores, others)
        write_run_plots(folder.plots, scorers[0], weights[0], bits, metrics, settings.beam_sheets)


def _orders(settings: EvaluateConfig, paths: list[Path], site: Site) -> dict[str, Any]:
    """What `import_codebook` needs to number the antennas as the site does. Empty if they are."""
    order, source = settings.element_order, vars(settings.site)
    saved = folder_of(paths[0]).path / "site.npz"
    on_own_site = _names_file(settings.site, saved) and source["rows"] == 1
    if on_own_site and order is None and len(paths) == 1:
        return {}  # without reading that site again
    trained = numbering_of_runs(paths)
    known = (trained if on_own_site else None) or numbering_of_site(site, source)
    site_order = known.order if known else source.get("element_order", "along_rows")
    if order is None and trained and known and trained.differs_from(known):
        if trained.has_rows_of(known):
            order = trained.order
            print(f"The run's antennas are renumbered from {order} to the site's {site_order}.")
        else:
            _log.warning("The run's antennas are numbered %s, and the site's %s.", trained, known)
    if order in (None, site_order):
        return {}
    rows = rows_to_use(settings.rows, known)
    return {"element_order": order, "site_order": site_order, "rows": rows}


def _renumbered(shifters: Shifters, site: Site, orders: dict[str, Any]) -> Shifters:
    """Each antenna keeps the errors that its beams were learned with."""
    numbers = renumbering(antennas_of_each(site), **orders).swapaxes(2, 3)
    return jax.tree.map(lambda table: np.take_along_axis(table, numbers, axis=2), shifters)


def _shifters(
    run: RunSetting | None, air: Air, seeds: range, site: Site, bits: int, seed_given: bool
) -> Shifters | None:
    """The run's own where they fit, and otherwise those that these seeds draw."""
    if run and run.shifters and air.shifters:
        if np.shape(run.shifters.receiving)[1:] != (site.bs, site.antennas, 2**bits):
            print("The run's shifters have other sizes or bits, so their errors are drawn afresh.")
        elif (run.air, run.seeds) == (air, seeds):
            return run.shifters
    elif air.shifters and run is None and not seed_given:
        print("With the shifters' errors of seed 0. For those of another run, give its seed=S.")
    return shifters_of_seeds(seeds, air, site.bs, site.antennas, bits)


def _with_run_site(
    settings: EvaluateConfig, source: Path, run: RunSetting | None
) -> EvaluateConfig:
    """A run folder is scored on its own site, unless an override names or changes the site."""
    saved, changed = source / "site.npz", set(map(root_of, _overridden()))
    if "site" in changed:
        if run and not _names_file(settings.site, saved):
            _name_what_is_left_out(settings, run)
        elif run and run.drops and len(run.seeds) > 1:
            _log.warning("%s is only the first seed's drop. Leave out `site` for them all.", saved)
        return settings
    if not saved.is_file():
        print(f"On the default site={_chosen_site()}")
        return settings
    if run and run.drops:
        moved = settings.seed not in (None, run.seeds[0])
        print(f"On the drops from seed {settings.seed}" if moved else "On the run's own drops")
        own = {name: value for name, value in vars(run.drops).items() if name not in changed}
        for name in {"hardware", "link"} - {*_overridden()}:
            own[name] = replace(getattr(run.drops, name), **_changes(settings, name))
        return replace(settings, **own)
    if settings.link.is_set:
        raise InputError(
            "link.* cannot change a run's saved site, which already has its levels. Either give "
            "site=NAME and the run's other settings of the site, or use site.noise_power and "
            f"site.link_gain_db after site=file site.path={saved}"
        )
    print(f"On the run's own site, {saved}")
    return replace(settings, site=FileSite(str(saved)))


def _names_file(site: Any, file: Path) -> bool:
    path = site.path if isinstance(site, FileSite) else None
    return path is not None and Path(path).expanduser().resolve() == file.resolve()


def _name_what_is_left_out(settings: EvaluateConfig, run: RunSetting) -> None:
    config, given = run.folder.config(), _overridden()
    roots = ["hardware", "link", "change"]
    if not isinstance(settings.site, FileSite):  # which has sizes of its own
        roots += ["bs", "antennas"]
    if "site" not in given or _chosen_site() == config["choices"]["site"]:
        roots += ["site"]
    of_run = (override for override in config["overrides"] if root_of(override) in roots)
    if left_out := [override for override in of_run if split_override(override)[0] not in given]:
        _log.warning("The site is built afresh, without the run's %s.", " ".join(left_out))


def _air(settings: EvaluateConfig, run: RunSetting | None) -> Air:
    """A run's own air with any `air.*` overrides, unless `air=` names another."""
    air = settings.air
    if run and "air" not in _overridden():
        air = changed_air(run.air, _changes(settings, "air"))
    air.validate()
    settings_given = (key for key in _overridden() if key.startswith(("air.", "measure")))
    if idle := [key for key in settings_given if key.removeprefix("air.") not in _SCORED_AIR]:
        _log.warning("Scores take no readings, so they do not depend on %s.", ", ".join(idle))
    return air


def _changes(settings: EvaluateConfig, group: str) -> dict[str, Any]:
    """The settings of this group that the command gives."""
    names = [key.partition(".")[2] for key in _overridden() if key.startswith(f"{group}.")]
    return {name: getattr(getattr(settings, group), name) for name in names}


def _chosen_site() -> str:
    return str(HydraConfig.get().runtime.choices["site"])


def _overridden() -> list[str]:
    return [split_override(override)[0] for override in HydraConfig.get().overrides.task]
