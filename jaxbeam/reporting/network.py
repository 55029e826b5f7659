"""Plots of a network of many BSs, before and after learning."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from jaxbeam.evaluation.figures import UserMetrics
from jaxbeam.reporting.maps import plot_cdfs, plot_maps
from jaxbeam.sites.site import Site

NETWORK_WIDTH = 7.0  # inches, for the sectors' numbers to fit
_CDFS = {"inr_db": "Mean INR (dB)", "sinr_db": "SINR (dB)", "rate": "Rate (bit/s/Hz)"}


def plot_network(site: Site, codebooks: Mapping[str, UserMetrics]) -> Figure:
    top = np.percentile(np.concatenate([users.rate for users in codebooks.values()]), 99)
    return plot_maps(site, codebooks, "rate", (0, np.ceil(top)), "max", NETWORK_WIDTH)


def plot_network_cdfs(codebooks: Mapping[str, UserMetrics]) -> Figure:
    return plot_cdfs(codebooks, _CDFS)
