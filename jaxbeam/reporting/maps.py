"""Per-user figures as maps and as distributions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Real
from matplotlib import color_sequences
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from jaxbeam.evaluation.figures import UserMetrics
from jaxbeam.evaluation.patterns import NotDrawable
from jaxbeam.reporting.style import (
    COLOURS,
    COLUMN,
    LABELS,
    legend_below,
    new_figure,
    series,
    styled,
)
from jaxbeam.sites.site import Site

_BS_MARKER: dict[str, Any] = {"marker": "^", "facecolor": "white", "edgecolor": "black", "s": 28}
CDF_LABELS = {
    "sir_avg_db": "Average SIR (dB)",
    "sir_min_db": "Minimum SIR (dB)",
    "rate": "Rate (bit/s/Hz)",
}


def plot_sir_maps(
    site: Site, codebooks: Mapping[str, UserMetrics], width: float = COLUMN
) -> Figure:
    """A lone BS has no SIR, so its maps show the rate."""
    if site.bs == 1:
        return plot_rate_maps(site, codebooks, width)
    low, high = np.percentile(np.concatenate([u.sir_avg_db for u in codebooks.values()]), [1, 99])
    scale = 10 * np.floor(low / 10 - 1e-6), 10 * np.ceil(high / 10)
    return _plot_maps(site, codebooks, "sir_avg_db", scale, "both", width)


def plot_rate_maps(site: Site, codebooks: Mapping[str, UserMetrics], width: float) -> Figure:
    top = np.percentile(np.concatenate([users.rate for users in codebooks.values()]), 99)
    return _plot_maps(site, codebooks, "rate", (0, np.ceil(top)), "max", width)


@styled()
def _plot_maps(
    site: Site,
    codebooks: Mapping[str, UserMetrics],
    field: str,
    scale: tuple[float, float],
    extend: str,
    width: float,
) -> Figure:
    """One figure of each codebook's users over the site, on one colour scale."""
    aspect = _aspect(site)
    side_by_side = aspect > 0.7
    shape = (1, len(codebooks)) if side_by_side else (len(codebooks), 1)
    figure = new_figure(
        1.15 + min(shape[0] * (0.2 + (width - 0.75) / shape[1] * aspect), 3.8), width
    )
    panels = figure.subplots(*shape, sharex=True, sharey=True, squeeze=False).ravel()
    colours = {"cmap": "viridis", "vmin": scale[0], "vmax": scale[1]}
    for axes, (name, users) in zip(panels, codebooks.items(), strict=True):
        image = _paint(axes, site, users, getattr(users, field), **colours)
        axes.set_title(LABELS.get(name, name))
        axes.label_outer()
    figure.colorbar(
        image,
        ax=list(panels),
        label=CDF_LABELS[field],
        location="top",
        extend=extend,
        aspect=6 * width,
    )
    if site.bs_positions is not None:
        legend_below(figure)
    return figure


@styled()
def plot_scene(site: Site, users: UserMetrics, width: float = COLUMN) -> Figure:
    """Which BS serves each user, and where the arrays face."""
    figure = new_figure(1.0 + min((width - 0.6) * _aspect(site), width - 0.9), width)
    axes = figure.subplots()
    colours = bs_colours(site.bs)
    _paint(axes, site, users, users.bs, cmap=ListedColormap(colours), vmin=-0.5, vmax=site.bs - 0.5)
    mark_broadsides(axes, site)
    patches = [Patch(color=colours[k], label=f"Users of BS {k}") for k in np.unique(users.bs)]
    if site.bs > len(COLOURS):
        patches = []
        axes.set_title("Users, coloured by their BS")
    handles = [*patches, *axes.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="outside lower center", ncols=2)
    return figure


@styled()
def plot_cdfs(
    codebooks: Mapping[str, UserMetrics], fields: Mapping[str, str] = CDF_LABELS
) -> Figure:
    """The distributions of three figures over the users."""
    figure = new_figure(4.6)
    shares = np.linspace(0, 1, 501)
    for axes, (field, label) in zip(figure.subplots(3), fields.items(), strict=True):
        for index, (name, users) in enumerate(codebooks.items()):
            values = np.quantile(getattr(users, field), shares)
            axes.plot(values, shares, label=LABELS.get(name, name), **series(index))
        axes.set(xlabel=label, ylabel="Share of users", ylim=(0, 1))
    legend_below(figure)
    return figure


def bs_colours(bs: int) -> list[Any]:
    """Beyond the palette, a legend would be crowded and the colours only tell neighbours apart."""
    colours: Any = COLOURS if bs <= len(COLOURS) else color_sequences["tab20"]
    return [colours[k % len(colours)] for k in range(bs)]


def mark_stations(axes: Axes, site: Site) -> None:
    """Each BS with its number. Sectors that share a mast point at theirs, or else are listed."""
    if (positions := site.bs_positions) is None:
        return
    masts, azimuths = np.unique(positions[:, :2], axis=0), site.bs_azimuths
    sectors = len(masts) < len(positions)
    label = "Mast, and its sectors' numbers" if sectors else "Base station"
    axes.scatter(*masts.T, label=label, zorder=4, **_BS_MARKER)
    box = {"facecolor": "white", "alpha": 0.8, "pad": 0.6, "linewidth": 0}
    look: Any = {"textcoords": "offset points", "ha": "center", "xytext": (0, 6), "fontsize": 7}
    if azimuths is None or not sectors:
        for mast in masts:
            numbers = np.flatnonzero((positions[:, :2] == mast).all(axis=1))
            axes.annotate(",".join(map(str, numbers)), mast, bbox=box, **look)
        return
    reach = np.clip(45 / len(masts) ** 0.5, 8, 18)
    look |= {"va": "center", "fontsize": 6}
    look["arrowprops"] = {"arrowstyle": "-", "lw": 0.8, "shrinkA": 0, "shrinkB": 0}
    for k, facing in enumerate(np.radians(azimuths)):
        look["xytext"] = reach * np.cos(facing), reach * np.sin(facing)
        axes.annotate(str(k), tuple(positions[k, :2]), bbox=box, **look)


def mark_broadsides(axes: Axes, site: Site) -> None:
    """An arrow for each array, unless they are sectors, which `mark_stations` points."""
    if site.bs_positions is None or site.bs_azimuths is None:
        return
    places, facing = site.bs_positions[:, :2], np.radians(site.bs_azimuths)
    if len(np.unique(places, axis=0)) == site.bs:
        look: Any = {"units": "inches", "scale_units": "inches", "ec": "white", "lw": 0.4}
        axes.quiver(*places.T, np.cos(facing), np.sin(facing), scale=3.5, width=0.025, **look)
        axes.plot([], [], "k", marker=r"$\rightarrow$", ms=9, mew=0, ls="", label="Broadside")


def _aspect(site: Site) -> float:
    """The map's height over its width."""
    if site.user_positions is None:
        raise NotDrawable("the site has no user positions")
    points = [p for p in (site.user_positions, site.bs_positions) if p is not None]
    width, height = np.ptp(np.concatenate(points)[:, :2], axis=0) + 1
    return float(np.clip(height / width, 0.25, 2.5))


def _paint(
    axes: Axes, site: Site, users: UserMetrics, values: Real[np.ndarray, " V"], **colours: Any
) -> Any:
    """Users as cells if they stand on a grid and as dots if not, under the BSs."""
    assert site.user_positions is not None
    x, y = site.user_positions[users.user, :2].T
    (xs, column), (ys, row) = (np.unique(v.round(2), return_inverse=True) for v in (x, y))
    image: Any
    if min(len(xs), len(ys)) > 1 and len(xs) * len(ys) <= 3 * len(x):
        cells = np.full((len(ys), len(xs)), np.nan)
        cells[row, column] = values
        image = axes.pcolormesh(xs, ys, cells, shading="nearest", rasterized=True, **colours)
    else:
        size = float(np.clip(12_000 / len(x), 0.3, 20))
        image = axes.scatter(x, y, size, values, marker="s", lw=0, rasterized=True, **colours)
    mark_stations(axes, site)
    axes.use_sticky_edges = False
    axes.margins(0.09, 0.04 if _aspect(site) > 0.7 else 0.2)
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    axes.grid(False)
    return image
