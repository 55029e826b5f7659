"""`jaxbeam train`: learn codebooks and write a run folder."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from jaxbeam.cli.jobs import Job, Run, carry_out
from jaxbeam.cli.resuming import complete_overrides

__all__ = ["around_jobs", "complete_overrides", "run"]

_held_back: list[Run] = []  # by launcher=batch, until Hydra has composed them all


def run(config: DictConfig) -> None:
    hydra = HydraConfig.get()
    overrides, choices = list(hydra.overrides.task), dict(hydra.runtime.choices)
    if hydra.mode != RunMode.MULTIRUN:
        Job(config, overrides, choices).run()
        return
    config = config.copy()
    config.out = hydra.runtime.output_dir
    job = Job(config, overrides, choices, Path(hydra.sweep.dir).resolve().name)
    if choices.get("launcher") == "batch":
        _held_back.append(Run(job))
    else:
        job.run()


@contextmanager
def around_jobs() -> Iterator[None]:
    """Hydra calls `run` within this. The jobs that were held back then train together."""
    _held_back.clear()
    yield
    if _held_back:
        # Hydra has put its own, chattier logging back by now.
        plain = [logging.lastResort or logging.NullHandler()]
        logging.basicConfig(handlers=plain, format="%(message)s", level="WARNING", force=True)
        carry_out(_held_back)
