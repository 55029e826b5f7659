"""While the tests run, the package's shape annotations are checked."""

import numpy as np
import pytest
from jaxtyping import TypeCheckError

from jaxbeam.search.algebra import power


def test_a_call_outside_radio_with_a_wrong_shape_or_dtype_fails():
    beams, factor = np.ones((5, 4), complex), np.ones((4, 2), complex)
    assert power(beams, factor).shape == (5,)
    for wrong in (factor[None], factor.real):
        with pytest.raises(TypeCheckError):
            power(beams, wrong)
