"""`jaxbeam gather`: collect a sweep's run folders into one table and plot."""

import filecmp
import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from jaxbeam.cli.grid import job_count
from jaxbeam.cli.resuming import GROUPS, INCIDENTAL, RECORDS, flatten, root_of, split_override
from jaxbeam.cli.schemas import register, to_settings
from jaxbeam.errors import InputError
from jaxbeam.reporting.run_folder import RunFolder
from jaxbeam.reporting.style import save_figure
from jaxbeam.reporting.sweeps import SweptRun, figures_of, plot_sweep, sweep_rows, sweep_table
from jaxbeam.reporting.tables import write_csv
from jaxbeam.sites.site import same_channels

_OF_THE_SITE = ("site", "bs", "antennas", "hardware", "link", "change")
_log = logging.getLogger("jaxbeam")


@dataclass
class GatherConfig:
    runs: str | None = None  # a folder whose subfolders are runs
    out: str | None = None  # None: that folder


register(GatherConfig, "gather")


def run(config: DictConfig) -> None:
    settings: GatherConfig = to_settings(config)
    if settings.runs is None:
        raise InputError("gather needs runs=FOLDER, the `out` of a sweep")
    runs = read_sweep(Path(settings.runs).expanduser())
    out = Path(settings.out or settings.runs).expanduser()
    write_csv(out / "sweep.csv", sweep_rows(runs))
    save_figure(plot_sweep(runs, figures_of(runs)), out / "sweep")
    print(f"{sweep_table(runs)}\nWrote sweep.csv, sweep.png and sweep.pdf in {out}")


def read_sweep(root: Path) -> list[SweptRun]:
    """The finished runs directly under `root`, in the order of their job numbers."""
    paths = sorted(root.glob("*/config.yaml"), key=lambda p: (len(p.parent.name), p))
    folders = [RunFolder(path.parent) for path in paths]
    if unfinished := [folder.path.name for folder in folders if not folder.finished]:
        _log.warning("Left out unfinished runs: %s", ", ".join(unfinished))
    if absent := [str(n) for n in range(job_count(root)) if not RunFolder(root / str(n)).started]:
        _log.warning("These jobs of the sweep failed or never began: %s", ", ".join(absent))
    folders = [folder for folder in folders if folder.finished]
    if not folders:
        raise InputError(f"{root} has no finished run among its subfolders")
    configs = [folder.config() for folder in folders]
    settings = [flatten(config) | config["choices"] for config in configs]
    overridden = dict.fromkeys(split_override(o)[0] for c in configs for o in c["overrides"])
    varying = [
        key
        for key in overridden
        if root_of(key) not in INCIDENTAL and len({_text(s.get(key)) for s in settings}) > 1
    ]
    if hidden := _other_differences(settings, varying):
        _log.warning("These runs also differ in %s.", ", ".join(hidden))
    _warn_of_changed_sites(folders, configs)
    _warn_of_twins(folders, settings)
    return [
        SweptRun(folder.path, {key: _text(values.get(key)) for key in varying}, folder.metrics())
        for folder, values in zip(folders, settings, strict=True)
    ]


def _other_differences(settings: list[dict[str, Any]], varying: list[str]) -> list[str]:
    """As when a default depends on a swept setting. A group brings its own settings."""
    shared = (key for key in settings[0] if all(key in each for each in settings))
    differing = [key for key in shared if len({_text(each[key]) for each in settings}) > 1]
    unnamed = {*INCIDENTAL, *RECORDS, "choices", "drops", *set(GROUPS).intersection(differing)}
    named = (key for key in differing if key in GROUPS or root_of(key) not in unnamed)
    return [key for key in named if key not in varying]


def _warn_of_twins(folders: list[RunFolder], settings: list[dict[str, Any]]) -> None:
    """As when a resumed sweep raised one job's budget to another's."""
    first: dict[str, RunFolder] = {}
    for folder, values in zip(folders, settings, strict=True):
        own = {k: v for k, v in values.items() if root_of(k) not in (*INCIDENTAL, *RECORDS)}
        if (other := first.setdefault(repr(sorted(own.items())), folder)) is not folder:
            _log.warning(
                "Runs %s and %s have the same settings.", other.path.name, folder.path.name
            )


def _warn_of_changed_sites(folders: list[RunFolder], configs: list[dict[str, Any]]) -> None:
    """As when a site's file was replaced before the sweep was resumed."""
    first: dict[str, RunFolder] = {}
    for folder, config in zip(folders, configs, strict=True):
        if config.get("drops") or not (file := folder.path / "site.npz").is_file():
            continue
        other = first.setdefault(repr([config.get(key) for key in _OF_THE_SITE]), folder)
        unlike = not filecmp.cmp(file, other.path / "site.npz", shallow=False)
        if unlike and not same_channels(folder.site(), other.site()):
            _log.warning(
                "Runs %s and %s have the same settings of the site, but other channels.",
                *(other.path.name, folder.path.name),
            )


def _text(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)
