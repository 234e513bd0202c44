from importlib import import_module

import numpy as np
import pandas as pd
import pytest

from edumarkets.papers.claims import lookup, verdicts
from edumarkets.papers.published import published
from edumarkets.synthesis import TITLES


@pytest.mark.parametrize("chapter", TITLES)
def test_no_claim_holds_on_zeros_and_none_is_judged_without_its_numbers(chapter):
    measures = import_module(f"edumarkets.papers.{chapter}.claims").measures
    zeros, absent = (measures(lambda *_, x=x: x) for x in (0.0, np.nan))
    assert set(zeros) <= set(published(chapter, "claims").index)
    assert not any(value > 0 for value in zeros.values())
    assert np.isnan(list(absent.values())).all()


def test_a_table_of_claims_keeps_those_that_fail_or_were_not_measured():
    names = published("site_planning", "claims").index
    table = verdicts("site_planning", dict(zip(names, [1, -1, np.nan, 0, 2, 3], strict=True)))
    assert table["holds"].tolist() == [True, False, pd.NA, False, True, True]


def test_a_claim_never_reads_the_papers_own_arithmetic():
    rows = [("text", "rise", "predicted", -1.0), ("text", "rise", "arithmetic", 7.0)]
    card = pd.DataFrame(rows, columns=["exhibit", "quantity", "role", "estimate"])
    assert lookup(card)("text", "rise") == -1
