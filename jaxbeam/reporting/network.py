"""Plots of a network of many BSs, before and after learning."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from jaxbeam.evaluation.figures import UserMetrics
from jaxbeam.reporting.maps import plot_cdfs

NETWORK_WIDTH = 7.0  # inches, for the sectors' numbers to fit
_CDFS = {
    "inr_db": "Mean INR (dB)",
    "sinr_db": "SINR with that mean (dB)",
    "rate": "Rate (bit/s/Hz)",
}


def plot_network_cdfs(codebooks: Mapping[str, UserMetrics]) -> Figure:
    """The learned codebook comes first, so that it has its colour of the learning curves."""
    return plot_cdfs({"learned": codebooks["learned"], **codebooks}, _CDFS)
