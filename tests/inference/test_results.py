import numpy as np
import pandas as pd
import pytest

from edumarkets import InputError
from edumarkets.inference.results import Estimates

FIT = Estimates(
    title="Two means", params=pd.Series({"a": 1.0, "b": -3.0}), cov=np.diag([0.25, 4.0]), nobs=9
)


def test_limits_and_tests_follow_the_normal_table():
    assert FIT.conf_int().loc["a"].tolist() == pytest.approx([0.020018, 1.979982], abs=1e-6)
    assert FIT.conf_int(0.9).at["b", "upper"] == pytest.approx(-3 + 2 * 1.644854, abs=1e-6)
    assert FIT.pvalues["a"] == pytest.approx(0.0455003, abs=1e-7)
    assert FIT.wald_test(["a", "b"]).pval == pytest.approx(np.exp(-(4 + 2.25) / 2))


def test_a_level_in_percent_is_refused():
    with pytest.raises(InputError, match="level"):
        FIT.conf_int(95)
