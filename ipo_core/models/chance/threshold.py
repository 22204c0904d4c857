"""The return that the chance constraint requires, and the series that a factor law needs to sample it."""

from dataclasses import dataclass

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.errors import InputError, Note
from ipo_core.market.market import Market
from ipo_core.scenarios.distributions.factors.law import FactorLaw
from ipo_core.scenarios.distributions.factors.observed import (
    Observed,
    currency_column,
    moved,
    observed_currencies,
)


@dataclass(frozen=True)
class Threshold:
    """Wealth must grow by `share` x the growth in the base of a benchmark, or of one unit of a currency."""

    share: float
    """`fraction`, times 1 plus any fixed return."""
    index: str | None = None
    """The benchmark's column of benchmark.csv."""
    currency: str | None = None
    """That of the index or of the fixed return. None for a benchmark of weights."""

    @property
    def is_fixed(self) -> bool:
        return self.index is None and self.currency is not None

    def required(self, own: Floats | float, move: Floats | float = 0.0) -> Floats:
        """The required return in the base, from the benchmark's own return and its currency's."""
        return np.asarray(self.share * (1 + own) * (1 + move) - 1)

    def sampled(self, market: Market, returns: Floats) -> Floats:
        """(samples,): the same, from returns that end with the foreign currencies and the joined series."""
        joined, currencies = len(self._outside(market)), market.universe.currencies
        own = returns[:, -1] if self.index else np.zeros(len(returns))
        if self.currency == currencies[0]:
            return self.required(own)
        place = currencies.index(self.currency) if self.currency in currencies else len(currencies)
        return self.required(own, returns[:, place - len(currencies) - joined])

    def _outside_currency(self, market: Market) -> list[str]:
        return [] if not self.currency or self.currency in market.universe.currencies else [self.currency]

    def _outside(self, market: Market) -> list[str]:
        """The series that scenarios do not have: its currency, if no asset has it, then its index."""
        return self._outside_currency(market) + ([self.index] if self.index else [])

    def joined(self, law: FactorLaw, market: Market) -> tuple[FactorLaw, tuple[Note, ...]]:
        """The law with the series that it lacks, observed over the window that it was fitted to."""
        names, window = self._outside(market), len(law.drivers.returns)
        if not names:
            return law, ()
        then = market.until(law.last_row)
        observed = self._observed(then, window)
        notes = []
        for name, count in zip(names, (~np.isnan(observed.returns)).sum(axis=0), strict=True):
            file = "benchmark.csv" if name == self.index else "fx.csv"
            found = f"{file} gives {name} only {count} returns in the window of {window} to {then.date}."
            if count < max(3, window / 5):
                raise InputError(f"{found} Give it a level for every date of prices.csv, or start later.")
            if count < 0.8 * window:
                notes.append(Note("benchmark_gaps", f"{found} It was fitted to those."))
        law = law.joining(names, observed)
        return law, (*notes, *law.drivers.notes)

    def since_fit(self, law: FactorLaw, market: Market) -> Observed:
        """The joined series, from the start of the law's window to the market's last date."""
        observed = self._observed(market, len(law.drivers.returns) + len(market.dates) - 1 - law.last_row)
        if self.index and observed.waiting[-1] > market.stale_after:
            raise InputError(
                f"benchmark.csv has had no new level of {self.index} for {observed.waiting[-1]} periods on "
                f"{market.date}. Add rows to it, or end earlier."
            )
        return observed

    def _observed(self, market: Market, window: int) -> Observed:
        foreign = [currency_column(market, name) for name in self._outside_currency(market)]
        observed = observed_currencies(market, window, foreign)
        if self.index is None:
            return observed
        levels = market.benchmarks[self.index][-window - 2 :, None]
        return observed.joined(Observed.of(levels[-window - 1 :], moved(levels)[-window - 1 :]))
