"""The ROC curves of the decision rule."""

import logging
from dataclasses import replace

import numpy as np
from jaxtyping import Float
from matplotlib.figure import Figure

from jaxbeam.evaluation.detection import interfered_stations, paths_fit_links, run_trials
from jaxbeam.evaluation.patterns import NotDrawable
from jaxbeam.reporting.style import new_figure, series, styled
from jaxbeam.reproduction.sheet import Sheet
from jaxbeam.sites.fixed_codebooks import site_codebook
from jaxbeam.sites.site import Site

COUNTS = (1, 3, 10, 30, 100)
_SEEDS, _PAIRS, _DFT_BEAMS = 5, 10_000, 16
# Dense near 1, and wide enough for the hundreds of dB between a DFT beam's lobe and its nulls.
_THRESHOLDS = np.concatenate([[0], np.exp(np.sinh(np.arange(-250, 251) / 50)), [np.inf]])
_AT_ONE = 251


def draw_roc(sheet: Sheet, site: Site, bits: int) -> None:
    if not interfered_stations(site):
        raise NotDrawable("no BS of the site hears another")
    if site.link_paths is not None and not paths_fit_links(site):
        logging.getLogger("jaxbeam").warning("The site's link_paths are not those of its links.")
        site = replace(site, link_paths=None)
    truth = "path-wise ‖ξ‖²" if site.link_paths is not None else "‖wᴴH‖², as the site has no rays"
    sheet.claims["roc_truth"] = truth
    dft = site_codebook(site, "dft", _DFT_BEAMS)
    for name, title, codebook in (("random", "Random", None), ("dft", "16-beam DFT", dft)):
        trials = (run_trials(site, COUNTS, codebook, bits, _PAIRS, s) for s in range(_SEEDS))
        tpr, fpr = np.stack([trial.rates(_THRESHOLDS) for trial in trials], axis=2)
        for count, hits, alarms in zip(COUNTS, tpr, fpr, strict=True):
            sheet.claim(f"roc_{name}_p{count}_tpr", hits[:, _AT_ONE])
            sheet.claim(f"roc_{name}_p{count}_fpr", alarms[:, _AT_ONE])
        figure = _plot(tpr.mean(axis=1), fpr.mean(axis=1), f"{title} neighbours\nTruth: {truth}")
        data = {"readings": COUNTS, "thresholds": _THRESHOLDS, "tpr": tpr, "fpr": fpr}
        sheet.draw(f"roc_{name}", figure, data)


@styled()
def _plot(tpr: Float[np.ndarray, "P G"], fpr: Float[np.ndarray, "P G"], title: str) -> Figure:
    figure = new_figure(3.5)
    axes = figure.subplots()
    for index, count in enumerate(COUNTS):
        axes.plot(100 * fpr[index], 100 * tpr[index], label=f"P = {count}", **series(index))
    at_one = 100 * fpr[:, _AT_ONE], 100 * tpr[:, _AT_ONE]
    axes.plot(*at_one, "ko", markerfacecolor="white", markersize=4.5, label="Threshold γ = 1")
    axes.set(xlabel="False positive rate (%)", ylabel="True positive rate (%)", title=title)
    axes.set(xlim=(-1, 100), ylim=(0, 101))
    axes.legend(loc="lower right")
    return figure
