"""Bond returns from yields, since no free service has total-return indices."""

import numpy as np
import pandas as pd

CAVEAT = (
    "returns are derived from monthly mean yields, which understates their risk and correlations and lets "
    "one month's return predict the next"
)
_YEARS_TO_COUPONS = np.arange(1, 21) / 2 - 1 / 12


def par_bond_returns(yields: pd.Series) -> pd.Series:
    """A month's return on a ten-year bond that is bought at par and sold at the next month's yield.

    With yields as decimals, half-yearly coupons at the old yield c, and the new yield y:

        1 + return = sum_k (c / 2) d_k + d_20,    d_k = (1 + y / 2) ^ -(k - 1/6)

    A month without a yield has no return, and neither has the next.
    """
    monthly = yields.asfreq("ME")
    discount = (1 + monthly.to_numpy()[:, None] / 2) ** (-2 * _YEARS_TO_COUPONS)
    return (monthly.shift() / 2 * discount.sum(axis=1) + discount[:, -1] - 1).dropna()
