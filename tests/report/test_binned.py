import numpy as np
import pytest

from edumarkets import InputError
from edumarkets.report.binned import binned


def test_bins_hold_equal_numbers_and_skip_gaps():
    table = binned([3, 1, 4, 2, np.nan], [30, 10, 50, 20, 9], bins=2)
    assert table[["x", "estimate", "std_error", "rows"]].to_numpy().tolist() == [
        [1.5, 15, 5, 2],
        [3.5, 40, 10, 2],
    ]
    with pytest.raises(InputError, match="both values"):
        binned([np.nan], [1])


def test_the_number_of_bins_follows_the_rule_and_hides_single_rows():
    rng = np.random.default_rng(0)
    x = rng.random(48_000)
    assert len(binned(x, x + rng.normal(size=len(x)))) in (20, 21)
    assert binned(x[:35], x[:35])["rows"].min() >= 10
