"""A projection's tables."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ipo_core.arrays import Bools, Floats
from ipo_core.errors import Note
from ipo_core.mandate.durations import duration_hedged
from ipo_core.projection import sampling
from ipo_core.projection.contribution import Search
from ipo_core.projection.preparation import Group
from ipo_core.projection.yearly import Yearly
from ipo_core.study.case import Case
from ipo_core.study.lazy import stacked

PERCENTILES = np.array([1, 5, 10, 25, 50, 75, 90, 95, 99])
_MOST_IN_PAIRS = 8
_COMPARISONS = (
    *("strategy", "other", "quantity", "paths", "probability_ahead", "probability_ahead_error"),
    *("median_lead", "median_lead_error", "lead_p5", "lead_p5_error"),
)


@dataclass(frozen=True, eq=False)
class Answers:
    """One strategy's."""

    case: Case
    group: Group
    yearly: Yearly
    search: Search | None = None

    @cached_property
    def independent(self) -> float:
        return self.group.independent_paths(self.case)

    @property
    def quantities(self) -> dict[str, Floats]:
        own = {"wealth": self.yearly.wealth, "value": self.yearly.value}
        return own | (
            {"funding_ratio": self.yearly.funding_ratio} if self.case.references.liabilities else {}
        )

    @property
    def watched(self) -> str:
        """The quantity that the floor is for, and that strategies are compared by."""
        return "funding_ratio" if self.case.references.liabilities else "wealth"

    @cached_property
    def floor(self) -> float:
        start = float(np.median(self.quantities[self.watched][:, 0]))
        default = min(1.0, max(0.1, math.floor(10 * start - 0.5 + 1e-9) / 10))
        return self.case.variant.experiment.projection.floor or default

    @cached_property
    def events(self) -> dict[str, Bools]:
        return {
            "below_floor": self.quantities[self.watched] < self.floor,
            "ever_below_floor": self.yearly.lowest < self.floor,
            "run_out": self.yearly.has_run_out,
        }

    def paths(self) -> pd.DataFrame:
        count, years = self.yearly.wealth.shape
        columns: dict[str, Any] = {
            "path": np.arange(count).repeat(years),
            "year": np.tile(np.arange(years), count),
        }
        columns |= {name: values.ravel() for name, values in self.quantities.items()}
        if self.group.outlook is None:
            columns["start"] = (
                self.case.market.dates[self.group.starts(self.case)].astype("datetime64[ns]").repeat(years)
            )
        return pd.DataFrame({"strategy": self.case.name, **columns})

    def percentiles(self) -> pd.DataFrame:
        last, parts = self.yearly.wealth.shape[1] - 1, []
        for name, values in (
            *self.quantities.items(),
            ("worst_cash_call", self.yearly.worst_cash_call[:, None]),
        ):
            value, error = sampling.quantiles(values, PERCENTILES / 100, self.independent)
            years = np.arange(last + 1)[-values.shape[1] :]
            columns = {
                "year": years.repeat(len(PERCENTILES)),
                "quantity": name,
                "percentile": np.tile(PERCENTILES, len(years)),
            }
            parts.append(
                pd.DataFrame(
                    {
                        "strategy": self.case.name,
                        **columns,
                        "value": value.T.ravel(),
                        "standard_error": error.T.ravel(),
                    }
                )
            )
        return stacked(parts)

    def probabilities(self) -> pd.DataFrame:
        rows = [
            (self.case.name, year, event, value, error)
            for event, happened in self.events.items()
            for year, (value, error) in enumerate(
                zip(*sampling.probability(happened, self.independent), strict=True)
            )
        ]
        return pd.DataFrame(rows, columns=["strategy", "year", "event", "probability", "standard_error"])

    def metrics(self) -> pd.DataFrame:
        rows = [(self.case.name, name, float(value), float(error)) for name, value, error in self._metrics()]
        return pd.DataFrame(rows, columns=["strategy", "metric", "value", "standard_error"])

    def _metrics(self) -> Iterator[tuple[str, Any, Any]]:
        """At the projection's end."""
        yearly, count, years = self.yearly, self.independent, self.yearly.wealth.shape[1] - 1
        yield from (
            ("paths", yearly.paths, np.nan),
            ("independent_paths", count, np.nan),
            ("floor", self.floor, np.nan),
        )
        ends = {name: values[:, -1] for name, values in self.quantities.items()}
        ends |= {
            "annual_return": ends["wealth"] ** (1 / years) - 1,
            "worst_cash_call": yearly.worst_cash_call,
        }
        for name, values in ends.items():
            estimates = sampling.quantiles(values, np.array([0.05, 0.5, 0.95]), count)
            yield from zip((f"{name}_{level}" for level in ("p5", "median", "p95")), *estimates, strict=True)
        yield "wealth_mean", *sampling.mean(ends["wealth"], count)
        yield "annual_trading_cost", *sampling.mean(yearly.costs, count)
        for event, happened in self.events.items():
            yield f"probability_{event}", *sampling.probability(happened[:, -1], count)
        if self.case.mandate.custody:
            level = np.array([self.case.variant.collateral.probability])
            values, errors = sampling.quantiles(yearly.buffers, level, count)
            yield from zip(("collateral_buffer_1y", "collateral_buffer"), values[0], errors[0], strict=True)
        if self.search:
            yield "probability_of_goal", *sampling.probability(yearly.missing <= 0, count)
            yield (
                "contribution",
                self.search.enough if self.search.enough < np.inf else np.nan,
                self.search.standard_error,
            )
            yield "probability_of_goal_with_contribution", self.search.reached, np.nan
        if self.case.references.liabilities and self.group.outlook:
            yield "funding_ratio_start", yearly.funding_ratio[0, 0], np.nan
        if (owed := self.case.references.cash_flows) and self.group.outlook:
            today = owed.benefits.on(self.case.market, self.case.rows[0])
            held = yearly.first_assets[0] * yearly.funding_ratio[0, 0]
            yield "liability_value", today.worth, np.nan
            yield "liability_duration", today.duration, np.nan
            yield "duration_hedged", duration_hedged(self.case.market.universe, held, today), np.nan

    def notes(self) -> Iterator[Note]:
        case, count, asked = self.case, self.yearly.paths, self.case.variant.experiment.projection.paths
        yield from case.notes
        one_by_one = case.needs_history or self.group.outlook is None
        for (kind, message), runs in self.yearly.notes:
            yield Note(
                kind, f"On {runs:,} of {count:,} paths. The first: {message}" if one_by_one else message
            )
        if failed := int(self.yearly.has_run_out[:, -1].sum()):
            yield Note(
                "out_of_money",
                f"The fund runs out of money on {failed:,} of {count:,} paths, which then stay at 0.",
            )
        if self.group.outlook and count < asked:
            message = f"It runs path by path, and so on only {count:,} paths (projection.optimiser_paths)."
            yield Note("fewer_paths", message)
        if self.search and not self.search.is_done:
            least = f"{self.search.too_little:,.0f} a year is too little"
            yield Note(
                "not_converged",
                f"The search for the contribution did not settle. {least}, and any that is given suffices.",
            )


def _comparison(one: Answers, other: Answers) -> tuple[Any, ...]:
    """On the paths that both have. Funding ratios are compared while both owe something."""
    name = one.watched if one.watched == other.watched else "wealth"
    count, independent = min(one.yearly.paths, other.yearly.paths), min(one.independent, other.independent)
    own: Any = slice(count)
    its = own
    if one.group.outlook is None:
        mine, others = (np.array(each.group.starts(each.case)) for each in (one, other))
        own, its = np.isin(mine, others), np.isin(others, mine)
    lead = one.quantities[name][own, -1] - other.quantities[name][its, -1]
    if np.isnan(lead).any():
        name, lead = "value", one.yearly.value[own, -1] - other.yearly.value[its, -1]
    (median, low), errors = sampling.quantiles(lead, np.array([0.5, 0.05]), independent)
    ahead = map(float, sampling.probability(lead > 0, independent))
    return one.case.name, other.case.name, name, len(lead), *ahead, median, errors[0], low, errors[1]


def tables(answers: Sequence[Answers]) -> Mapping[str, pd.DataFrame]:
    """Among many strategies, each is compared only with the first that meets the same paths."""
    found = {
        name: stacked([getattr(each, name)() for each in answers])
        for name in ("paths", "percentiles", "probabilities", "metrics")
    }
    rows = []
    for group in dict.fromkeys(each.group for each in answers):
        own = [each for each in answers if each.group is group]
        pairs = combinations(own, 2) if len(own) <= _MOST_IN_PAIRS else ((own[0], each) for each in own[1:])
        rows += [_comparison(later, earlier) for earlier, later in pairs]
    return found | {"comparisons": pd.DataFrame(rows, columns=_COMPARISONS)}
