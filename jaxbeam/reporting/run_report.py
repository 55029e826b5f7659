"""What a training run tells its user: curves as it goes, and then scores, files and plots."""

import sys
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future
from contextlib import suppress
from functools import cache
from importlib import import_module

import numpy as np
from jaxtyping import Complex

from jaxbeam.evaluation.baselines import baselines_against, score_baselines
from jaxbeam.evaluation.curves import CURVE_USERS, Curves
from jaxbeam.evaluation.metrics import Scorer, score_seeds, scorers_for
from jaxbeam.history import History, Result
from jaxbeam.reporting.per_bs import network_table, write_per_bs
from jaxbeam.reporting.run_folder import RunFolder
from jaxbeam.reporting.summary import cost_note, score_summary, training_summary
from jaxbeam.reporting.tables import score_table
from jaxbeam.reporting.tracking import Tracker
from jaxbeam.reporting.tracking_process import RemoteTracker
from jaxbeam.sites.site import Site, antennas_of
from jaxbeam.training.plan import Plan


class RunReport:
    """W&B starts, and the curves are scored, on `beside`, so that training waits for neither.

    `beside` has one thread, which does its jobs in order. Use the report in a `with`.
    """

    def __init__(
        self,
        plan: Plan,
        folder: RunFolder,
        beside: Executor,
        tracker: Callable[[], Tracker | RemoteTracker],
        plots: bool,
    ) -> None:
        self._plan, self._folder, self._written, self._beside = plan, folder, folder, beside
        # Only `beside` calls these first.
        self._tracker, self._curves = cache(tracker), cache(self._new_curves)
        self._plots = plots
        self._watching: list[Future[object]] = []

    def __enter__(self) -> "RunReport":
        self._watching.append(self._beside.submit(self._tracker))
        return self

    def __exit__(self, error_type: type | None, *_: object) -> None:
        for job in self._watching:
            job.cancel()
        self._beside.submit(lambda: self._tracker().finish(error_type is not None)).result()

    @property
    def headline(self) -> str:
        plan, site = self._plan, self._plan.site
        return (
            f"bs={site.bs} antennas={antennas_of(site)} beams={plan.beams} bits={plan.bits} "
            f"seeds={plan.seeds} {plan.budget}, {site.users:,} users"
            + ", drawn afresh for each seed"
            * bool(plan.drops)
        )

    def watch(self, history: History) -> None:
        def log() -> None:
            self._tracker().log_points(self._curves().extend(history))
            # The end of the run would wait for these. Any sooner, they would hold up tracing.
            import_module("orbax.checkpoint")
            if self._plots:
                import_module("jaxbeam.reporting.run_plots")

        if len(history.steps) > 1:  # the first round has run
            self._watching.append(self._beside.submit(log))

    def write_codebook(self, result: Result) -> None:
        self._written = self._folder.write_codebook(result)

    def finish(self, result: Result, beam_sheets: bool | None) -> None:
        plan, weights = self._plan, result.codebook.weights
        self.watch(result.history)
        scorers = self._scorers(plan.final_sites)
        learned = score_seeds(scorers, weights)
        baselines = score_baselines(scorers, plan.beams, plan.bits)
        metrics, table = score_summary(learned, baselines), {"learned": learned} | baselines
        if (sent := self._fixed_neighbours) is not None:
            ours = score_seeds(scorers, weights, sent)
            others = baselines_against(scorers, plan.beams, plan.bits, sent)
            metrics["against_fixed_neighbours"] = score_summary(ours, others)
            table |= {f"{k}, fixed neighbours": v for k, v in ({"learned": ours} | others).items()}
        print(network_table(learned, baselines) + score_table(table), flush=True)
        for job in self._watching:
            job.result()
        quiet = plan.driver.probing and plan.air.quiet_sweep
        metrics |= training_summary(result, plan.seed, quiet, self._curves().points)
        written = self._written.write_metrics(result, metrics)
        with suppress(OSError):  # a full disk has been reported, and the table was printed
            write_per_bs(written.path, learned, baselines)
        print(cost_note(metrics), flush=True)
        drawn = {}
        if self._plots:
            # matplotlib is slow to import
            from jaxbeam.reporting.run_plots import Learning, write_run_plots

            shown = scorers[0], weights[0], plan.bits, metrics
            cost = "probes" if plan.readings is None else "readings_per_bs"
            changed_at = self._cost_at_change(result.history, cost)
            learning = Learning(cost, changed_at, result.calibration)
            drawn = write_run_plots(written.plots, *shown, beam_sheets, learning)
        self._tracker().log_results(metrics, drawn, written.path / "codebook.npz")
        rescued = written is not self._folder
        print(f"Results are in {written.path}", file=sys.stderr if rescued else sys.stdout)

    @property
    def _fixed_neighbours(self) -> Complex[np.ndarray, "K T M"] | None:
        plan = self._plan
        fixed = plan.neighbours.mode == "fixed"
        return plan.neighbours.transmitted(plan.site, plan.beams, plan.bits) if fixed else None

    def _cost_at_change(self, history: History, cost: str) -> float | None:
        if (step := self._plan.steps_before_change) is None:
            return None
        spent = getattr(history, cost).reshape(len(history.steps), -1).mean(axis=1)
        return float(np.interp(step, history.steps, spent))

    def _new_curves(self) -> Curves:
        plan = self._plan
        scorers = {0: self._scorers(plan.sites, CURVE_USERS)}
        if (step := plan.steps_before_change) is not None:
            scorers[step + 1] = self._scorers(plan.final_sites, CURVE_USERS)
        return Curves(scorers, plan.bits, self._fixed_neighbours)

    def _scorers(self, sites: Sequence[Site], max_users: int | None = None) -> list[Scorer]:
        plan = self._plan
        return scorers_for(sites, plan.seeds, plan.air, plan.shifters(plan.all_seeds), max_users)
