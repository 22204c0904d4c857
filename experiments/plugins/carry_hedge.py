"""Equal weights, with a currency hedged only while the hedge is cheap."""

import ipo_core


@ipo_core.rule("carry_hedge")
def carry_hedge(past, most_cost: float = 0.0):
    """Selling a currency forward costs its interest rate less the base's. `most_cost` caps that, a year."""
    weights = dict.fromkeys(past.assets.index, 1 / len(past.assets))
    rates = past.rates.iloc[-1] / 100
    for currency, share in past.assets["currency"].value_counts(normalize=True).items():
        if currency != past.base and rates[currency] - rates[past.base] <= most_cost:
            weights[currency + past.base] = -share
    return weights
