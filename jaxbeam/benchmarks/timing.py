"""How a repeated piece of work is timed."""

import itertools
import time
from collections.abc import Callable

import numpy as np


def median_seconds(work: Callable[[], object], seconds: float) -> float:
    """Of at least three repeats, and as many as fit in `seconds`."""
    stamps = [time.perf_counter()]
    while len(stamps) < 4 or stamps[-1] - stamps[0] < seconds:
        work()
        stamps.append(time.perf_counter())
    return float(np.median([b - a for a, b in itertools.pairwise(stamps)]))
