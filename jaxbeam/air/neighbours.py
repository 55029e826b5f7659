"""What a BS's neighbours transmit while it learns."""

import logging
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from jaxtyping import Complex

from jaxbeam.codebook import Codebook, check_arrays, codebook_file, load_codebook
from jaxbeam.errors import InputError, check_choice
from jaxbeam.radio.codebooks import FIXED_CODEBOOKS
from jaxbeam.sites.fixed_codebooks import site_codebook
from jaxbeam.sites.site import Site, antennas_of

_log = logging.getLogger("jaxbeam")


@dataclass(frozen=True)
class Neighbours:
    """With `fixed` or `random`, every BS learns as if it were the only one learning."""

    mode: str = "learning"  # learning, fixed or random
    codebook: str = "dft"  # for `fixed`: dft, beamsteering, a codebook.npz or a run folder

    def validate(self) -> None:
        check_choice("neighbours.mode", self.mode, ("learning", "fixed", "random"))
        name = str(self.codebook)
        unknown = name.isalnum() and name not in FIXED_CODEBOOKS and not Path(name).exists()
        if self.mode == "fixed" and unknown:
            choices = ", ".join(FIXED_CODEBOOKS)
            raise InputError(f"neighbours.codebook={name} is not {choices} or a file")

    def file_crc(self) -> int | None:
        """Tells the codebook in their file from another. None if they use no file."""
        if not self._uses_file:
            return None
        return zlib.crc32(self._read().phase_index[0].tobytes())

    def warn_of_unused_seeds(self) -> None:
        if self._uses_file and (seeds := len(self._read().phase_index)) > 1:
            _log.warning(
                "The neighbours send the first of the %d seeds in %s.", seeds, self.codebook
            )

    def _read(self) -> Codebook:
        return load_codebook(codebook_file(self.codebook))

    @property
    def _uses_file(self) -> bool:
        return self.mode == "fixed" and self.codebook not in FIXED_CODEBOOKS

    def transmitted(self, site: Site, beams: int, bits: int) -> Complex[np.ndarray, "K T M"] | None:
        """The neighbours' constant beams, or None if they deploy what they learn.

        For random beams these are the unit vectors, which share their covariance I / M.
        """
        if self.mode == "learning":
            return None
        if self.mode == "random":
            weights = np.eye(site.antennas, dtype=complex)
        elif self.codebook in FIXED_CODEBOOKS:
            weights = site_codebook(site, self.codebook, beams, bits)
        else:
            codebook = self._read()
            check_arrays("neighbours.codebook", codebook, antennas_of(site))
            weights = codebook.weights[0]
            if len(weights) not in (1, site.bs) or weights.shape[-1] != site.antennas:
                raise InputError(
                    f"neighbours.codebook is for bs={len(weights)} and antennas="
                    f"{weights.shape[-1]}, but the site has {site.bs} and {site.antennas}"
                )
        return np.broadcast_to(weights, (site.bs, *weights.shape[-2:]))
