"""What a map says of the BSs."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import random_site

from jaxbeam.reporting.maps import mark_stations


@pytest.mark.parametrize(
    ("azimuths", "labels"), [(None, ["0,2", "1"]), (np.array([0.0, 0, 180]), ["0", "1", "2"])]
)
def test_no_number_hides_another_on_a_shared_mast(azimuths, labels):
    places = np.array([[0.0, 0, 9], [50, 0, 9], [0, 0, 9]])
    axes = Figure().subplots()
    mark_stations(axes, random_site(bs=3, bs_positions=places, bs_azimuths=azimuths))
    assert [text.get_text() for text in axes.texts] == labels
