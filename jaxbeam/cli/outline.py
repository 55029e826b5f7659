"""What the YAML files alone can tell, so that `--help` and a mistyped name need not wait for JAX.

The files list every setting; a test holds them to the schemas.
"""

import difflib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml
from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.core.object_type import ObjectType
from omegaconf import OmegaConf

from jaxbeam.errors import InputError

CONFIG_DIR = "--config-dir="
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_SCHEMA = "_schema"


def config_folder() -> Path:
    """conf/ is inside an installed package, and beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "conf" if (package / "conf").is_dir() else package.parent / "conf"


@contextmanager
def composing(arguments: Sequence[str]) -> Iterator[str]:
    """Lets `compose` work before Hydra runs. The override that it yields finds the user's files."""
    search = ",".join(f"'file://{folder.resolve()}'" for folder in _own_folders(arguments))
    with initialize_config_dir(str(config_folder()), version_base="1.3"):
        yield f"hydra.searchpath=[{search}]"


def _own_folders(arguments: Sequence[str]) -> list[Path]:
    return [Path(a.removeprefix(CONFIG_DIR)) for a in arguments if a.startswith(CONFIG_DIR)]


def help_text(command: str, overrides: Sequence[str]) -> str:
    """Only the groups that are chosen change it. Hydra's own help would compose all this twice."""
    folders = [config_folder(), *_own_folders(overrides)]
    _stand_in_for_schemas(folders[0])
    groups: dict[str, list[str]] = {}
    for file in sorted(file for folder in folders for file in folder.glob("*/*.yaml")):
        groups.setdefault(file.parent.name, []).append(file.stem)
    chosen = [override for override in overrides if override.partition("=")[0] in groups]
    with composing(overrides) as search:
        settings = compose(command, [*chosen, search])
    options = "".join(f"{group}: {', '.join(names)}\n" for group, names in groups.items())
    return (
        f"usage: jaxbeam {command} [key=value ...]     (-m key=a,b sweeps)\n\n"
        f"Groups, chosen with group=option:\n\n{options}\n"
        "Settings, changed with key=value and explained in docs/configuration.md:\n\n"
        + OmegaConf.to_yaml(settings)
    )


def _stand_in_for_schemas(folder: Path) -> None:
    """Register an empty schema wherever the real one has not been imported."""
    store = ConfigStore.instance()
    for group, contents in _files(folder):
        for name in contents.get("defaults", ()):
            if isinstance(name, str) and name.endswith(_SCHEMA):
                path = f"{group}/{name}.yaml" if group else f"{name}.yaml"
                if store.get_type(path) == ObjectType.NOT_FOUND:
                    store.store(name, {}, group=group or None)


def refuse_unknown_names(folder: Path, command: str, overrides: Sequence[str]) -> None:
    """Refuse a setting or an option that no file has. Hydra finds the subtler mistakes."""
    if any(word.startswith("-") and word not in ("-m", "--multirun") for word in overrides):
        return  # such as --config-dir, which brings more files
    given = dict(word.split("=", 1) for word in overrides if "=" in word)
    if "resume" in given or any("_target_" in key or key.startswith("hydra") for key in given):
        return  # so may these
    groups = {path.name for path in folder.iterdir() if path.is_dir()}
    known = groups | {key for group, contents in _files(folder) for key in _keys(group, contents)}
    parents = {key.rpartition(".")[0] for key in known}
    for key, value in given.items():
        # What lies below a setting with no fields of its own, such as a Flax module, is open.
        above = [key[:at] for at, letter in enumerate(key) if letter in ".["]
        if key.replace(".", "").isidentifier() and not (
            key in known or any(name in known - parents for name in above)
        ):
            close = "".join(
                f" (did you mean {k!r}?)" for k in difflib.get_close_matches(key, known, 1)
            )
            raise InputError(
                f"unknown setting {key!r}{close}; `jaxbeam {command} --help` lists the settings"
            )
        options = (
            sorted(file.stem for file in (folder / key).glob("*.yaml")) if key in groups else []
        )
        if (
            options
            and value.isidentifier()
            and value.removesuffix(_SCHEMA) not in (*options, "null")
        ):
            raise InputError(f"{key} must be one of {', '.join(options)}, not {value!r}")


def _files(folder: Path) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each file's group, or "" at the top level, and its contents."""
    for file in folder.rglob("*.yaml"):
        text = file.read_text(encoding="utf-8")
        at_top = file.parent == folder or text.startswith("# @package _global_")
        try:
            contents = yaml.load(text, _LOADER)
        except yaml.YAMLError:  # Hydra says so, if the file is used
            continue
        if isinstance(contents, dict):
            yield "" if at_top else file.parent.name, contents


def _keys(prefix: str, contents: dict[str, Any]) -> Iterator[str]:
    for name, value in contents.items():
        yield (key := f"{prefix}.{name}" if prefix else str(name))
        if isinstance(value, dict):
            yield from _keys(key, value)
