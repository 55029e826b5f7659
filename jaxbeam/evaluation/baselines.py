"""The fixed codebooks that learned ones are compared with."""

from jaxbeam.evaluation.metrics import Scorer, Scores, weights_for
from jaxbeam.radio.codebooks import fixed_codebook


def score_baselines(scorer: Scorer, beams: int, bits: int) -> dict[str, Scores]:
    """Scores with the same fixed codebook at every BS."""
    site = scorer.site
    codebooks = {
        "beamsteering": fixed_codebook("beamsteering", beams, site.antennas, bits),
        "dft": fixed_codebook("dft", beams, site.antennas, bits),
        "dft_unquantized": fixed_codebook("dft", beams, site.antennas),
    }
    return {name: scorer.score(weights_for(site, w)) for name, w in codebooks.items()}
