"""`jaxbeam COMMAND OVERRIDES`. Each command is a module here with a `run(config)` function."""

import atexit
import gc
import logging
import os
import re
import sys
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from importlib import import_module
from pathlib import Path
from typing import Any

import hydra
import yaml
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, read_write
from omegaconf.errors import OmegaConfBaseException

from jaxbeam.cli.outline import CONFIG_DIR, config_folder, help_text, refuse_unknown_names
from jaxbeam.cli.quoting import quoted
from jaxbeam.cli.released import register_agent_schemas
from jaxbeam.errors import InputError

COMMANDS = {
    "train": "learn codebooks and write a run folder",
    "evaluate": "score a saved codebook on a site",
    "compare": "plot learners' rates against probes, on several sites",
    "fit": "learn a codebook from a log of measured powers",
    "figures": "redraw the paper's figures and measure its claims",
    "gather": "collect a sweep's run folders into one table and plot",
    "benchmark": "measure speed and memory on this machine",
    "workspace": "publish the W&B workspace",
    "export": "write a codebook as .mat, .npy or CSV",
    "site": "describe a site, and convert it to the site format",
}
_ONE_OUT_A_JOB = ("evaluate", "fit", "export", "site")
_MULTIRUN = {"-m", "--multirun"}
_SWEEPS = re.compile(r"-m|--multirun|hydra\.mode=MULTIRUN|sweep=(?!null$).+")
_SHOWS = re.compile(r"(--cfg|-c|--info|-i)(=.*)?")
# Imports, tracing and plots make millions that stay. At Python's 700, it searches them for seconds.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def main(arguments: Sequence[str] | None = None) -> None:
    """Run one command. Bad input ends it with a message and exit status 2."""
    command, *overrides = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if command not in COMMANDS:
        listing = "\n".join(f"  {name:10} {purpose}" for name, purpose in COMMANDS.items())
        usage = f"usage: jaxbeam COMMAND [key=value ...] [--help]\n\n{listing}"
        if command not in ("-h", "--help"):
            _fail(f"unknown command {command!r}\n{usage}")
        print(usage)
        return
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises errors instead of printing them
    os.environ.pop("JAX_ENABLE_X64", None)  # a shell may set it for other programs
    register_agent_schemas()
    try:
        overrides = _with_joined_config_dir(overrides)
        if {"-h", "--help"}.isdisjoint(overrides):
            refuse_unknown_names(config_folder(), command, overrides)
            _run(command, overrides)
        else:
            print(help_text(command, overrides))
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        _fail(_config_problem(error, command))
    except (InputError, OSError) as error:
        _fail(str(error))
    except (MemoryError, RuntimeError) as error:
        _fail(_resource_problem(error))
    except KeyboardInterrupt as interruption:
        print(f"\n{str(interruption) or 'Interrupted.'}", file=sys.stderr)
        sys.exit(getattr(interruption, "exit_status", 130))


def _run(command: str, overrides: list[str]) -> None:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # or it searches them for one more second on its way out
    module = import_module(f"jaxbeam.cli.{command}")  # registers the command's schemas
    from jaxbeam.cli.agents import as_typed, opened  # these wait for JAX

    def job(config: DictConfig) -> None:
        # Plain warnings on stderr. With no handler, absl would install one that adds a prefix.
        logging.basicConfig(
            handlers=[logging.lastResort or logging.NullHandler()], format="%(message)s"
        )
        given: Any = HydraConfig.get().overrides
        with read_write(given):
            given.task = list(map(as_typed, given.task))
        try:
            import_module(f"jaxbeam.cli.{command}").run(config)
        except (InputError, OSError) as error:
            if HydraConfig.get().mode == RunMode.MULTIRUN:
                raise  # the sweep's other jobs go on, and Hydra names this one
            _fail(str(error))

    sweeping = any(map(_SWEEPS.fullmatch, overrides))
    if _MULTIRUN & {*overrides} and any(map(_SHOWS.fullmatch, overrides)):
        raise InputError(
            "--cfg and --info show one job: leave out -m, and give each setting one value"
        )
    if sweeping and command in _ONE_OUT_A_JOB:
        _refuse_shared_out(overrides)
    complete = getattr(module, "sweep_overrides" if sweeping else "complete_overrides", list)
    overrides = complete(overrides)
    # Hydra's parser wants its flags together, not between overrides.
    flags = [o for o in overrides if o in _MULTIRUN or o.startswith(CONFIG_DIR)]
    rest = (opened(quoted(o, sweeping)) for o in overrides if o not in flags)
    with getattr(module, "around_jobs", nullcontext)(overrides):
        _call_hydra(command, [*flags, *rest], job)


def _refuse_shared_out(overrides: Sequence[str]) -> None:
    from jaxbeam.cli.grid import jobs_of  # it waits for JAX

    jobs = jobs_of([quoted(o, sweeping=True) for o in overrides if not o.startswith("-")], None)
    outs = [o for job in jobs for o in job if o.startswith("out=") and o != "out=null"]
    shared = len(set(outs)) < len(outs) and not any("$" in out for out in outs)
    if shared and "overwrite=true" not in map(str.lower, overrides):
        raise InputError(
            "each job of the sweep needs its own `out`: put ${hydra:job.num} or a swept "
            "setting into it, as in 'out=scores/${hydra:job.num}'"
        )


def _call_hydra(command: str, arguments: list[str], job: Callable[[DictConfig], None]) -> None:
    sys.argv = [f"jaxbeam_{command}", *arguments]
    hydra.main(str(config_folder()), command, version_base="1.3")(job)()


def _with_joined_config_dir(arguments: Sequence[str]) -> list[str]:
    """`--config-dir DIR` as one word, once DIR is known to be of use."""
    words, joined = iter(arguments), []
    for word in words:
        if word in ("--config-dir", "-cd") or word.startswith(CONFIG_DIR):
            folder = Path(word.partition("=")[2] or next(words, "")).expanduser()
            if not folder.is_dir():
                raise InputError(f"--config-dir {folder} is not a folder")
            for file in folder.glob("*/*.yaml"):
                own = config_folder() / file.relative_to(folder)
                if own.exists() and not own.samefile(file):
                    print(f"{file} is ignored: jaxbeam's own has that name.", file=sys.stderr)
            word = f"{CONFIG_DIR}{folder}"
        joined.append(word)
    return joined


def _config_problem(error: BaseException, command: str) -> str:
    """Hydra's message and its cause, without their internals."""
    text = f"{error}\n{error.__cause__ or ''}"
    if unknown := re.search(r"Could not override '([^']+)'", text):
        group, dot, _ = unknown[1].partition(".")
        listed = (command, group) == ("compare", "site")
        advice = "put it into an entry of sites=[...]" if listed else f"add {group}=NAME"
        chosen = dot and group in ("site", "measure", "change")
        hint = f" for the chosen {group}: {advice}" if chosen else ""
        return (
            f"unknown setting {unknown[1]!r}{hint}; `jaxbeam {command} --help` lists the settings"
        )
    if lone := re.search(r"override (\S+)=(.+)\n.* is not a ListConfig", text):
        return f"{lone[1]} takes a list: write '{lone[1]}=[{lone[2]}]'"
    if own := re.search(r"In '(.+)': Could not load 'agent/(\w+_schema)'", text):
        return f"in {own[1]}.yaml, replace the default {own[2]} with `_target_: module.Class`"
    if "Could not find 'hydra/launcher/" in text:
        return "this launcher is missing: run `pip install '.[launchers]'` in the jaxbeam checkout"
    lines = (line.strip() for line in text.split("Config search path")[0].splitlines())
    internals = ("object_type", "reference_type", "full_key", "See http")
    return "\n  ".join(dict.fromkeys(x for x in lines if x and not x.startswith(internals)))


def _resource_problem(error: Exception) -> str:
    """What a lack of memory or a scheduler did to the run. Any other error is raised again."""
    first_line = str(error).strip().partition("\n")[0]
    if isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in first_line:
        return f"out of memory ({first_line}): lower resources.memory_gb or resources.block"
    if type(error).__module__.startswith("submitit"):
        return f"{first_line}\nThe jobs' logs are in OUT/.submitit. To go on, repeat with out=OUT."
    raise error


def _fail(message: str) -> None:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(2)
