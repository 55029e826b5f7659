"""What training leaves behind: the codebooks along the way, and what they cost."""

from dataclasses import dataclass

import numpy as np
from flax import struct
from jaxtyping import Bool, Complex, Float, Int, UInt8

from jaxbeam.air.shifters import Shifters
from jaxbeam.codebook import Codebook


class History(struct.PyTreeNode):
    """The deployed codebooks at T moments of training."""

    probes: Int[np.ndarray, " T"]  # the budget used by then, per beam
    readings: Float[np.ndarray, "T seeds"]  # per beam, sweeps aside
    phase_index: UInt8[np.ndarray, "T seeds K N M"]
    readings_per_bs: Int[np.ndarray, "T seeds"]  # all of them, at the BS that took the most
    steps: Int[np.ndarray, " T"]

    def beside(self, *others: "History") -> "History":
        """These seeds and the others', at the moments that all recorded."""
        parts, steps = (self, *others), self.steps
        for other in others:
            steps = np.intersect1d(steps, other.steps)
        moments = [np.searchsorted(part.steps, steps) for part in parts]
        by_seed = {
            name: np.concatenate(
                [getattr(part, name)[at] for part, at in zip(parts, moments, strict=True)], axis=1
            )
            for name in _BY_SEED
        }
        return History(probes=self.probes[moments[0]], steps=steps, **by_seed)

    def of_seeds(self, rows: slice) -> "History":
        return self.replace(**{name: getattr(self, name)[:, rows] for name in _BY_SEED})


_BY_SEED = ("readings", "phase_index", "readings_per_bs")


class Tally(struct.PyTreeNode):
    """What each beam and each BS spent, and which agents diverged."""

    probes: Int[np.ndarray, "seeds K N"]
    readings: Float[np.ndarray, "seeds K N"]  # sweeps aside
    sweeps: Int[np.ndarray, "seeds K N"]
    diverged: Bool[np.ndarray, "seeds K N"]
    all_readings: Int[np.ndarray, "seeds K"]
    sweep_readings: Int[np.ndarray, "seeds K"]
    setting_changes: Int[np.ndarray, "seeds K"]


@dataclass(frozen=True)
class Result:
    """The deployed codebooks, how they came about, and what they cost."""

    codebook: Codebook
    history: History
    tally: Tally
    shifters: Shifters | None  # with `air.shifters`, each seed's true phase levels
    calibration: Complex[np.ndarray, "seeds K M levels"] | None  # what a surrogate made of them

    @property
    def probes_per_beam(self) -> int:
        """As counted, for the beam that used the most."""
        return int(self.tally.probes.max())

    @property
    def readings_per_beam(self) -> float:
        """The mean, sweeps aside."""
        return float(self.tally.readings.mean())

    @property
    def readings_per_bs(self) -> int:
        """Every reading, at the BS that took the most."""
        return int(self.tally.all_readings.max())
