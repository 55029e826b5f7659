"""Refuses to resume a sweep that would give the folder of an earlier job to other settings.

Hydra would go on after that job's own refusal, and train some settings twice and others never.
"""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from hydra import compose
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from omegaconf.errors import OmegaConfBaseException

from jaxbeam.cli.grid import jobs_of
from jaxbeam.cli.jobs import Job, Run
from jaxbeam.cli.outline import composing
from jaxbeam.cli.quoting import quoted
from jaxbeam.cli.resuming import INCIDENTAL, check_same_settings, root_of
from jaxbeam.errors import InputError
from jaxbeam.reporting.run_folder import RunFolder

# What cannot be composed yet, such as ${hydra:job.num}, is left to the job itself.
_NOT_YET = (HydraException, OmegaConfBaseException)


def check_places(root: Path, arguments: Sequence[str]) -> None:
    overrides = [quoted(word, sweeping=True) for word in arguments if not word.startswith("-")]
    presets = [o for o in overrides if o.startswith(("sweep=", "hydra.sweeper.", "hydra/sweeper"))]
    with composing(arguments) as search, suppress(*_NOT_YET):
        config = compose("train", [search, *presets], return_hydra_config=True)
        HydraConfig.instance().set_config(config)  # a user's learner is found through it
        if config.hydra.runtime.choices["hydra/sweeper"] != "basic":
            return
        for number, job in enumerate(jobs_of(overrides, config.hydra.sweeper.params)):
            own = [o for o in job if root_of(o) not in INCIDENTAL]
            _check_place(RunFolder(root / str(number)), [search, *presets, *own])


def _check_place(folder: RunFolder, overrides: Sequence[str]) -> None:
    if not folder.started:
        return
    try:
        run = Run(Job.composed(overrides, folder.path, folder.path.parent.name))
    except InputError:  # the job will say what is wrong with its settings
        return
    try:
        check_same_settings(folder, run.record_as_begun())
    except InputError as error:
        raise InputError(
            f"{error}. Jobs are numbered in order, so a sweep can grow only at the end of its "
            "first swept setting. Otherwise choose another `out`"
        ) from None
