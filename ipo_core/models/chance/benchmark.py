"""What the chance constraint is measured against."""

from dataclasses import dataclass

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.errors import InputError, Note, nearest, within
from ipo_core.market.market import Market
from ipo_core.scenarios.distributions.factors.law import FactorLaw
from ipo_core.scenarios.distributions.factors.observed import (
    Observed,
    currency_column,
    moved,
    observed_currencies,
)


@dataclass(frozen=True)
class Benchmark:
    """`fraction` of what one unit of wealth would have become in an index, a mix or at a fixed return."""

    source: str | float | None
    """A column of benchmark.csv, a return over the horizon, or None for the experiment's weights."""
    currency: str
    fraction: float
    is_the_experiments: bool = False
    """It is the `benchmark` block, and not the model's own."""

    def check(self, market: Market) -> None:
        with within("benchmark_currency"):
            currency_column(market, self.currency)
        if isinstance(self.source, str) and self.source not in market.benchmarks:
            with within("benchmark"):
                if not market.benchmarks:
                    raise InputError(
                        f"{market.source} has no benchmark.csv to find '{self.source}' in. Add the file, or "
                        "give a fixed return such as -0.02."
                    )
                hint = nearest(self.source, market.benchmarks)
                raise InputError(f"'{self.source}' is not a column of benchmark.csv. {hint}")

    def realised(self, market: Market, start: int, end: int) -> float:
        """The return in the base that the promise required between two rows."""
        assert self.source is not None
        if isinstance(self.source, str):
            fixed, levels = 0.0, market.index_in_base(self.source, self.currency)
        else:
            fixed, levels = self.source, market.fx[:, currency_column(market, self.currency)]
        return float(self.required(fixed, levels[end] / levels[start] - 1))

    def sampled(self, market: Market, returns: Floats) -> Floats:
        """(samples,): the same, from returns that end with the foreign currencies and `outside`'s series."""
        joined, currencies = len(self._outside(market)), market.universe.currencies
        own = returns[:, -1] if isinstance(self.source, str) else np.full(len(returns), self.source)
        if self.currency == currencies[0]:
            return self.required(own, 0.0)
        place = currencies.index(self.currency) if self.currency in currencies else len(currencies)
        return self.required(own, returns[:, place - len(currencies) - joined])

    def required(self, own: Floats | float, move: Floats | float = 0.0) -> Floats:
        """From its own return, and its currency's."""
        return np.asarray(self.fraction * (1 + own) * (1 + move) - 1)

    def _outside(self, market: Market) -> list[str]:
        """The series that scenarios do not have: its currency, if no asset has it, then its index."""
        foreign = [] if self.currency in market.universe.currencies else [self.currency]
        return foreign + ([self.source] if isinstance(self.source, str) else [])

    def joined(self, law: FactorLaw, market: Market) -> tuple[FactorLaw, tuple[Note, ...]]:
        """The law with the series that it lacks, observed over the window that it was fitted to."""
        names, window = self._outside(market), len(law.drivers.returns)
        if not names:
            return law, ()
        then = market.until(law.last_row)
        observed = self._observed(then, window)
        notes = []
        for name, count in zip(names, (~np.isnan(observed.returns)).sum(axis=0), strict=True):
            file = "benchmark.csv" if name == self.source else "fx.csv"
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
        if isinstance(self.source, str) and observed.waiting[-1] > market.stale_after:
            raise InputError(
                f"benchmark.csv has had no new level of {self.source} for {observed.waiting[-1]} periods on "
                f"{market.date}. Add rows to it, or end earlier."
            )
        return observed

    def _observed(self, market: Market, window: int) -> Observed:
        foreign = [] if self.currency in market.universe.currencies else [self.currency]
        observed = observed_currencies(market, window, [currency_column(market, name) for name in foreign])
        if not isinstance(self.source, str):
            return observed
        levels = market.benchmarks[self.source][-window - 2 :, None]
        return observed.joined(Observed.of(levels[-window - 1 :], moved(levels)[-window - 1 :]))
