import jax
import numpy as np

from jaxbeam.trees import updated_if


def test_only_the_rows_that_are_due_are_updated():
    def double(due, row):
        return updated_if(due, lambda old: 2 * old, row)

    rows = jax.vmap(double)(np.array([True, False, True]), np.array([1, 2, 3]))
    assert rows.tolist() == [2, 2, 6]
    assert (double(True, 5), double(False, 5)) == (10, 5)
