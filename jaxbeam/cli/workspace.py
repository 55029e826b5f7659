"""`jaxbeam workspace`: publish the W&B workspace."""

from dataclasses import dataclass

from omegaconf import DictConfig

from jaxbeam.cli.schemas import register, to_settings
from jaxbeam.errors import InputError
from jaxbeam.reporting.tracking import WandB, logged_in, server_address, server_answers
from jaxbeam.reporting.workspace import build_workspace


@dataclass
class WorkspaceConfig:
    entity: str | None = None  # your W&B user or team
    project: str = WandB.project
    name: str = "jaxbeam"


register(WorkspaceConfig, "workspace")


def run(config: DictConfig) -> None:
    settings: WorkspaceConfig = to_settings(config)
    if settings.entity is None:
        raise InputError("workspace needs entity=NAME, your W&B user or team")
    workspace = build_workspace(settings.entity, settings.project, settings.name)
    if not logged_in():
        raise InputError("not logged in to W&B: run `wandb login` first")
    if not server_answers():
        raise InputError(f"W&B cannot be reached at {server_address()}")
    try:
        print(f"Published {workspace.save().url}")
    except Exception as error:  # the client passes on whatever its transport raises
        raise InputError(f"W&B did not accept the workspace: {error}") from None
