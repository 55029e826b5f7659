"""What a training run tells its user: curves as it goes, and then scores, files and plots."""

import sys
from collections.abc import Sequence

from jaxbeam.evaluation.baselines import score_baselines
from jaxbeam.evaluation.curves import CURVE_USERS, Curves
from jaxbeam.evaluation.metrics import Scorer, score_seeds, scorers_for
from jaxbeam.history import History, Result
from jaxbeam.reporting.run_folder import RunFolder
from jaxbeam.reporting.summary import cost_note, score_summary, training_summary
from jaxbeam.reporting.tables import score_table
from jaxbeam.reporting.tracking import Tracker
from jaxbeam.sites.site import Site
from jaxbeam.training.plan import Plan


class RunReport:
    def __init__(self, plan: Plan, folder: RunFolder, tracker: Tracker) -> None:
        self._plan, self._folder, self._written, self._tracker = plan, folder, folder, tracker
        scorers = {0: self._scorers(plan.sites, CURVE_USERS)}
        if plan.change_round is not None:
            first_step = plan.change_round * plan.pace.steps_per_round + 1
            scorers[first_step] = self._scorers(plan.final_sites, CURVE_USERS)
        fixed = plan.neighbours.mode == "fixed"
        sent = plan.neighbours.transmitted(plan.site, plan.beams, plan.bits) if fixed else None
        self._curves = Curves(scorers, plan.bits, sent)

    @property
    def headline(self) -> str:
        plan, site = self._plan, self._plan.site
        antennas = site.antennas if site.antenna_counts is None else site.antenna_counts.tolist()
        return (
            f"bs={site.bs} antennas={antennas} beams={plan.beams} bits={plan.bits} "
            f"seeds={plan.seeds} {plan.budget}, {site.users:,} users"
            + ", drawn afresh for each seed"
            * bool(plan.drops)
        )

    def watch(self, history: History) -> None:
        self._tracker.log_points(self._curves.extend(history))

    def write_codebook(self, result: Result) -> None:
        self._written = self._folder.write_codebook(result)

    def finish(self, result: Result, plots: bool) -> None:
        plan, weights = self._plan, result.codebook.weights
        self.watch(result.history)
        scorers = self._scorers(plan.final_sites)
        learned = score_seeds(scorers, weights)
        baselines = score_baselines(scorers, plan.beams, plan.bits)
        quiet = plan.driver.probing and plan.air.quiet_sweep
        metrics = score_summary(learned, baselines)
        metrics |= training_summary(result, plan.seed, quiet, self._curves.points)
        table = {"learned": learned}
        if (sent := self._curves.transmitted) is not None:
            table["learned, fixed neighbours"] = fixed = score_seeds(scorers, weights, sent)
            metrics["against_fixed_neighbours"] = score_summary(fixed, {})
        written = self._written.write_metrics(result, metrics)
        print(score_table(table | baselines), cost_note(metrics), sep="\n", flush=True)
        drawn = {}
        if plots:
            from jaxbeam.reporting.run_plots import write_run_plots  # matplotlib is slow to import

            drawn = write_run_plots(written.plots, scorers[0], weights[0], plan.bits, metrics)
        self._tracker.log_results(metrics, drawn, written.path / "codebook.npz")
        rescued = written is not self._folder
        print(f"Results are in {written.path}", file=sys.stderr if rescued else sys.stdout)

    def _scorers(self, sites: Sequence[Site], max_users: int | None = None) -> list[Scorer]:
        plan = self._plan
        return scorers_for(sites, plan.seeds, plan.air, plan.shifters(plan.all_seeds), max_users)
