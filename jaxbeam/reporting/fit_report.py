"""The folder and the words of `jaxbeam fit`. See docs/fit.md."""

from pathlib import Path

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from jaxbeam.codebook import save_codebook
from jaxbeam.files import atomic_write, write_json, write_text
from jaxbeam.fitting.fit import Fit
from jaxbeam.formats.codebooks import export_codebook
from jaxbeam.live.calibration import plot_calibration
from jaxbeam.logs.log import names_a_user
from jaxbeam.reporting.style import VERMILLION, new_figure, save_figure, styled
from jaxbeam.reporting.tables import write_csv

FORMAT_VERSION = 1
CONTENTS = (
    *("fit.json", "codebook.npz", "predicted.csv", "element_gains.csv", "next_beams.csv"),
    *("predicted_beams.csv", "calibration.npy", "calibration.png", "held_back.png"),
)
_FIGURES = (
    *("verdict", "error_db", "constant_error_db", "held_back_beams", "drowned_share"),
    *("beams_per_user", "beams_needed"),
)


def write_fit(folder: Path, fit: Fit, settings: dict[str, object], plots: bool) -> None:
    log, gains = fit.log, fit.element_gains
    save_codebook(fit.codebook, folder / "codebook.npz")
    export_codebook(fit.next_beams, folder / "next_beams.csv")
    with atomic_write(folder / "predicted.csv") as stream:
        np.savetxt(stream, fit.predict(), fmt="%.2f", delimiter=",")
    if not settings["beams"]:
        write_text(folder / "predicted_beams.csv", "\n".join(log.beam_lines()) + "\n")
    phases = (
        np.angle(gains, deg=True).round(1).tolist() if settings["array"] else [None] * len(gains)
    )
    sizes = (20 * np.log10(np.abs(gains))).round(2).tolist()
    rows = zip(sizes, phases, strict=True)
    write_csv(
        folder / "element_gains.csv",
        [{"antenna": m, "gain_db": db, "phase_deg": deg} for m, (db, deg) in enumerate(rows)],
    )
    if fit.calibration is not None:
        with atomic_write(folder / "calibration.npy") as stream:
            np.save(stream, fit.calibration)
    if plots and len(fit.trust.measured_dbm):
        save_figure(plot_held_back(fit), folder / "held_back", ["png"])
    if plots and fit.calibration is not None:
        save_figure(plot_calibration(fit.calibration), folder / "calibration", ["png"])
    figures = {name: getattr(fit.trust, name) for name in _FIGURES}
    figures |= {"noise_dbm": fit.noise_dbm, "activity": fit.activity}
    details = {"users": log.names, "settings": settings}
    write_json(folder / "fit.json", {"format_version": FORMAT_VERSION, **figures, **details})


def describe_log(fit: Fit) -> str:
    log, kept = fit.log, ~np.isnan(fit.log.dbm)
    muted = int(np.sum(kept & (log.users < 0)))
    levels = f"on {log.levels.bits}-bit levels" if log.levels else "not on levels"
    unheard = int(names_a_user(log).sum()) - len(log.heard)
    return (
        f"{kept.sum():,} readings of {len(log.heard):,} users, on {len(log.beams):,} beams of "
        f"{log.beams.shape[1]} antennas, {levels}. "
        + (f"{muted:,} are muted." if muted else "None is muted, so the codebook nulls nothing.")
        + f" The noise is taken as {fit.noise_dbm:.1f} dBm."
        + f" {unheard} more users have no reading, and their predictions mean nothing."
        * bool(unheard)
    )


def describe_trust(fit: Fit, folder: Path) -> str:
    trust = fit.trust
    errors = (
        f"On {trust.held_back_beams:,} beams that were held back, the model errs by "
        f"{trust.error_db:.1f} dB, and a constant guess by {trust.constant_error_db:.1f} dB."
    ) * bool(len(trust.measured_dbm))
    if trust.drowned_share:
        errors += (
            f" That leaves out {trust.drowned_share:.1%} of their readings, in which interference "
            "drowned the user."
        )
    if trust.verdict == "good":
        return errors
    cause = (
        f"the log has too few beams to determine the model: a typical user was read on "
        f"{trust.beams_per_user} independent ones, and needs {trust.beams_needed}"
        if trust.verdict == "too_few_beams"
        else "the model predicts little better than a constant, so the log is mostly noise, its "
        "beams are too few, its powers do not belong to these beams, or the site changed"
    )
    advice = f"Measure the settings in {folder / 'next_beams.csv'} next."
    return f"{errors}\nDo not trust this fit: {cause}. {advice}".lstrip()


@styled()
def plot_held_back(fit: Fit) -> Figure:
    trust, figure = fit.trust, new_figure(3.2)
    axes = figure.subplots()
    low = min(trust.measured_dbm.min(), trust.predicted_dbm.min()) - 1
    high = max(trust.measured_dbm.max(), trust.predicted_dbm.max()) + 1
    cells = axes.hexbin(
        trust.measured_dbm,
        trust.predicted_dbm,
        gridsize=30,
        extent=(low, high, low, high),
        norm=LogNorm(),
        mincnt=1,
        linewidths=0,
    )
    axes.axline((low, low), slope=1, color=VERMILLION, linewidth=0.8)
    axes.set(xlim=(low, high), ylim=(low, high), xlabel="Measured (dBm)", ylabel="Predicted (dBm)")
    axes.set_title(
        f"Held-back beams: error {trust.error_db:.1f} dB, "
        f"constant guess {trust.constant_error_db:.1f} dB"
    )
    figure.colorbar(cells, label="Readings")
    return figure
