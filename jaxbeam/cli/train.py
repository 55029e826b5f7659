"""`jaxbeam train`: learn codebooks and write a run folder."""

import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from jaxbeam.cli.jobs import Job, Run, carry_out
from jaxbeam.cli.places import check_places
from jaxbeam.cli.resuming import (
    complete_overrides,
    given_folder,
    holds_sweep,
    keeping_sweep_record,
    resumes,
    split_override,
)
from jaxbeam.errors import InputError
from jaxbeam.reporting.run_folder import RunFolder
from jaxbeam.training.interrupts import stopping_on_sigterm

__all__ = ["around_jobs", "complete_overrides", "run", "sweep_overrides"]

_REPEAT = "{} holds a sweep: repeat its command, with resume=true"
_held_back: list[Run] = []  # by launcher=batch, until Hydra has composed them all


def run(config: DictConfig) -> None:
    hydra = HydraConfig.get()
    overrides, choices = list(hydra.overrides.task), dict(hydra.runtime.choices)
    if hydra.mode != RunMode.MULTIRUN:
        folder = RunFolder(config.out)
        if config.resume and not folder.started and holds_sweep(folder.path):
            raise InputError(_REPEAT.format(folder.path))
        if config.resume and not folder.started:
            logging.getLogger("jaxbeam").warning("%s holds no run, so one begins.", folder.path)
        Job(config, overrides, choices).run()
        return
    config = config.copy()
    config.out = hydra.runtime.output_dir
    job = Job(config, overrides, choices, Path(hydra.sweep.dir).resolve().name)
    if choices.get("launcher") == "batch":
        _held_back.append(Run(job))
    else:
        job.run()


def sweep_overrides(overrides: Sequence[str]) -> list[str]:
    """Hydra would take ~ for a folder's name, and write over an earlier sweep's record."""
    given = dict(map(split_override, overrides))
    if (folder := given_folder(given)) is None:
        return list(overrides)
    out = folder.path
    # hydra.sweep.* may choose other subfolders.
    if holds_sweep(out) and not any(key.startswith("hydra.sweep.") for key in given):
        if given.get("launcher") in (None, "batch", "joblib") and not resumes(given):  # others do
            raise InputError(
                f"{out} holds an earlier sweep: add resume=true to continue it, "
                "or choose another `out`"
            )
        if {*given} <= {"-m", "--multirun", "out", "resume"}:
            raise InputError(_REPEAT.format(out))
        check_places(out, overrides)
    return [re.sub(r"^(out=['\"]?)~(?=/)", lambda m: f"{m[1]}{Path.home()}", o) for o in overrides]


@contextmanager
def around_jobs(overrides: Sequence[str]) -> Iterator[None]:
    """Hydra calls `run` within this. The jobs that were held back then train together."""
    _held_back.clear()
    with keeping_sweep_record(given_folder(dict(map(split_override, overrides)))):
        # Killed outright, this process would leave joblib's workers running.
        with stopping_on_sigterm() if "launcher=joblib" in overrides else nullcontext():
            yield
        if _held_back:
            # Hydra has put its own, chattier logging back by now.
            plain = [logging.lastResort or logging.NullHandler()]
            logging.basicConfig(handlers=plain, format="%(message)s", level="WARNING", force=True)
            carry_out(_held_back)
