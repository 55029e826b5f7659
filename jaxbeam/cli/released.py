"""Config names that users' own YAML files from the first release extend."""

from hydra.core.config_store import ConfigStore

_LEARNERS = {"ddpg": "DDPG", "surrogate": "Surrogate", "local_search": "LocalSearch"}


def register_agent_schemas() -> None:
    """`defaults: [ddpg_schema]` means what `_target_: jaxbeam.DDPG` does."""
    for name, learner in _LEARNERS.items():
        node = {"_target_": f"jaxbeam.{learner}"}
        ConfigStore.instance().store(f"{name}_schema", node, group="agent")
