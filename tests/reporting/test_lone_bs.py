"""One BS has no interference, and its reports must not pass the cap off as a result."""

import pytest

from jaxbeam import Street
from jaxbeam.evaluation.metrics import Scorer
from jaxbeam.reporting.maps import plot_sir_maps
from jaxbeam.reporting.tables import score_table
from jaxbeam.sites.fixed_codebooks import site_codebook


@pytest.mark.parametrize(("bs", "label"), [(1, "Rate (bit/s/Hz)"), (2, "Average SIR (dB)")])
def test_its_map_shows_the_rate_and_its_table_names_the_cap(bs, label):
    site = Street(user_spacing=10).build(bs=bs, antennas=4)
    scorer, beams = Scorer(site), site_codebook(site, "dft", 4, 2)
    assert plot_sir_maps(site, {"dft": scorer.users(beams)}).axes[-1].get_xlabel() == label
    assert ("at the cap" in score_table({"dft": scorer.score(beams[None])})) == (bs == 1)
