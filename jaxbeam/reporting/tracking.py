"""Weights & Biases. Whatever goes wrong there, the run goes on."""

import contextlib
import logging
import os
import secrets
import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxbeam.errors import check_choice
from jaxbeam.evaluation.figures import ALL_FIGURES
from jaxbeam.reporting.wandb_account import logged_in, server_answers, wandb_settings

if TYPE_CHECKING:  # it imports JAX, which W&B's own process does without
    from jaxbeam.evaluation.curves import Point

PROJECT = "jaxbeam"
FAILED = "W&B failed, and the run goes on: %s"
_MODES = ("online", "offline", "disabled")
_SPREAD: dict[str, Any] = {"mean": np.mean, "std": np.std, "min": np.min, "max": np.max}
_COSTS = ("probes_per_beam", "readings_per_bs", "sweep_readings_per_bs", "setting_changes_per_bs")
_INIT_SECONDS, _FINISH_SECONDS = 20, 60
_log = logging.getLogger("jaxbeam")


@dataclass(frozen=True)
class WandB:
    """None takes wandb's own setting, from its files or the environment, if there is one."""

    mode: str | None = None  # else online when logged in, and offline when not
    project: str | None = None  # else jaxbeam
    entity: str | None = None
    group: str | None = None  # else the sweep's name
    name: str | None = None  # else the run's overrides

    def validate(self) -> None:
        if self.mode is not None:
            check_choice("wandb.mode", self.mode, _MODES)


def new_run_id(sweep: str | None) -> str:
    """`wandb agent` names the one run that it expects of a command."""
    return (sweep is None and os.getenv("WANDB_RUN_ID")) or secrets.token_hex(6)


class Tracker:
    """One W&B run. Always `finish` it, since an unfinished run would swallow a sweep's next job.

    `config` holds `run_id` and `seeds`. `name` and `group` yield to any that the user has set.
    """

    def __init__(
        self,
        settings: WandB,
        folder: Path,
        config: Mapping[str, Any],
        name: str | None = None,
        group: str | None = None,
    ) -> None:
        self._run: Any = None
        self._seeds, self._logged_probes = config["seeds"], -1
        self._superseded: list[Path] = []
        if settings.mode != "disabled":
            with self._guarded():
                self._start(settings, folder, config, name, group)

    def finish(self, failed: bool) -> None:
        if self._run is not None:
            with self._guarded():
                self._run.finish(exit_code=int(failed))

    def log_points(self, points: Sequence["Point"]) -> None:
        """Curves against probes, with the spread over seeds, from the start of the run.

        While seeds run in batches, points that hold only the first n get a curve of their own.
        """
        if self._run is None:
            return
        with self._guarded():
            for point in points:
                if point["probes"] > self._logged_probes:
                    self._run.log(_row(point, self._seeds))
            # `wandb sync` would let one part of a run overwrite another. This part has it all.
            while points and self._superseded:
                earlier = self._superseded.pop()
                (earlier.parent / "superseded").mkdir(exist_ok=True)
                earlier.rename(earlier.parent / "superseded" / earlier.name)

    def log_results(
        self, metrics: Mapping[str, Any], plots: Mapping[str, Path], codebook: Path
    ) -> None:
        if self._run is None:
            return
        import wandb

        summary = _figures(metrics) | {name: metrics[name] for name in _COSTS}
        if fixed := metrics.get("against_fixed_neighbours"):
            summary |= {f"against_fixed_neighbours/{k}": v for k, v in _figures(fixed).items()}
        with self._guarded():
            self._run.summary.update(summary)
            self._run.log({f"plots/{name}": wandb.Image(str(file)) for name, file in plots.items()})
        with self._guarded():
            self._run.log_artifact(str(codebook), name=f"codebook-{self._run.id}", type="codebook")

    def _start(
        self,
        settings: WandB,
        folder: Path,
        config: Mapping[str, Any],
        name: str | None,
        group: str | None,
    ) -> None:
        own = wandb_settings()
        mode = settings.mode or own.mode
        if mode == "disabled":
            return
        earlier = list(folder.glob(f"wandb/offline-run-*-{config['run_id']}"))
        labels = {
            "dir": folder,
            "id": config["run_id"],
            "project": settings.project or own.project or PROJECT,
            "entity": settings.entity,
            "group": settings.group or own.run_group or group,
            "name": settings.name or own.run_name or name,
        }
        obstacle = "" if mode in ("offline", "dryrun") else self._go_online(labels)
        if self._run is None:
            self._run = _init(mode="offline", **labels)
            sync = shlex.join(["wandb", "sync", str(folder / "wandb")])
            _log.warning("W&B: %slogging offline. To upload: %s", obstacle, sync)
        else:
            self._logged_probes = self._run.summary.get("probes", -1)
            _log.warning("W&B: logging to %s", self._run.url)
        self._superseded = earlier
        # `probes` can grow on resuming.
        self._run.config.update(_beside_sweep(config, self._run), allow_val_change=True)
        self._run.define_metric("batches/*", step_metric="batches/probes")
        for pattern in ("readings", "readings_per_bs", *(f"{name}/*" for name in ALL_FIGURES)):
            self._run.define_metric(pattern, step_metric="probes")

    def _go_online(self, labels: dict[str, Any]) -> str:
        """Start the run, or say what stands in the way."""
        import wandb

        try:
            if not logged_in():
                return "not logged in, so "
            if not server_answers():
                return f"{wandb_settings().base_url} cannot be reached, so "
            self._run = _init(mode="online", resume="allow", **labels)
        except Exception as error:
            # wandb's service holds on to the failed run's id, so the next try needs a new one.
            wandb.teardown(exit_code=1)
            os.environ.pop("WANDB_SERVICE", None)
            return f"could not start online ({' '.join(str(error).split())}), so "
        return ""

    @staticmethod
    @contextlib.contextmanager
    def _guarded() -> Iterator[None]:
        try:
            yield
        except Exception as error:
            _log.warning(FAILED, error)


def _init(**arguments: Any) -> Any:
    import wandb

    settings = wandb.Settings(
        silent=True, console="off", init_timeout=_INIT_SECONDS, finish_timeout=_FINISH_SECONDS
    )
    return wandb.init(reinit="create_new", settings=settings, **arguments)


def _beside_sweep(config: Mapping[str, Any], run: Any) -> dict[str, Any]:
    """A W&B sweep locks its parameters. With `agent` swept, the learner's settings go beside it."""
    swept = dict(run.config) if run.settings.sweep_id else {}
    kept: dict[str, Any] = {}
    for key, value in config.items():
        if key in swept and isinstance(value, Mapping):
            kept |= {f"{key}.{name}": setting for name, setting in value.items()}
        else:
            kept[key] = value
    return {key: value for key, value in kept.items() if key not in swept}


def _figures(metrics: Mapping[str, Any]) -> dict[str, float]:
    figures = {name: metrics[name] for name in ALL_FIGURES} | {"rate_std": metrics["std"]["rate"]}
    return figures | {f"{name}_rate": other["rate"] for name, other in metrics["baselines"].items()}


def _row(point: "Point", seeds: int) -> dict[str, float]:
    if (begun := len(point["rate"])) < seeds:
        # Not `probes`, whose last value tells a resumed run how far the full curves have come.
        return {
            "batches/probes": point["probes"],
            f"batches/rate_of_{begun}_seeds": float(np.mean(point["rate"])),
        }
    row = {
        f"{name}/{statistic}": float(reduce(point[name]))
        for name in ALL_FIGURES
        for statistic, reduce in _SPREAD.items()
    }
    costs = {name: float(np.mean(point[name])) for name in ("readings", "readings_per_bs")}
    return {"probes": point["probes"], **costs, **row}
