"""The jobs of a sweep, which Hydra numbers with the last swept setting changing fastest."""

import math
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any

import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from jaxbeam.cli.resuming import INCIDENTAL, SWEEP_RECORD, root_of, split_override
from jaxbeam.errors import InputError
from jaxbeam.reporting.run_folder import RunFolder

_MAY_CHANGE = (*INCIDENTAL, "probes", "readings")


def job_count(root: Path) -> int:
    """Of the sweep that Hydra recorded there; 0 if its jobs are not a numbered grid."""
    record = _record(root)
    return math.prod(map(len, axes_of([*record[0], *record[1]]).values())) if record else 0


def check_places(root: Path, overrides: Sequence[str]) -> None:
    """Refuse a sweep that would give the folder of an earlier job to other settings."""
    record = _record(root)
    presets = record[0] if record and "sweep" in map(root_of, overrides) else []
    axes = axes_of([*presets, *overrides])
    swept = [key for key in axes if len(axes[key]) > 1 and root_of(key) not in _MAY_CHANGE]
    for number, values in enumerate(product(*axes.values())):
        if not (folder := RunFolder(root / str(number))).started:
            continue
        earlier, now = axes_of(folder.config()["overrides"]), dict(zip(axes, values, strict=True))
        for key in swept:
            if earlier.get(key, [now[key]]) != [now[key]]:
                raise InputError(
                    f"cannot resume {folder.path} with {key}={now[key]}: it has "
                    f"{key}={earlier[key][0]}. Jobs are numbered in order, so a sweep can grow "
                    "only at the end of its first swept setting. Otherwise choose another `out`"
                )


def axes_of(overrides: Sequence[str]) -> dict[str, list[Any]]:
    """Each key's values. What Hydra cannot list is left for Hydra to refuse."""
    axes, parser = {}, OverridesParser.create()
    for override in overrides:
        try:
            parsed = parser.parse_override(override)
            values = parsed.sweep_iterator() if parsed.is_sweep_override() else [parsed.value()]
            axes[split_override(override)[0]] = [getattr(v, "text", v) for v in values]
        except HydraException:
            continue
    return axes


def _record(root: Path) -> tuple[list[str], list[str]] | None:
    """The overrides of the sweep's preset, and those of its command."""
    try:
        hydra = yaml.safe_load((root / SWEEP_RECORD).read_bytes())["hydra"]
        presets = [f"{key}={values}" for key, values in (hydra["sweeper"]["params"] or {}).items()]
        numbered = hydra["sweep"]["subdir"] == "${hydra.job.num}"
        return (presets, hydra["overrides"]["task"]) if numbered else None
    except (OSError, KeyError, TypeError, yaml.YAMLError):
        return None
