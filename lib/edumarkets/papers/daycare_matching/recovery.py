"""One Monte Carlo run of the estimator for strategic lists."""

import pandas as pd

from edumarkets.papers.daycare_matching import small_market


def trial(seed: int) -> pd.DataFrame:
    """Fit 3,000 lists from the small market, half of them written by exact backward induction."""
    market = small_market.simulate(3000, 0.5, seed)
    return small_market.estimate(market).assign(truth=market.truth)[
        ["truth", "estimate", "std_error"]
    ]
