"""What a site offers before any codebook: who is served, how well, and under what interference."""

import numpy as np
from jaxtyping import Float

from jaxbeam.sites.site import Site


def user_snr_db(site: Site) -> Float[np.ndarray, " U"]:
    """Each user's SNR at its BS with equal-gain combining; NaN if it is blocked."""
    serving = site.serving_bs()
    amplitudes = np.abs(site.user_channels[serving, np.arange(site.users)]).astype(float)
    snr = amplitudes.sum(axis=1) ** 2 / site.antennas / site.noise_power
    return 10 * np.log10(np.where(serving >= 0, snr, np.nan))


def interference_to_noise_db(site: Site) -> Float[np.ndarray, " K"]:
    """At each BS, with random phases at both ends of every link; NaN if it hears no neighbour."""
    power = np.sum(np.abs(site.bs_channels.astype(complex)) ** 2, axis=(1, 2, 3)) / site.antennas**2
    return 10 * np.log10(np.where(power > 0, power / site.noise_power, np.nan))


def describe(site: Site) -> str:
    """A headline, and a table with one row for each BS."""
    serving, snr, inr = site.serving_bs(), user_snr_db(site), interference_to_noise_db(site)
    rows = [["BS", "position (m)", "azimuth", "users", "SNR dB: 10%", "median", "90%", "INR dB"]]
    for k in range(site.bs):
        own = snr[serving == k]
        where = None if site.bs_positions is None else site.bs_positions[k]
        rows.append(
            [
                str(k),
                "-" if where is None else ", ".join(f"{x:.1f}" for x in where),
                "-" if site.bs_azimuths is None else f"{site.bs_azimuths[k]:.0f}",
                f"{len(own):,}",
                *(f"{np.percentile(own, q):.1f}" if len(own) else "-" for q in (10, 50, 90)),
                "-" if np.isnan(inr[k]) else f"{inr[k]:.1f}",
            ]
        )
    antennas = str(site.antennas)
    if site.antenna_counts is not None:
        antennas = f"{site.antenna_counts.min()} to {site.antenna_counts.max()}"
    for title, column in (("antennas", site.antenna_counts), ("name", site.bs_names)):
        if column is not None:
            for row, cell in zip(rows, [title, *column], strict=True):
                row.insert(1, str(cell))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    headline = (
        f"{site.bs} BS{'s' * (site.bs > 1)} with {antennas} antennas; {site.users:,} users: "
        f"{np.sum(serving >= 0):,} served, {np.sum(serving < 0):,} blocked"
    )
    return "\n".join([headline, *("  ".join(map(str.rjust, row, widths)) for row in rows)])
