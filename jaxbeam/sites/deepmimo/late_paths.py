"""DeepMIMO's generators drop every path that arrives after one OFDM symbol."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from jaxtyping import Bool

from jaxbeam.sites.rays import Paths


def without_late(paths: Paths, symbol: float) -> Paths:
    """`symbol` is in seconds."""
    return replace(paths, gains=paths.gains * (paths.delays.astype(float) < symbol))


def describe_loss(users: Iterable[Paths], links: Iterable[Paths], symbol: float) -> str | None:
    """What is lost with the late paths, if anything. `users` has one entry for each BS."""
    users, links = list(users), list(links)
    late = sum(np.count_nonzero(p.gains[p.delays.astype(float) >= symbol]) for p in users + links)
    if not late:
        return None
    reached = _reached(users).sum()
    left = _reached(without_late(paths, symbol) for paths in users).sum()
    loss = (
        f"{late:,} paths later than the OFDM symbol of {1e9 * symbol:,.0f} ns: "
        f"{reached - left:,} of {reached:,} users"
    )
    if linked := sum(paths.gains.any() for paths in links):
        left = sum(without_late(paths, symbol).gains.any() for paths in links)
        loss += f" and {linked - left} of {linked} BS-to-BS links"
    return f"{loss} lose every path"


def _reached(senders: Iterable[Paths]) -> Bool[np.ndarray, " U"]:
    return np.any([paths.gains.any(axis=1) for paths in senders], axis=0)
