"""`jaxbeam.train`: training from Python, with progress and no files."""

from collections.abc import Sequence

from jaxbeam.air.neighbours import Neighbours
from jaxbeam.air.settings import IDEAL_AIR, Air, Measure
from jaxbeam.arguments import checked
from jaxbeam.clustering import Clustering
from jaxbeam.history import Result
from jaxbeam.learners.ddpg import DDPG
from jaxbeam.learners.protocol import Learner
from jaxbeam.sites.site import Site, each_site
from jaxbeam.training.loop import run_plan
from jaxbeam.training.plan import Plan, SiteChange
from jaxbeam.training.resources import Resources


@checked
def train(
    site: Site | Sequence[Site],
    learner: Learner | None = None,
    *,
    measure: Measure | None = None,
    beams: int = 16,
    bits: int = 3,
    probes: int | None = None,
    seeds: int | None = None,
    seed: int = 0,
    neighbours: Neighbours | None = None,
    clustering: Clustering | None = None,
    change: SiteChange | None = None,
    resources: Resources | None = None,
    progress: bool = False,
    air: Air = IDEAL_AIR,
    readings: int | None = None,
) -> Result:
    """Learn every BS's codebook, by default with the paper's learner and exact measurements.

    Give one site for all seeds, or one for each. The budget is `probes` for each beam, or
    `readings` for each BS.
    """
    learner = DDPG() if learner is None else learner
    sites = each_site(site)
    plan = Plan(
        sites[0],
        learner,
        measure or air.default_measure,
        neighbours or Neighbours(),
        clustering or Clustering(),
        beams,
        bits,
        len(sites) if seeds is None else seeds,
        seed,
        learner.default_probes if probes is None and readings is None else probes,
        change,
        air,
        readings,
        drops=sites if len(sites) > 1 else None,
    )
    return run_plan(plan, resources or Resources(), progress=progress)
