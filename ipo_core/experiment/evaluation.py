"""The experiment's `evaluation` block: how backtests are judged."""

from collections.abc import Collection
from typing import Annotated, Self

from pydantic import Field, model_validator

from ipo_core.errors import InputError, nearest, within
from ipo_core.instruments.hedging import HedgeRatio, hedge_ratios
from ipo_core.mandate.references import Reference
from ipo_core.market.market import Market
from ipo_core.settings import Currency, Date, Positive, PositiveCount, Probability, Settings


class Evaluation(Settings):
    benchmark: str | None = None
    """What differences are tested against: a strategy, or a column of benchmark.csv. Default: the
    experiment's `benchmark`, else the first fixed rule, else the first strategy."""
    benchmark_currency: Currency | None = None
    """The currency of an index's levels, which are converted to the base without a hedge. Default: the
    base."""
    level: Annotated[Probability, Field(ge=0.5)] = 0.95
    """The confidence level of intervals and tests."""
    alpha: Annotated[Probability, Field(ge=0.5)] = 0.95
    """The level of realised VaR and CVaR."""
    resamples: Annotated[PositiveCount, Field(ge=100, le=20_000)] = 2000
    """The number of bootstrap resamples."""
    block: PositiveCount | None = None
    """Periods in a bootstrap block, at most a quarter of the backtest. Default: the square root of its
    periods."""
    rolling_window: Annotated[PositiveCount, Field(ge=2)] | None = None
    """Periods in a window of the rolling metrics. Default: 12 quarters, 36 months, 52 weeks or 252 days."""
    passive_hedge: HedgeRatio | None = None
    """The hedge ratio that an overlay is measured against. Default: that of a `benchmark` of weights, else
    the model's own `hedge_ratio`, else 1."""
    trials: PositiveCount | None = None
    """Strategies tried in all, for the deflated Sharpe ratio. Default: the distinct ones in this run."""
    holdout: Annotated[Positive, Field(le=100)] | Date | None = None
    """Hide the last so many years, or all after this date, from backtests, frontiers and scenarios."""
    open_holdout: bool = False
    """Show them. The run history counts each time that this is done."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.benchmark_currency and not self.benchmark:
            raise ValueError("benchmark_currency needs a `benchmark` that names an index")
        if self.open_holdout and self.holdout is None:
            raise ValueError("there is no `holdout` to open. Give one, or remove open_holdout")
        if self.resamples * (1 - self.level) < 5 - 1e-9:
            raise ValueError(f"A level of {self.level:g} needs {5 / (1 - self.level):,.0f} resamples or more")
        return self

    def check(self, strategies: Collection[str], market: Market, first_row: int, last_row: int) -> None:
        """Raise InputError if a backtest over these rows cannot be judged so.

        `strategies` are the names that the file gives, and those that its sweep makes.
        """
        periods = last_row - first_row
        for key, most in (("block", periods // 4), ("rolling_window", periods)):
            if (getattr(self, key) or 0) > most:
                with within(key):
                    raise InputError(f"a backtest of {periods} periods allows at most {most}. Lower it.")
        with within("passive_hedge"):
            hedge_ratios(self.passive_hedge or 0.0, market.universe)
        name = self.benchmark
        with within("benchmark"):
            if name is not None and name not in strategies and name not in market.benchmarks:
                choice = nearest(name, [*strategies, *market.benchmarks])
                raise InputError(f"'{name}' is neither a strategy nor a column of benchmark.csv. {choice}")
            if name in strategies and name in market.benchmarks and not self.benchmark_currency:
                raise InputError(
                    f"'{name}' is both a strategy and an index. Rename the strategy, or give "
                    "benchmark_currency to mean the index."
                )
        with within("benchmark_currency"):
            if self.benchmark_currency and name not in market.benchmarks:
                raise InputError(f"'{name}' is a strategy, whose wealth is in the base. Remove this key.")

    def reference(self, market: Market) -> Reference | None:
        """Its `benchmark` as the block of that name would give it, if it is an index."""
        if self.benchmark is None or self.benchmark not in market.benchmarks:
            return None
        return Reference(index=self.benchmark, currency=self.benchmark_currency)
