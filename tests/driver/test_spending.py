import numpy as np
import pytest

from jaxbeam.driver.spending import Spent, Totals, air_time


def test_counts_carry_past_32_bits():
    spent = Spent.of(Totals(np.array(2**32 - 5), np.array(7), np.array(3 * 2**32)))
    assert spent.plus(changes=2, readings=9, swept=1).totals() == (2**32 + 4, 8, 3 * 2**32 + 2)


def test_a_second_holds_112000_symbols_at_120_khz():
    assert air_time(100_000, 12_000) == pytest.approx({"nr_symbols": 112_000, "seconds": 1})
