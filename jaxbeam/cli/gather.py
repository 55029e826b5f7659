"""`jaxbeam gather`: collect a sweep's run folders into one table and plot."""

import logging
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from omegaconf import DictConfig

from jaxbeam.cli.resuming import GROUPS, INCIDENTAL, SWEEP_RECORD, flatten, root_of, split_override
from jaxbeam.cli.schemas import register, to_settings
from jaxbeam.errors import InputError
from jaxbeam.reporting.run_folder import RunFolder
from jaxbeam.reporting.style import save_figure
from jaxbeam.reporting.sweeps import SweptRun, figures_of, plot_sweep, sweep_rows, sweep_table
from jaxbeam.reporting.tables import write_csv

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
    if absent := [str(n) for n in range(_job_count(root)) if not RunFolder(root / str(n)).started]:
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
    return [
        SweptRun(folder.path, {key: _text(values.get(key)) for key in varying}, folder.metrics())
        for folder, values in zip(folders, settings, strict=True)
    ]


def _other_differences(settings: list[dict[str, Any]], varying: list[str]) -> list[str]:
    """As when a default changed between two jobs. A swept group brings its own settings."""
    shared = (key for key in settings[0] if all(key in each for each in settings))
    differing = [key for key in shared if len({_text(each[key]) for each in settings}) > 1]
    kept_groups = set(GROUPS) - set(differing)
    return [key for key in differing if root_of(key) in kept_groups and key not in varying]


def _job_count(root: Path) -> int:
    """Of the sweep that Hydra recorded there; 0 if its jobs are not a numbered grid."""
    try:
        hydra = yaml.safe_load((root / SWEEP_RECORD).read_bytes())["hydra"]
        presets = (f"{key}={values}" for key, values in (hydra["sweeper"]["params"] or {}).items())
        overrides = OverridesParser.create().parse_overrides(
            [*presets, *hydra["overrides"]["task"]]
        )
        sizes = {
            o.get_key_element(): len([*o.sweep_string_iterator()]) if o.is_sweep_override() else 1
            for o in overrides
        }
        return math.prod(sizes.values()) if hydra["sweep"]["subdir"] == "${hydra.job.num}" else 0
    except (OSError, KeyError, TypeError, yaml.YAMLError, HydraException):
        return 0


def _text(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)
