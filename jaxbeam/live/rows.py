"""Sweeps and probes as schedules with one reading a row, and their powers back in shape."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, UInt8

from jaxbeam.readings import NOBODY, Schedule


class Slots(NamedTuple):
    """Some readings on each of several settings. Each setting's readings are taken in one go."""

    phases: UInt8[np.ndarray, "*settings M"]
    users: Int[np.ndarray, "*settings slots"]
    taken: Bool[np.ndarray, "*settings slots"]

    @classmethod
    def of_sweep(cls, phases: UInt8[np.ndarray, "B M"], present: Bool[np.ndarray, " U"]) -> "Slots":
        shape = (len(phases), len(present))
        users = np.broadcast_to(np.arange(len(present), dtype=np.int32), shape)
        return cls(phases, users, np.broadcast_to(present, shape))

    @classmethod
    def of_probes(
        cls,
        phases: UInt8[np.ndarray, "N A M"],
        listen: Bool[np.ndarray, "N A"],
        muted: int,
        senders: Int[np.ndarray, "N A Q"],
    ) -> "Slots":
        users = np.pad(senders, [(0, 0), (0, 0), (muted, 0)], constant_values=NOBODY)
        return cls(phases, users, listen[..., None] | (np.arange(users.shape[-1]) >= muted))

    @property
    def schedule(self) -> Schedule:
        return Schedule(self.phases[np.nonzero(self.taken)[:-1]], self.users[self.taken])

    def shaped(self, powers: Float[np.ndarray, " R"]) -> Float[np.ndarray, "*settings slots"]:
        """NaN where no reading was taken."""
        slots = np.full(self.taken.shape, np.nan, np.float32)
        slots[self.taken] = powers
        return slots
