"""Training runs from composed configs: one alone, or a sweep's in batches."""

import contextlib
import logging
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra import compose
from omegaconf import DictConfig, OmegaConf, open_dict
from threadpoolctl import threadpool_limits

from jaxbeam.cli.agents import config_dirs, opened, with_defaults
from jaxbeam.cli.peers import check_same_everywhere
from jaxbeam.cli.resuming import (
    GROUPS,
    INCIDENTAL,
    as_begun,
    budget_of,
    check_same_run,
    holds_sweep,
    root_of,
    split_override,
)
from jaxbeam.cli.schemas import to_settings
from jaxbeam.cli.train_config import Sites, TrainConfig
from jaxbeam.errors import InputError
from jaxbeam.reporting.run_folder import RunFolder
from jaxbeam.reporting.run_logs import RunLogs
from jaxbeam.reporting.run_report import RunReport
from jaxbeam.reporting.tracking import Tracker, new_run_id
from jaxbeam.reporting.tracking_process import RemoteTracker, importing_wandb, start_tracker
from jaxbeam.sites.site import antennas_of, antennas_of_each
from jaxbeam.training.devices import is_leader, together
from jaxbeam.training.footprint import seeds_at_once
from jaxbeam.training.grouping import group_tasks
from jaxbeam.training.interrupts import deferred_signals
from jaxbeam.training.loop import Task, as_checkpointed, run_tasks

_log = logging.getLogger("jaxbeam")


@dataclass(frozen=True)
class Job:
    """A composed config, and the overrides and group choices that made it."""

    config: DictConfig
    overrides: list[str]
    choices: dict[str, str]
    sweep: str | None = None  # names the set of runs that the command makes, if it makes several

    @classmethod
    def composed(cls, overrides: Sequence[str], folder: Path, group: str) -> "Job":
        """A run that continues whatever its folder holds, with plots only if they are asked for.

        Of two overrides of one key, the later counts.
        """
        latest = list({split_override(override)[0]: override for override in overrides}.values())
        config = compose("train", list(map(opened, latest)), return_hydra_config=True)
        choices = dict(config.hydra.runtime.choices)
        with open_dict(config):
            del config["hydra"]
        config.out, config.resume = str(folder), True
        config.plots &= "plots" in map(root_of, latest)
        return cls(config, latest, choices, group)

    def run(self) -> RunFolder:
        run = Run(self)
        carry_out([run])
        return run.folder


def carry_out(runs: Sequence["Run"]) -> None:
    """Jobs with the same shapes train in one program. None starts unless all can."""
    built: dict[str, Sites] = {}
    runs[0].settings.runtime.start()
    early = importing_wandb(runs[0].settings.wandb) if is_leader() else contextlib.nullcontext()
    with early, together("start"):
        tasks = {run.prepare(built, named=len(runs) > 1): run for run in runs}
    for task, run in tasks.items():
        check_same_everywhere(run.record, task.plan.site)
    groups = (
        group_tasks(list(tasks), runs[0].settings.resources) if len(runs) > 1 else [list(tasks)]
    )
    if len(runs) > 1 and is_leader():
        print(f"{len(runs)} jobs train in batches of {', '.join(str(len(g)) for g in groups)}.")
    try:
        for group in groups:
            _train_together({task: tasks[task] for task in group})
    except KeyboardInterrupt as stop:
        out = runs[0].folder.path
        swept = runs[0].job.sweep is not None
        advice = f"Repeat with: out={out.parent}" if swept else f"Continue with: out={out}"
        stop.args = (f"{str(stop) or 'Stopped.'} {advice} resume=true",)
        raise


class Run:
    """One job's settings and folder, and the record that goes into its config.yaml."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.settings: TrainConfig = to_settings(job.config)
        self.settings.validate()
        self.folder = RunFolder(self.settings.out)
        if self.settings.resume and self.folder.started:
            self.settings.agent = as_begun(self.settings.agent, self.folder, job.overrides)
        self.name = " ".join(o for o in job.overrides if root_of(o) not in INCIDENTAL) or "defaults"
        resolved: Any = OmegaConf.to_container(job.config, resolve=True)
        self.record = resolved | {
            "agent": with_defaults(resolved["agent"], self.settings.agent),
            "drops": self.settings.has_drops,
            "probes": self.settings.probe_budget,
            "choices": {group: job.choices[group] for group in GROUPS},
            "overrides": job.overrides,
            "config_dirs": config_dirs(),
        }
        if (crc := self.settings.neighbours.file_crc()) is not None:
            self.record["neighbours_crc"] = crc

    def check_folder(self) -> None:
        """Refuse one that holds another run."""
        folder = self.folder
        if is_leader():
            folder.check_free(self.settings.resume)
        if self.settings.resume and folder.started:
            check_same_run(folder, self.record_as_begun())

    def record_as_begun(self) -> dict[str, Any]:
        """With the sizes that were left to the site, as the run in the folder found them."""
        return self._with_sizes(self.folder.config())

    def _with_sizes(self, sizes: dict[str, Any]) -> dict[str, Any]:
        unset = (name for name in ("bs", "antennas") if self.record[name] is None)
        return self.record | {name: sizes[name] for name in unset}

    def prepare(self, built: dict[str, Sites], named: bool) -> Task:
        """Check the folder and the settings, and get the sites. Nothing is written yet."""
        try:
            plan = self.settings.plan(*self._sites(built))
            plan = as_checkpointed(plan, self.folder.checkpoints)
            plan.neighbours.transmitted(plan.site, plan.beams, plan.bits)
            seeds_at_once(plan, self.settings.resources.memory_gb, self.settings.resources.block)
            if self.settings.record and plan.driver.probing:
                raise InputError("record=true needs an agent that chooses readings, like surrogate")
        except InputError as error:
            raise InputError(f"{self.name}: {error}" if named else str(error)) from None
        logs = RunLogs(self.folder.path / "logs", plan.bits, antennas_of_each(plan.site))
        record = logs.add if self.settings.record else None
        return Task(plan, self.folder.checkpoints, record=record)

    def begin(self, task: Task) -> None:
        folder, plan = self.folder, task.plan
        folder.check_free(self.settings.resume)  # again, now that no other run can start here
        run_id = folder.config()["run_id"] if folder.started else new_run_id(self.job.sweep)
        self.record = self._with_sizes({"bs": plan.site.bs, "antennas": antennas_of(plan.site)})
        self.record["run_id"] = run_id
        if folder.finished and (earlier := budget_of(folder.config())) != budget_of(self.record):
            folder.set_results_aside("{}_{}".format(*earlier))
        folder.write_config(self.record)
        given = dict(map(split_override, self.job.overrides))
        swept = self.job.sweep is not None or self.settings.resume  # a job may resume alone
        for setting, need in self.settings.idle_settings(given, plan.driver.probing, swept).items():
            _log.warning("%s does nothing without %s.", setting, need)
        if not (folder.path / "site.npz").exists():
            folder.write_sites(plan.site, plan.change.site if plan.change else None)

    def new_tracker(self) -> Tracker | RemoteTracker:
        group, parent = self.job.sweep, self.folder.path.resolve().parent
        if group is None and self.settings.resume and holds_sweep(parent):
            group = parent.name
        return start_tracker(self.settings.wandb, self.folder.path, self.record, self.name, group)

    def _sites(self, built: dict[str, Sites]) -> Sites:
        settings, folder = self.settings, self.folder
        self.check_folder()
        # As it was used, even if its source has changed since.
        if folder.started and not settings.has_drops and (saved := folder.sites()):
            return [saved[0]], saved[1]
        if settings.site_key not in built:
            built[settings.site_key] = settings.sites()
        return built[settings.site_key]


def _train_together(runs: dict[Task, Run]) -> None:
    tasks, resources = list(runs), next(iter(runs.values())).settings.resources
    with contextlib.ExitStack() as stack:
        with together("start"):
            for task, run in runs.items() if is_leader() else ():
                stack.enter_context(run.folder.claimed())
                run.begin(task)
        # Scoring makes many small products, between which BLAS's threads spin on XLA's cores.
        stack.enter_context(threadpool_limits(1, "blas"))
        beside, reports = stack.enter_context(ThreadPoolExecutor(1)), []
        for task, run in runs.items() if is_leader() else ():
            report = RunReport(task.plan, run.folder, beside, run.new_tracker, run.settings.plots)
            stack.enter_context(report)
            print(report.headline, flush=True)
            task.watch = report.watch
            reports.append(report)
        results = run_tasks(tasks, resources, progress=True)
        with together("write the results"):
            with deferred_signals():  # before any scoring, which can take long, or fail
                for report, result in zip(reports, results, strict=False):
                    report.write_codebook(result)
            for report, result, run in zip(reports, results, runs.values(), strict=False):
                if len(runs) > 1:
                    print(f"\n{run.name}")
                report.finish(result, run.settings.beam_sheets)
