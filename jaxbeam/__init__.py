"""Decentralized, interference-aware beam codebook learning in JAX.

The names here and those in `jaxbeam.radio` are the public API; see docs/api.md.
"""

from importlib import import_module
from typing import Any

# Imported on first use, so that a command loads only what it needs.
_HOMES = {
    "InputError": "errors",
    "Site": "sites.site",
    "Street": "sites.street",
    "Geometric": "sites.geometric",
    "FileSite": "sites.file",
    "DeepMimoSite": "sites.deepmimo.source",
    "SionnaSite": "sites.sionna.source",
    "Urban": "sites.sionna.urban",
    "Hardware": "sites.hardware",
    "LinkBudget": "sites.link_budget",
    "load_site": "sites.storage",
    "save_site": "sites.storage",
    "Codebook": "codebook",
    "load_codebook": "codebook",
    "save_codebook": "codebook",
    "import_codebook": "formats.codebooks",
    "export_codebook": "formats.codebooks",
    "train": "training.api",
    "learn": "training.pure",
    "Resources": "training.resources",
    "Runtime": "training.runtime",
    "SiteChange": "training.plan",
    "Clustering": "clustering",
    "Exact": "air.settings",
    "Sampled": "air.settings",
    "Neighbours": "air.neighbours",
    "Air": "air.settings",
    "Network": "air.network",
    "Shifters": "air.shifters",
    "evaluate": "evaluation.metrics",
    "Learner": "learners.protocol",
    "Probes": "readings",
    "Readings": "readings",
    "Schedule": "readings",
    "Setup": "readings",
    "Survey": "readings",
    "DDPG": "learners.ddpg",
    "Surrogate": "learners.surrogate",
    "LocalSearch": "learners.local_search",
    "Steer": "learners.steer",
    "Station": "live",
    "plot_calibration": "live.calibration",
    "Request": "live",
    "ReadingLog": "logs.log",
    "read_log": "logs.readers",
    "fit": "fitting.fit",
    "known_channel_search": "evaluation.known_channel",
    "SharedInterference": "learners.sharing",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxbeam' has no attribute {name!r}")
    return getattr(import_module(f"jaxbeam.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
