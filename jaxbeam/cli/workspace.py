"""`jaxbeam workspace`: publish the W&B workspace."""

from dataclasses import dataclass

from omegaconf import DictConfig

from jaxbeam.cli.schemas import register, to_settings
from jaxbeam.errors import InputError
from jaxbeam.reporting.tracking import PROJECT
from jaxbeam.reporting.wandb_account import logged_in, server_answers, wandb_settings
from jaxbeam.reporting.workspace import build_workspace


@dataclass
class WorkspaceConfig:
    entity: str | None = None  # your W&B user or team; None: wandb's own setting
    project: str | None = None  # None: wandb's own setting, else jaxbeam
    name: str = "jaxbeam"


register(WorkspaceConfig, "workspace")


def run(config: DictConfig) -> None:
    settings: WorkspaceConfig = to_settings(config)
    own = wandb_settings()
    if not (entity := settings.entity or own.entity):
        raise InputError("workspace needs entity=NAME, your W&B user or team")
    workspace = build_workspace(entity, settings.project or own.project or PROJECT, settings.name)
    if not logged_in():
        raise InputError(f"not logged in to W&B at {own.base_url}: run `wandb login` first")
    if not server_answers():
        raise InputError(f"W&B cannot be reached at {own.base_url}")
    try:
        print(f"Published {workspace.save().url}")
    except Exception as error:  # the client passes on whatever its transport raises
        raise InputError(f"W&B did not accept the workspace: {error}") from None
