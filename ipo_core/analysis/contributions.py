"""Where a portfolio's risk is: by asset, currency and group.

An asset counts with its return over its own currency's deposit, which is its return fully hedged. A currency
counts with the net exposure to it, so hedges are netted. Each part is that times the risk's slope.
An option is a source of its own, and its delta is not netted.
"""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from ipo_core.arrays import product
from ipo_core.ledger.decision import ReferenceName
from ipo_core.ledger.risk_parts import RiskParts
from ipo_core.market.universe import PROXY, SPLIT, Universe
from ipo_core.models.base.context import DecisionContext
from ipo_core.models.base.holding_period import Held
from ipo_core.risk.measure import RiskMeasure

_NO_GROUPS = ("caveat", SPLIT, PROXY, "unsmoothing")
COLUMNS = ("risk_measure", "kind", "name", "weight", "contribution", "share")


def risk_parts(
    context: DecisionContext,
    measure: RiskMeasure,
    held: Held,
    relative_to: ReferenceName | None = None,
    total: float | None = None,
) -> RiskParts:
    """With `total`, the returns are first spread about their mean until that is their risk."""
    loadings, certain, universe, index = held.loadings, held.certain, context.universe, None
    if relative_to and (its := context.reference_loadings(relative_to)):
        loadings, certain = loadings - its[0], certain - its[1]
    elif relative_to:
        index = context.reference_returns(relative_to)
    costs = 0.0 if measure.follows_path else held.costs
    returns = product(context.payoff, loadings) + (certain - costs + context.option_returns(held.options))
    returns = returns if index is None else returns - index
    slope, model = measure.gradient(returns, context.probability), measure.quadratic and context.factor_model
    of_mean, stretch = -context.probability * measure.includes_mean, 1.0
    spread = model.deviation(loadings) if model else float((slope - of_mean) @ returns)
    if total is not None and spread > 0:
        stretch = (total - float(of_mean @ returns)) / spread
        slope = of_mean + stretch * (slope - of_mean)
    count, on_all = len(universe.assets), slope.sum()
    by_column = model.times(loadings) * stretch / (spread or np.inf) if model else slope @ context.payoff
    deposits = by_column[count:]
    by_currency = universe.membership @ loadings[:count] + loadings[count:]
    exposures = np.concatenate([loadings[:count], by_currency[1:]])
    financing = deposits @ universe.membership
    excess = np.concatenate([by_column[:count] - financing, deposits[1:] - deposits[0]])
    others = (
        (loadings.sum() - loadings[:count] @ universe.futures) * deposits[0] + certain * on_all,
        -costs * on_all,
        0.0 if index is None else -slope @ index,
    )
    options = tuple(
        (name, size, size * part)
        for each in held.options
        for name, size, part in zip(each.names, each.sizes, slope @ context.option_gains(each), strict=True)
        if size
    )
    return RiskParts(measure.kind, exposures, np.concatenate([exposures * excess, others]), options)


def _groupings(universe: Universe) -> Iterator[tuple[str, dict[str, str]]]:
    """A column of numbers, such as durations, makes no groups."""
    priced_in = tuple(universe.currencies[at] for at in universe.currency_of)
    tags = {column: values for column, values in universe.tags.items() if column not in _NO_GROUPS}
    for column, values in {**tags, "currency": priced_in}.items():
        if (
            column == "class"
            or pd.to_numeric(pd.Series([v for v in values if v]), errors="coerce").isna().any()
        ):
            yield (
                column,
                {name: value or "(none)" for name, value in zip(universe.assets, values, strict=True)},
            )


def by_group(table: pd.DataFrame, universes: Mapping[str, Universe]) -> pd.DataFrame:
    """The table of contributions, summed under each text column of the assets. Each sum is the whole risk.

    Under `currency`, a currency has its own part, and those of its assets and options.
    """
    keys, parts = [name for name in table if name not in COLUMNS[1:]], []
    groupings = {universe: list(_groupings(universe)) for universe in set(universes.values())}
    for strategy, own in table.groupby("strategy", sort=False):
        for column, groups in groupings[universes[str(strategy)]]:
            others = own["kind"].replace({"currency": "currencies", "option": "options"})
            if column == "currency":  # an option's name starts with its currency
                others = own["name"].where(own["kind"] != "option", own["name"].str[:3])
            named = own.assign(by=column, group=own["name"].map(groups).where(own["kind"] == "asset", others))
            sums = named.groupby([*keys, "by", "group"], sort=False)[["contribution", "share"]]
            parts.append(sums.sum(min_count=1).reset_index())
    empty = pd.DataFrame(columns=[*keys, "by", "group", "contribution", "share"])
    return pd.concat(parts or [empty], ignore_index=True)
