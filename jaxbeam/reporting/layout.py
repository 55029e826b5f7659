"""A site before any codebook: where its BSs and users are, and how well each user is heard."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jaxbeam.reporting.maps import bs_colours, mark_broadsides, mark_stations
from jaxbeam.reporting.style import COLOURS, legend_below, new_figure, series, styled
from jaxbeam.sites.site import Site
from jaxbeam.sites.summary import user_snr_db

_SNR_LABEL = "SNR with equal-gain combining (dB)"
_WIDTH = 7.0  # inches


@styled()
def plot_layout(site: Site) -> Figure:
    """Maps of the serving BS and the SNR or, without positions, the SNR's distribution."""
    serving, snr = site.serving_bs(), user_snr_db(site)
    if site.user_positions is None:
        return _distributions(serving, snr)
    points = [p[:, :2] for p in (site.user_positions, site.bs_positions) if p is not None]
    low, high = np.concatenate(points).min(axis=0), np.concatenate(points).max(axis=0)
    margin = 0.07 * max(*(high - low), 1.0)
    width, height = high - low + 2 * margin
    stacked = height < 0.5 * width
    panel = 0.8 * _WIDTH / (1 if stacked else 2)
    tall = min(panel * height / width, 4.5)
    figure = new_figure(tall * (1 + stacked) + 1.2, _WIDTH)
    left, right = figure.subplots(*((2, 1) if stacked else (1, 2)), sharex=True, sharey=True)
    x, y = site.user_positions[:, :2].T
    # Dots just large enough to cover the users' area.
    area = np.prod(np.ptp(points[0], axis=0)) * (72 * tall / height) ** 2
    size = float(np.clip(1.1 * area / site.users, 0.5, 14)) if area else 6.0
    dots: dict[str, Any] = {"s": size, "marker": "s", "linewidths": 0.3}
    colours = bs_colours(site.bs)
    for k in np.unique(serving):
        colour = "#D0D0D0" if k < 0 else colours[k]
        left.scatter(x[serving == k], y[serving == k], color=colour, **dots)
        if k < 0 or site.bs <= len(COLOURS):  # more would crowd the legend
            left.plot([], [], "s", color=colour, label="Blocked" if k < 0 else f"Users of BS {k}")
    floor, ceiling = np.nanpercentile(snr, [1, 99])
    image = right.scatter(x, y, c=snr, cmap="viridis", vmin=floor, vmax=ceiling, **dots)
    figure.colorbar(image, cax=right.inset_axes((1.02, 0, 0.12 / panel, 1)), label="SNR (dB)")
    for axes, title in ((left, "Serving BS"), (right, _SNR_LABEL)):
        mark_stations(axes, site)
        mark_broadsides(axes, site)
        axes.set(title=title, xlabel="x (m)", ylabel="y (m)", aspect="equal")
        axes.set(xlim=(low[0] - margin, high[0] + margin), ylim=(low[1] - margin, high[1] + margin))
        axes.grid(False)
        axes.label_outer()
    legend_below(figure, columns=6)
    return figure


def _distributions(serving: np.ndarray, snr: np.ndarray) -> Figure:
    figure = new_figure(2.6)
    axes = figure.subplots()
    for k in np.unique(serving[serving >= 0]):
        axes.ecdf(snr[serving == k], label=f"Users of BS {k}", **series(k))
    axes.set(xlabel=_SNR_LABEL, ylabel="Share of users", title="The site has no positions")
    legend_below(figure)
    return figure
