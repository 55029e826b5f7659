"""What the learner does differently on a rough radio: noisy readings, and levels to learn."""

from typing import NamedTuple

from jaxtyping import Array

from jaxbeam.readings import Setup


class Tuning(NamedTuple):
    doubling: int  # settings after which the passes through a schedule double
    doublings: int
    swaps: int  # beams replaced in a step, in the end
    margin: float  # nats that a swap must gain, for a beam with its fair share of users
    settled_margin: float  # after the last doubling, so that the neighbours' models catch up
    moves: int  # of an exploring setting, into the nulls
    caution: Array | float  # what those moves make of a nat of interference, in nats of signal
    logs: int  # times the length of the logs


CLEAN = Tuning(2560, 5, swaps=2, margin=0.02, settled_margin=0.08, moves=2, caution=1.0, logs=1)
# A table takes more fits to learn. Nulls are shallower, so users are harder to hear, and errors
# in their models are what costs most rate.
ROUGH = Tuning(6144, 3, swaps=4, margin=0.01, settled_margin=0.02, moves=6, caution=1.5, logs=2)


def is_rough(setup: Setup) -> bool:
    return not (setup.exact or setup.nominal_levels)


def tuning_for(setup: Setup) -> Tuning:
    return ROUGH if is_rough(setup) else CLEAN
