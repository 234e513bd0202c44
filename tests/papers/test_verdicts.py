import pandas as pd
import pytest

from edumarkets.papers import verdicts


def judged(kind, by_seed, at_the_end=1.0):
    claims = pd.DataFrame({"kind": [kind]}, ["rise"])
    varied = pd.DataFrame(
        {"claim": ["rise"], "input": "the slope", "assumed": 2.0, "value": 6.0, "switch": 0.0}
    ).assign(base=1.0, estimate=at_the_end)
    return verdicts.judge(claims, pd.DataFrame([by_seed], ["rise"]), varied, {})


@pytest.mark.parametrize(
    ("kind", "holds", "at_the_end", "verdict"),
    [
        ("predicted", 10, 0.1, "robust"),
        ("predicted", 9, 0.1, "robust"),
        ("predicted", 8, 0.1, "fragile"),
        ("predicted", 10, -0.1, "fragile"),
        ("predicted", 10, float("nan"), "fragile"),
        ("predicted", 4, 0.1, "not reproduced"),
        ("planted", 8, -1.0, "detected"),
        ("planted", 7, 1.0, "underpowered"),
        ("planted", 2, 1.0, "not reproduced"),
    ],
)
def test_a_verdict_follows_the_stated_rules(kind, holds, at_the_end, verdict):
    table = judged(kind, [1.0] * holds + [-1.0] * (10 - holds), at_the_end)
    assert table.loc["rise", ["verdict", "holds"]].tolist() == [verdict, holds]


def test_a_fragile_claim_says_where_it_turns():
    table = judged("predicted", [1.0] * 10, -3.0)
    assert table.at["rise", "why"] == "It fails with: the slope, above about 3 (assumed 2)."
    assert verdicts.answer(table).endswith("The one that tests its reasoning is fragile.")
