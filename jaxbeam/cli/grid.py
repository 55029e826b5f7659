"""The jobs of a sweep, which Hydra numbers with the last swept setting changing fastest."""

from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path

import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from jaxbeam.cli.resuming import SWEEP_RECORD


def jobs_of(overrides: Sequence[str], preset: Mapping[str, object] | None) -> list[tuple[str, ...]]:
    """Each job's overrides. There are none if only Hydra can list them, as for a glob."""
    axes, swept = {}, [f"{key}={values}" for key, values in (preset or {}).items()]
    try:
        for parsed in OverridesParser.create().parse_overrides([*swept, *overrides]):
            several, key = parsed.is_sweep_override(), parsed.get_key_element()
            values = (
                parsed.sweep_string_iterator() if several else [parsed.get_value_element_as_str()]
            )
            axes[key] = [f"{key}={value}" for value in values]
    except HydraException:
        return []
    return list(product(*axes.values()))


def job_count(root: Path) -> int:
    """Of the sweep that Hydra recorded there; 0 if its jobs are not a numbered grid."""
    try:
        hydra = yaml.safe_load((root / SWEEP_RECORD).read_bytes())["hydra"]
        numbered = hydra["sweep"]["subdir"] == "${hydra.job.num}"
        return len(jobs_of(hydra["overrides"]["task"], hydra["sweeper"]["params"])) * numbered
    except (OSError, KeyError, TypeError, yaml.YAMLError):
        return 0
