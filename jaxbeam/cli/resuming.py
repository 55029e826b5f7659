"""What `resume=true` takes from the earlier run, and what it must not change."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jaxbeam.cli.train_config import TrainConfig
from jaxbeam.errors import InputError
from jaxbeam.learners.ddpg import DDPG
from jaxbeam.learners.protocol import Learner
from jaxbeam.learners.surrogate import Surrogate
from jaxbeam.reporting.run_folder import RunFolder
from jaxbeam.sites.site import same_channels
from jaxbeam.sites.street import Street

GROUPS = ("site", "agent", "measure", "air", "change")
# These describe where and how a run is carried out, not what it learns.
INCIDENTAL = (
    "out",
    "resume",
    "plots",
    "beam_sheets",
    "wandb",
    "resources",
    "runtime",
    "hydra",
    "launcher",
    "sweep",
)
RECORDS = ("overrides", "config_dirs", "run_id", "versions", "format_version", "neighbours_crc")
SWEEP_RECORD = "multirun.yaml"  # Hydra writes it
_ROUNDING = ("deterministic", "cpu_devices")  # runtime settings that the result depends on
_log = logging.getLogger("jaxbeam")


def complete_overrides(overrides: Sequence[str]) -> list[str]:
    """Add the earlier run's overrides, so that `out=RUN resume=true` is enough."""
    given = dict(map(split_override, overrides))
    folder = given_folder(given)
    if not (resumes(given) and folder and folder.started):
        return list(overrides)
    earlier = folder.config()
    # A group that is swapped takes its settings with it; the swap itself is refused later.
    swapped = {g for g in GROUPS if g in given and given[g] != earlier["choices"][g]}
    dropped = {*swapped, "out", "runtime", "hydra", "launcher", "sweep"}
    keyed = ((split_override(override)[0], override) for override in earlier["overrides"])
    runtime = {f"runtime.{name}": earlier["runtime"].get(name) for name in _ROUNDING}
    return [
        *([] if "--config-dir" in given else _config_dir(folder, earlier)),
        *(o for key, o in keyed if key not in given and root_of(key) not in dropped),
        *(f"{key}={value}" for key, value in runtime.items() if value and key not in given),
        *overrides,
    ]


def given_folder(given: Mapping[str, str]) -> RunFolder | None:
    """The `out` among overrides that Hydra has not parsed yet."""
    return RunFolder(given["out"].strip("'\"")) if "out" in given else None


def resumes(given: Mapping[str, str]) -> bool:
    return given.get("resume", "").lower() == "true"


def holds_sweep(folder: Path) -> bool:
    return (folder / SWEEP_RECORD).is_file() and any(folder.glob("*/config.yaml"))


@contextmanager
def keeping_sweep_record(folder: RunFolder | None) -> Iterator[None]:
    """Hydra writes over it first of all, so put it back if every job is then refused."""
    if folder is None or not holds_sweep(root := folder.path):
        yield
        return

    def begun() -> dict[Path, int]:
        return {path: path.stat().st_mtime_ns for path in root.glob("*/config.yaml")}

    record, before = (root / SWEEP_RECORD).read_bytes(), begun()
    try:
        yield
    except Exception:  # Hydra's own refusals too
        if begun() == before:
            (root / SWEEP_RECORD).write_bytes(record)
        raise


def budget_of(config: Mapping[str, Any]) -> tuple[str, int]:
    name = "readings" if config["readings"] else "probes"
    return name, config[name]


def _config_dir(folder: RunFolder, earlier: Mapping[str, Any]) -> list[str]:
    """The flag that finds the earlier run's own YAML files again."""
    for path in earlier.get("config_dirs", [])[:1]:
        if Path(path).is_dir():
            return [f"--config-dir={path}"]
        _log.warning(
            "%s used --config-dir %s, which is gone: give its new place.", folder.path, path
        )
    return []


def as_begun(learner: Learner, folder: RunFolder, overrides: Sequence[str]) -> Learner:
    """A run keeps the settings whose defaults have changed since it began.

    Where it saved none, DDPG's actor learns from the whole batch, and the activity is found.
    """
    chosen = dict(map(split_override, overrides))
    for kind, name in ((DDPG, "actor_batch"), (Surrogate, "activity")):
        is_default = isinstance(learner, kind) and getattr(learner, name) == getattr(kind, name)
        if is_default and f"agent.{name}" not in chosen:
            return learner.replace(**{name: folder.config()["agent"].get(name)})
    return learner


def check_same_run(folder: RunFolder, config: Mapping[str, Any]) -> None:
    """Refuse settings that contradict those of the run in `folder`."""
    earlier, now = flatten(folder.config()), flatten(config)
    budget, asked = (budget_of(run)[0] for run in (earlier, now))
    if asked != budget or now[budget] < earlier[budget]:
        raise InputError(
            f"cannot resume {folder.path} with {asked}={now[asked]}: "
            f"it has {budget}={earlier[budget]}, which can only be raised"
        )
    check_same_settings(folder, config)
    added = (o for o in config["overrides"] if o not in earlier["overrides"])
    for key, _ in map(split_override, added):
        if key in now and key not in earlier and root_of(key) not in INCIDENTAL:
            _log.warning("%s began without %s, which counts only from here on.", folder.path, key)


def check_same_settings(folder: RunFolder, config: Mapping[str, Any]) -> None:
    """Apart from the budget."""
    earlier, now = flatten(folder.config()), flatten(config)
    if "neighbours_crc" in earlier and "neighbours_crc" in now:  # their file may have moved
        file = earlier["neighbours.codebook"] = now["neighbours.codebook"]
        if now["neighbours_crc"] != earlier["neighbours_crc"]:
            raise InputError(
                f"cannot resume {folder.path}: its neighbours' codebook has changed in {file}"
            )
    ignored = (*INCIDENTAL, *RECORDS, budget_of(earlier)[0])
    for key in (*(f"choices.{group}" for group in GROUPS), *earlier):
        if root_of(key) not in ignored and key in now and now[key] != earlier[key]:
            name = key.removeprefix("choices.")
            new, old = ("null" if run[key] is None else run[key] for run in (now, earlier))
            raise InputError(f"cannot resume {folder.path} with {name}={new}: it has {name}={old}")


def flatten(config: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested settings under their dotted names."""
    flat = {}
    for key, value in config.items():
        nested = isinstance(value, Mapping)
        flat.update(flatten(value, f"{prefix}{key}.") if nested else {f"{prefix}{key}": value})
    return flat


def split_override(override: str) -> tuple[str, str]:
    key, _, value = override.partition("=")
    return key.lstrip("+~"), value


def root_of(override: str) -> str:
    """The top-level setting that an override, or a bare key, belongs to."""
    key, _ = split_override(override)
    return key.replace("/", ".").partition(".")[0]


def check_same_site(settings: TrainConfig, folders: Sequence[RunFolder]) -> None:
    """The overrides that these runs began with may name a file that has changed since."""
    if isinstance(settings.site, Street) or not any(folder.started for folder in folders):
        return
    try:
        site = settings.final_site()
    except InputError:  # the source is gone, and the saved sites are all there is
        return
    for folder in folders:
        if (saved := folder.sites()) and not same_channels(site, saved[1] or saved[0]):
            raise InputError(
                f"the site has changed since {folder.path} began: choose another `out`"
            )
