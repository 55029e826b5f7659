"""Each YAML in conf/ shows every setting of its class, at the default that Python has."""

from dataclasses import fields
from importlib import import_module

import pytest
import yaml
from hydra.core.config_store import ConfigStore
from omegaconf import MISSING, OmegaConf
from support import ROOT

import jaxbeam
from jaxbeam.cli.agents import build_learner
from jaxbeam.cli.main import COMMANDS

CONF = ROOT / "conf"
FILES = {
    file.relative_to(CONF).with_suffix("").as_posix(): yaml.safe_load(file.read_bytes())
    for file in sorted(CONF.rglob("*.yaml"))
}
ONLY_IN_YAML = {"compare": {"sites", "agents"}}


def shown(name):
    """The values in a file and in the plain files that it includes. A chosen group is MISSING."""
    values = {}
    for entry in FILES[name].get("defaults", []):
        if isinstance(entry, dict):
            values |= {group: MISSING for group, option in entry.items() if option}
        elif entry in FILES:
            values |= shown(entry)
    values |= FILES[name]
    return {k: v for k, v in values.items() if k not in ("defaults", "hydra") and " " not in k}


def schema_of(name):
    group = name.rpartition("/")[0]
    own = (entry for entry in FILES[name].get("defaults", []) if str(entry).endswith("_schema"))
    return next((f"{group}/{entry}.yaml".lstrip("/") for entry in own), None)


@pytest.mark.parametrize("name", [n for n in FILES if schema_of(n)])
def test_settings(name):
    for command in COMMANDS:
        import_module(f"jaxbeam.cli.{command}")  # registers the schemas
    defaults = OmegaConf.to_container(ConfigStore.instance().load(schema_of(name)).node)
    values = shown(name)
    free = {key for key in defaults if defaults[key] == MISSING} | ONLY_IN_YAML.get(name, set())
    assert values == defaults | {key: values.get(key) for key in free}


def test_every_public_learner_has_a_yaml_with_all_its_defaults():
    public = (getattr(jaxbeam, name) for name in jaxbeam.__all__)
    kinds = {
        kind for kind in public if isinstance(kind, type) and issubclass(kind, jaxbeam.Learner)
    }
    for name, values in FILES.items():
        if name.startswith("agent/") and "_target_" in values:
            learner = build_learner(values)
            assert set(values) == {"_target_", *(field.name for field in fields(learner))}, name
            assert learner == type(learner)(), name
            kinds.remove(type(learner))
    assert kinds == {jaxbeam.Learner, jaxbeam.SharedInterference}  # which is `sharing.reuse`
