"""The bridge between Hydra's config nodes and the library's frozen settings classes."""

from dataclasses import fields, is_dataclass
from typing import Any

from hydra.core.config_store import ConfigStore
from omegaconf import DictConfig, OmegaConf

from jaxbeam.errors import InputError


def register(settings: type, name: str, group: str | None = None) -> None:
    """Make a dataclass the schema `NAME_schema`, which conf/[GROUP/]NAME.yaml extends."""
    node = OmegaConf.structured(settings)
    _unfreeze(node)
    ConfigStore.instance().store(f"{name}_schema", node, group=group)


def to_settings(node: DictConfig) -> Any:
    """The dataclass that a typed node describes. Lists become tuples where it declares them."""
    settings = OmegaConf.get_type(node)
    assert settings is not None and is_dataclass(settings), "the node has no schema"
    # Hydra lets `+key=value` add any key, which would then be ignored.
    if unknown := set(node) - {field.name for field in fields(settings)}:
        raise InputError(f"unknown setting {node._get_full_key(unknown.pop())!r}")
    values = {}
    for field in fields(settings):
        value = node[field.name]
        if OmegaConf.is_config(value):
            typed = is_dataclass(OmegaConf.get_type(value))
            value = to_settings(value) if typed else OmegaConf.to_container(value, resolve=True)
        values[field.name] = tuple(value) if str(field.type).startswith("tuple") else value
    return settings(**values)


def _unfreeze(node: DictConfig) -> None:
    """OmegaConf would refuse overrides of a frozen dataclass."""
    OmegaConf.set_readonly(node, None)
    for _, child in node.items_ex(resolve=False):
        if isinstance(child, DictConfig):
            _unfreeze(child)
