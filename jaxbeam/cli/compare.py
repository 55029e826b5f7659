"""`jaxbeam compare`: rate against cost, for several learners and yardsticks on several sites."""

import hashlib
import re
import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from jaxbeam.cli.jobs import Job, Run
from jaxbeam.cli.quoting import quoted
from jaxbeam.cli.resuming import check_same_site, root_of, split_override
from jaxbeam.cli.run_sites import RunSetting
from jaxbeam.cli.schemas import register, to_settings
from jaxbeam.cli.train_config import TrainConfig
from jaxbeam.codebook import load_codebook, save_codebook
from jaxbeam.errors import InputError
from jaxbeam.evaluation.baselines import score_baselines
from jaxbeam.evaluation.curves import CURVE_USERS
from jaxbeam.evaluation.metrics import score_seeds, scorers_for
from jaxbeam.evaluation.yardstick import search_each, suits_air
from jaxbeam.files import existing_file
from jaxbeam.reporting.comparison import SiteResults, comparison_table, write_comparison
from jaxbeam.reporting.run_folder import RunFolder
from jaxbeam.sites.site import same_channels

_OWN_SETTINGS = ("out", "resume", "sites", "agents", "known_channel", "hydra")
# What the learners on one site must have in common for their rates to be comparable.
_SITE_SETTINGS = ("site", "bs", "antennas", "beams", "bits", "hardware", "link", "change", "air")


@dataclass
class CompareConfig(TrainConfig):
    """Training settings apply to every run."""

    sites: Any = None
    agents: Any = None
    known_channel: bool = True  # add the centralized yardstick


register(CompareConfig, "compare")


def run(config: DictConfig) -> None:
    settings: CompareConfig = to_settings(config)
    out = Path(settings.out).expanduser()
    if not settings.resume and any((out / name).exists() for name in ("runs", "comparison.csv")):
        raise InputError(
            f"{out} holds an earlier comparison: add resume=true to continue it, "
            "or choose another `out`"
        )
    common = [f"measure={HydraConfig.get().runtime.choices['measure']}", f"seeds={settings.seeds}"]
    for override in HydraConfig.get().overrides.task:
        key = split_override(override)[0]
        if key == "site" or root_of(key) == "agent":
            raise InputError(f"put {override} into an entry of {root_of(key)}s=[...]")
        if root_of(key) not in _OWN_SETTINGS:
            common.append(override)
    # Every run is composed before the first one starts, so that a mistake costs no time.
    runs = {
        site: {
            agent: _composed(
                [*common, *_site_overrides(site), *_agent_overrides(agent)],
                out / "runs" / _folder_name(site) / _folder_name(agent),
            )
            for agent in _entries("agents", settings.agents)
        }
        for site in _entries("sites", settings.sites)
    }
    for jobs in runs.values():
        each = [to_settings(job.config) for job in jobs.values()]
        _check_same_draws(each)
        each[0].runtime.start()  # before a check uses JAX
        for job in jobs.values():
            Run(job).check_folder()
        folders = [RunFolder(run.out) for run in each]
        if not all(folder.started for folder in folders):  # a resumed run keeps its own site
            check_same_site(each[0], folders)
    try:
        results = {site: _compare_on(site, runs[site], settings.known_channel) for site in runs}
    except KeyboardInterrupt as stop:
        stop.args = (f"Stopped. Repeat the command with: out={out} resume=true",)
        raise
    write_comparison(out, results)
    print(f"\n{comparison_table(results)}\nWrote comparison.png, .pdf and .csv in {out}")


def _check_same_draws(runs: list[TrainConfig]) -> None:
    drawn = runs[0].has_drops or runs[0].air.shifters
    if drawn and len({(run.seed, run.seeds) for run in runs}) > 1:
        raise InputError("seeds draw this site or its shifters, so all agents need the same ones")


def _entries(name: str, value: Any) -> list[str]:
    entries = value if isinstance(value, list) else [value]
    if not entries or not all(isinstance(entry, str) and entry.strip() for entry in entries):
        raise InputError(f"{name} must list at least one name, as in {name}=[a,b], not {value}")
    return entries


def _words(entry: str) -> list[str]:
    try:
        return shlex.split(entry)
    except ValueError as error:
        raise InputError(f"cannot read {entry!r}: {error}") from None


def _site_overrides(entry: str) -> list[str]:
    name, *overrides = [entry] if Path(entry).expanduser().is_file() else _words(entry)
    if re.fullmatch(r"\w+", name):
        return [f"site={name}", *map(quoted, overrides)]
    path = Path(name).expanduser()
    path = path if path.is_dir() else existing_file(path)
    return ["site=file", *map(quoted, [f"site.path={path}", *overrides])]


def _agent_overrides(entry: str) -> list[str]:
    name, *overrides = _words(entry)
    for override in overrides:
        if root_of(override) in _SITE_SETTINGS:
            raise InputError(f"{override} would not be the same for all agents: put it in sites")
    return [f"agent={name}", *map(quoted, overrides)]


def _folder_name(entry: str) -> str:
    if re.fullmatch(r"\w+", entry):
        return entry
    readable = re.sub(r"\W+", "_", entry).strip("_")[-60:]
    return f"{readable}-{hashlib.sha256(entry.encode()).hexdigest()[:6]}"


def _composed(overrides: list[str], folder: Path) -> Job:
    job = Job.composed(overrides, folder, f"compare-{folder.parents[2].resolve().name}")
    settings: TrainConfig = to_settings(job.config)
    settings.validate()
    if job.choices["change"] != "none" or settings.neighbours.mode != "learning":
        raise InputError("compare needs change=none and neighbours.mode=learning")
    return job


def _compare_on(label: str, runs: dict[str, Job], known_channel: bool) -> SiteResults:
    folders: dict[str, RunFolder] = {}
    for agent, job in runs.items():
        print(f"\n{agent} on {label}", flush=True)
        folders[agent] = job.run()
    folder = next(iter(folders.values()))
    run, learned = RunSetting.of(folder), folder.codebook()
    for other in folders.values():
        if not same_channels(other.site(), run.sites[0]):
            raise InputError(
                f"the site changed between {folder.path} and {other.path}: choose another `out`"
            )
    beams, bits = learned.phase_index.shape[2], learned.bits
    scorers = scorers_for(run.sites, len(run.seeds), run.air, run.shifters, CURVE_USERS)
    yardsticks = {name: s.mean["rate"] for name, s in score_baselines(scorers, beams, bits).items()}
    if known_channel and suits_air(run.air):
        saved = folder.path / "known_channel.npz"
        if not saved.exists():
            print(f"\nknown-channel search on {label}", flush=True)
            save_codebook(search_each(run.sites, beams, bits), saved)
        yardsticks["known_channel"] = score_seeds(scorers, load_codebook(saved).weights).mean[
            "rate"
        ]
    return SiteResults({name: run.metrics()["curves"] for name, run in folders.items()}, yardsticks)
