"""Weights & Biases. Whatever goes wrong there, the run goes on."""

import contextlib
import logging
import netrc
import os
import threading
import urllib.error
import urllib.request
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import numpy as np

from jaxbeam.errors import check_choice
from jaxbeam.evaluation.curves import Point
from jaxbeam.evaluation.metrics import FIGURES

_MODES = ("online", "offline", "disabled")
_SPREAD: dict[str, Any] = {"mean": np.mean, "std": np.std, "min": np.min, "max": np.max}
_REACH_SECONDS, _INIT_SECONDS, _FINISH_SECONDS = 4, 20, 60
_log = logging.getLogger("jaxbeam")


@dataclass(frozen=True)
class WandB:
    mode: str | None = None  # None: $WANDB_MODE, else online when logged in, else offline
    project: str = "jaxbeam"
    entity: str | None = None
    group: str | None = None  # None: the sweep's name
    name: str | None = None  # None: the run's overrides

    def validate(self) -> None:
        if self.mode is not None:
            check_choice("wandb.mode", self.mode, _MODES)


class Tracker:
    """One W&B run. Use it in a `with`, since an unfinished run would swallow a sweep's next job."""

    def __init__(self, settings: WandB, folder: Path, run_id: str, config: dict[str, Any]) -> None:
        self._run: Any = None
        self._logged_probes = -1
        mode = settings.mode or os.getenv("WANDB_MODE")
        if mode == "disabled":
            return
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
        online = mode not in ("offline", "dryrun") and _can_go_online(asked=mode == "online")
        for attempt in ("online", "offline") if online else ("offline",):
            if self._run is None:
                with self._guarded():
                    self._start(settings, attempt, folder, run_id, config)

    def __enter__(self) -> "Tracker":
        return self

    def __exit__(self, error_type: type | None, *_: object) -> None:
        if self._run is not None:
            with self._guarded():
                self._run.finish(exit_code=int(error_type is not None))

    def log_points(self, points: Sequence[Point]) -> None:
        """Curves against probes, with the spread over seeds."""
        for point in points:
            if self._run is None or point["probes"] <= self._logged_probes:
                continue
            row = {
                f"{name}/{statistic}": float(reduce(point[name]))
                for name in FIGURES
                for statistic, reduce in _SPREAD.items()
            }
            with self._guarded():
                readings = float(np.mean(point["readings"]))
                self._run.log({"probes": point["probes"], "readings": readings, **row})

    def log_results(
        self, metrics: Mapping[str, Any], plots: Mapping[str, Path], codebook: Path
    ) -> None:
        if self._run is None:
            return
        import wandb

        summary = {name: metrics[name] for name in (*FIGURES, "probes_per_beam")}
        summary |= {f"{name}_rate": other["rate"] for name, other in metrics["baselines"].items()}
        with self._guarded():
            self._run.summary.update({**summary, "rate_std": metrics["std"]["rate"]})
            self._run.log({f"plots/{name}": wandb.Image(str(file)) for name, file in plots.items()})
        with self._guarded():
            self._run.log_artifact(str(codebook), name=f"codebook-{self._run.id}", type="codebook")

    def _start(
        self, settings: WandB, mode: Any, folder: Path, run_id: str, config: dict[str, Any]
    ) -> None:
        import wandb  # slow to import

        self._run = wandb.init(
            **{**vars(settings), "mode": mode},
            dir=folder,
            id=run_id,
            resume="allow" if mode == "online" else None,
            reinit="create_new",
            settings=wandb.Settings(
                silent=True,
                console="off",
                init_timeout=_INIT_SECONDS,
                finish_timeout=_FINISH_SECONDS,
            ),
        )
        self._run.config.update(config, allow_val_change=True)  # `probes` can grow on resuming
        self._run.define_metric("*", step_metric="probes")
        if mode == "online":
            self._logged_probes = self._run.summary.get("probes", -1)
            _log.warning("W&B run: %s", self._run.url)

    @staticmethod
    @contextlib.contextmanager
    def _guarded() -> Iterator[None]:
        try:
            yield
        except Exception as error:
            _log.warning("W&B failed, and the run goes on: %s", error)


def server_address() -> str:
    return os.getenv("WANDB_BASE_URL", "https://api.wandb.ai")


def logged_in() -> bool:
    """Whether W&B would find credentials without prompting."""
    if os.getenv("WANDB_API_KEY") or os.getenv("WANDB_IDENTITY_TOKEN_FILE"):
        return True
    for file in [os.environ["NETRC"]] if "NETRC" in os.environ else ["~/.netrc", "~/_netrc"]:
        with contextlib.suppress(OSError, ValueError, netrc.NetrcParseError):
            if urlsplit(server_address()).netloc in netrc.netrc(os.path.expanduser(file)).hosts:
                return True
    return False


def server_answers() -> bool:
    """A quick look, because W&B itself retries for minutes. The thread bounds a stalled DNS."""
    answered = threading.Event()

    def ask() -> None:
        try:
            urllib.request.urlopen(server_address(), timeout=_REACH_SECONDS).close()
        except urllib.error.HTTPError:
            pass  # any status shows that the server is there
        except Exception:
            return
        answered.set()

    thread = threading.Thread(target=ask, daemon=True)
    thread.start()
    thread.join(_REACH_SECONDS)
    return answered.is_set()


def _can_go_online(asked: bool) -> bool:
    if not logged_in():
        if asked:
            _log.warning("Not logged in to W&B, so logging offline. Run `wandb login` first.")
        return False
    if not server_answers():
        _log.warning("W&B cannot be reached, so logging offline. `wandb sync` uploads it later.")
        return False
    return True
