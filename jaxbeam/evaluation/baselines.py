"""The fixed codebooks that learned ones are compared with."""

import logging
from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Complex

from jaxbeam.evaluation.figures import Figures, Scores
from jaxbeam.evaluation.metrics import Scorer, score_each
from jaxbeam.sites.fixed_codebooks import has_measured_arrays, has_panels, site_codebook

_FOR_PANELS = ("dft_one_fan", "tr38858")
log = logging.getLogger(__name__)


def score_baselines(scorer: Scorer | Sequence[Scorer], beams: int, bits: int) -> dict[str, Scores]:
    """Scores with a fixed codebook for its own array at every BS, as the seeds meet it."""
    scorers = [scorer] if isinstance(scorer, Scorer) else scorer
    site = scorers[0].site
    if site.element_positions is None and has_measured_arrays(site):
        log.warning(
            "The baselines and agent=steer take each measured array for one half-wavelength row, "
            "whatever site.rows and site.spacing say. For another layout, save the site with "
            "`jaxbeam site out=F.npz`, and give those settings after site=file site.path=F.npz."
        )
    elif site.element_positions is None:
        log.warning(
            "The site has no array geometry, so the baselines assume one half-wavelength row. "
            "For a planar array in a file, add site.rows=R, and site.element_order=down_columns "
            "if it is numbered as in Sionna."
        )
    return baselines_against(scorers, beams, bits)


def baselines_against(
    scorers: Sequence[Scorer],
    beams: int,
    bits: int,
    transmitted: Complex[np.ndarray, "K T M"] | None = None,
) -> dict[str, Scores]:
    """The same while the neighbours send `transmitted`, if that is given."""
    distinct, site = list(dict.fromkeys(scorers)), scorers[0].site
    codebooks = {
        "beamsteering": site_codebook(site, "beamsteering", beams, bits),
        "dft": site_codebook(site, "dft", beams, bits),
        "dft_unquantized": site_codebook(site, "dft", beams),
    }
    if has_panels(site):
        codebooks |= {name: site_codebook(site, name, beams, bits) for name in _FOR_PANELS}
    scores = score_each(distinct, [weights[None] for weights in codebooks.values()], transmitted)
    return dict(zip(codebooks, scores, strict=True))


def strongest_baseline(figures: Mapping[str, Figures]) -> str:
    """Of those that the run's phase shifters can set."""
    names = [name for name in ("beamsteering", "dft", *_FOR_PANELS) if name in figures]
    return max(names, key=lambda name: figures[name]["rate"])
