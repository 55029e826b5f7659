"""Training runs that another command composes and carries out."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from hydra import compose
from omegaconf import DictConfig, open_dict

from jaxbeam.cli.agents import opened
from jaxbeam.cli.resuming import split_override
from jaxbeam.cli.train import run_job
from jaxbeam.reporting.run_folder import RunFolder


@dataclass(frozen=True)
class Job:
    """A run without plots, which continues whatever its folder already holds."""

    config: DictConfig
    overrides: list[str]
    choices: dict[str, str]
    group: str

    @classmethod
    def composed(cls, overrides: Sequence[str], folder: Path, group: str) -> "Job":
        """Of two overrides of one key, the later counts. `group` is the default W&B group."""
        latest = list({split_override(override)[0]: override for override in overrides}.values())
        config = compose("train", list(map(opened, latest)), return_hydra_config=True)
        choices = dict(config.hydra.runtime.choices)
        with open_dict(config):
            del config["hydra"]
        config.out, config.resume, config.plots = str(folder), True, False
        return cls(config, latest, choices, group)

    def run(self) -> RunFolder:
        return run_job(self.config, self.overrides, self.choices, self.group)
