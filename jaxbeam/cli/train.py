"""`jaxbeam train`: learn codebooks and write a run folder."""

import contextlib
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from jaxbeam.cli.agents import config_dirs, with_defaults
from jaxbeam.cli.resuming import (
    GROUPS,
    INCIDENTAL,
    check_same_run,
    complete_overrides,
    root_of,
)
from jaxbeam.cli.schemas import to_settings
from jaxbeam.cli.train_config import TrainConfig
from jaxbeam.evaluation.baselines import score_baselines
from jaxbeam.evaluation.curves import Curves
from jaxbeam.evaluation.metrics import Scorer
from jaxbeam.reporting.run_folder import RunFolder
from jaxbeam.reporting.summary import score_summary, training_summary
from jaxbeam.reporting.tables import score_table
from jaxbeam.reporting.tracking import Tracker, new_run_id
from jaxbeam.training.devices import is_leader, together
from jaxbeam.training.footprint import seeds_at_once
from jaxbeam.training.interrupts import deferred_signals
from jaxbeam.training.loop import Result, run_plan
from jaxbeam.training.plan import Plan

__all__ = ["complete_overrides", "run", "run_job"]


def run(config: DictConfig) -> None:
    hydra = HydraConfig.get()
    sweep = None
    if hydra.mode == RunMode.MULTIRUN:
        sweep = Path(hydra.sweep.dir).resolve().name
        config = config.copy()
        config.out = hydra.runtime.output_dir
    run_job(config, list(hydra.overrides.task), hydra.runtime.choices, sweep)


def run_job(
    config: DictConfig, overrides: Sequence[str], choices: Mapping[str, str], sweep: str | None
) -> RunFolder:
    """One run, from a composed config and the overrides and group choices that made it.

    `sweep` names the set of runs that this command makes, if it makes several.
    """
    settings: TrainConfig = to_settings(config)
    settings.validate()
    settings.runtime.start()
    folder, record = RunFolder(settings.out), _record(config, settings, overrides, choices)
    with contextlib.ExitStack() as stack:
        with together("start"):
            plan = _prepare_plan(settings, folder, record)
            if is_leader():
                stack.enter_context(folder.claimed())
                record = _begin(settings, folder, plan, record | {"run_id": new_run_id(sweep)})
        if not is_leader():
            run_plan(plan, settings.resources, folder.checkpoints)
            with together("write the results"):
                return folder
        name = " ".join(o for o in overrides if root_of(o) not in INCIDENTAL) or "defaults"
        with Tracker(settings.wandb, folder.path, record, name, sweep) as tracker:
            try:
                _learn_and_report(settings, plan, folder, tracker)
            except KeyboardInterrupt as stop:
                stop.args = (
                    f"{str(stop) or 'Stopped.'} Continue with: out={folder.path} resume=true",
                )
                raise
    return folder


def _record(
    config: DictConfig, settings: TrainConfig, overrides: Sequence[str], choices: Mapping[str, str]
) -> dict[str, Any]:
    resolved: Any = OmegaConf.to_container(config, resolve=True)
    chosen = {group: choices[group] for group in GROUPS}
    resolved |= {
        "agent": with_defaults(resolved["agent"], settings.agent),
        "probes": settings.budget,
    }
    origin = {"choices": chosen, "overrides": list(overrides), "config_dirs": config_dirs()}
    return resolved | origin


def _prepare_plan(settings: TrainConfig, folder: RunFolder, record: dict[str, Any]) -> Plan:
    """Check the folder and the settings, and get the site. Nothing is written yet."""
    if is_leader():
        folder.check_free(settings.resume)
    sites = None
    if settings.resume and folder.started:
        earlier = folder.config()
        unset = {size: earlier[size] for size in ("bs", "antennas") if record[size] is None}
        check_same_run(folder, record | unset)
        sites = folder.sites()  # as it was used, even if its source has changed since
    plan = settings.plan(*(sites or settings.change.sites(settings)))
    plan.neighbours.transmitted(plan.site, plan.beams, plan.bits)
    seeds_at_once(plan, settings.resources.memory_gb, settings.resources.block)
    return plan


def _begin(
    settings: TrainConfig, folder: RunFolder, plan: Plan, record: dict[str, Any]
) -> dict[str, Any]:
    folder.check_free(settings.resume)  # again, now that no other run can start here
    run_id = folder.config()["run_id"] if folder.started else record["run_id"]
    record = record | {"bs": plan.site.bs, "antennas": plan.site.antennas, "run_id": run_id}
    folder.write_config(record)
    if not (folder.path / "site.npz").exists():
        folder.write_sites(plan.site, plan.change.site if plan.change else None)
    return record


def _learn_and_report(
    settings: TrainConfig, plan: Plan, folder: RunFolder, tracker: Tracker
) -> None:
    site = plan.site
    print(
        f"bs={site.bs} antennas={site.antennas} beams={plan.beams} bits={plan.bits} "
        f"seeds={plan.seeds} probes={plan.probes}, {site.users:,} users",
        flush=True,
    )
    curves = Curves(plan)
    result = run_plan(
        plan,
        settings.resources,
        folder.checkpoints,
        progress=True,
        watch=lambda history: tracker.log_points(curves.extend(history)),
    )
    with together("write the results"):
        with deferred_signals():  # before any scoring, which can take long, or fail
            written = folder.write_codebook(result)
        tracker.log_points(curves.extend(result.history))
        written = _report(settings, plan, result, curves, written, tracker)
    print(f"Results are in {written.path}", file=sys.stdout if written is folder else sys.stderr)


def _report(
    settings: TrainConfig,
    plan: Plan,
    result: Result,
    curves: Curves,
    folder: RunFolder,
    tracker: Tracker,
) -> RunFolder:
    scorer, weights = (
        Scorer(plan.change.site if plan.change else plan.site),
        result.codebook.weights,
    )
    learned, baselines = scorer.score(weights), score_baselines(scorer, plan.beams, plan.bits)
    metrics = score_summary(learned, baselines) | training_summary(result, plan.seed, curves.points)
    table = {"learned": learned}
    if curves.transmitted is not None:
        table["learned, fixed neighbours"] = fixed = scorer.score(weights, curves.transmitted)
        metrics["against_fixed_neighbours"] = score_summary(fixed, {})
    written = folder.write_metrics(result, metrics)
    print(score_table(table | baselines), flush=True)
    plots = {}
    if settings.plots:
        from jaxbeam.reporting.run_plots import write_run_plots  # matplotlib is slow to import

        plots = write_run_plots(written.plots, scorer, weights[0], plan.bits, metrics)
    tracker.log_results(metrics, plots, written.path / "codebook.npz")
    return written
