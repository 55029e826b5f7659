"""The errors of a BS's phase shifters."""

import numpy as np
from jaxtyping import Complex
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxbeam.reporting.style import new_figure, styled


@styled()
def plot_level_errors(errors: Complex[np.ndarray, "M levels"]) -> Figure:
    figure = new_figure(3.2)
    panels = figure.subplots(2, sharex=True)
    parts = {
        "Phase error (°)": np.angle(errors, deg=True),
        "Gain error (dB)": 20 * np.log10(np.maximum(np.abs(errors), 1e-3)),
    }
    for axes, (label, values) in zip(panels, parts.items(), strict=True):
        limit = max(np.abs(values).max(), 0.1)
        image = axes.imshow(
            values.T, cmap="RdBu_r", vmin=-limit, vmax=limit, origin="lower", aspect="auto"
        )
        figure.colorbar(image, label=label)
        axes.set(ylabel="Level")
        axes.grid(False)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(8, integer=True))
    panels[-1].set(xlabel="Antenna")
    return figure
