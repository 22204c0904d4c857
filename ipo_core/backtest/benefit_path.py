"""Liabilities that are cash flows, through a strategy's dates."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.backtest.reference_path import ReferencePath, longest_gap
from ipo_core.errors import InputError, Note
from ipo_core.ledger.benefits import KEY_TENORS, Benefits
from ipo_core.ledger.flows import Flows
from ipo_core.ledger.record import BacktestRecord
from ipo_core.market.extent import stretches
from ipo_core.market.indices import Index
from ipo_core.market.market import Market
from ipo_core.pathwise import PerPath, total

_FURTHEST_FROM_FUNDED = 200
"""A fund that has this many times its liabilities, or as small a part of them, is given in another unit."""


@dataclass(frozen=True, eq=False)
class BenefitPath(ReferencePath):
    """In scenarios and past episodes, zero bonds of a few constant maturities stand for the payments."""

    benefits: Benefits

    @property
    def _rows(self) -> range:
        return range(self.schedule.rows[0], self.schedule.last_row + 1)

    def check(self) -> None:
        market = self.market
        for code in self.benefits.payments:
            for first, last in stretches(~market.yields[code].quoted[: self._rows.stop]):
                if last >= self._rows.start and last - first >= longest_gap(market):
                    with self.place("cash_flows"):
                        raise InputError(
                            f"yields.csv has no curve for {code} from {market.dates[first]} to "
                            f"{market.dates[last]}, so the liabilities would seem to stand still. Add rows."
                        )

    def check_size(self, capital: float) -> None:
        worth = self.benefits.on(self.market, self._rows.start).worth
        if not 1 / _FURTHEST_FROM_FUNDED < capital / worth < _FURTHEST_FROM_FUNDED:
            with self.place("cash_flows"):
                raise InputError(
                    f"they are worth {self.market.universe.base} {worth:,.2f}, and the fund {capital:,.2f}. "
                    "Give both in the same unit. Write percent a year in yields.csv."
                )

    @property
    def notes(self) -> tuple[Note, ...]:
        notes, market = list(self.benefits.notes), self.market
        for code in self.benefits.payments:
            if len(gaps := [row for row in self._rows if not market.yields[code].quoted[row]]):
                message = f"The last {code} curve stood for {len(gaps)} dates, first {market.dates[gaps[0]]}."
                notes.append(Note("gaps_filled", message))
        return tuple(notes)

    @cached_property
    def indices(self) -> tuple[Index, ...]:
        return tuple((f"{code} {key:g}Y zero", code) for code in self.benefits.payments for key in KEY_TENORS)

    def index_shares(self, row: int) -> Floats:
        today = self.benefits.on(self.market, row)
        return np.concatenate([each.in_key_bonds() for each in today.values()]) / (today.worth or np.inf)

    @cached_property
    def _zero_bonds(self) -> tuple[dict[str, Floats], dict[str, np.ndarray]]:
        """Their levels, and whether each was observed."""
        market, levels, quoted = self.market, [], []
        for curve in (market.yields[code] for code in self.benefits.payments):
            growth = np.nan_to_num(curve.bond_growth(market.dates, KEY_TENORS), nan=1.0)
            own = np.vstack([np.ones(len(KEY_TENORS)), growth.cumprod(axis=0)])
            levels += list(np.where(np.isnan(curve.rates[:, :1]), np.nan, own).T)
            quoted += [curve.quoted] * len(KEY_TENORS)
        names = [name for name, _ in self.indices]
        return dict(zip(names, levels, strict=True)), dict(zip(names, quoted, strict=True))

    def with_own_indices(self, market: Market) -> Market:
        levels, quoted = self._zero_bonds
        return replace(
            market,
            benchmarks={**market.benchmarks, **levels},
            benchmarks_quoted={**market.benchmarks_quoted, **quoted},
        )

    @cached_property
    def worth(self) -> Floats:
        """(dates, ...): in the base, after each date's payments."""
        dates = (self.benefits.on(self.market, row).values() for row in self._rows)
        return np.array([sum(total(each.values) for each in own) for own in dates])

    @cached_property
    def levels(self) -> Floats:
        """With their payments reinvested."""
        market, paid = self.market, np.zeros(len(self.worth))
        for day, code, amount in self.benefits:
            if (row := int(market.dates.searchsorted(day))) in self._rows:
                paid[row - self._rows.start] += amount * market.fx[row, market.currencies.index(code)]
        before, after = self.worth[:-1], (self.worth + paid)[1:]
        return np.r_[1.0, np.divide(after, before, out=np.ones(len(before)), where=before > 0).cumprod()]

    def funding_ratio(self, row: int, value: PerPath) -> PerPath:
        """Of a fund that has this `value` after the date's flows. It is infinite once nothing is owed."""
        worth = self.worth[row - self._rows.start]
        return np.divide(value, worth, out=np.full(np.shape(worth), np.inf), where=worth > 0)[()]

    def funding_ratios(self, record: BacktestRecord, flows: Flows) -> Floats:
        """(dates, ...). The last date's flows count too, although the ledger leaves them unpaid."""
        after = flows.after(self.market, record.first_row, record.value)
        return np.array([self.funding_ratio(row, value) for row, value in enumerate(after, record.first_row)])
