"""Daily synthetic markets with a window of 1,000 days, costs of 5 bp, `max_weight: 0.02` and `max_turnover:
0.05`. Ours is the whole of `ipo_core.run_backtest` over five dates, divided by five, in a new process
whose peak memory is shown. skfolio solves the last of those dates from the same drifted book. It has no
forwards, so with eight currencies it solves the easier, unhedged problem. Tracking error is against equal
weights on the equities, of which the fund may hold half. Risk parity has `max_weight: 0.002`, which
binds, and no cap on turnover; the two libraries define it differently under limits. Where the problems
are the same, the last column is skfolio's risk over ours, less 1. Times are CPU seconds without imports.

Keep risk parity on `log_barrier` for a thousand assets. At 200 assets, the lead over skfolio in variance is
only about five times.
"""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np

import ipo_core
from benchmarks.harness import peak_megabytes, timed
from benchmarks.harness.peers import run_peer
from ipo_core.market.market import Market
from ipo_core.market.synthetic import synthetic_market
from ipo_core.risk import risk_measure
from ipo_core.runs.result import Result

TITLE = "A thousand assets and more"

_WINDOW, _DATES = 1000, 5
_VARIANCE = {"kind": "mean_risk", "risk": "variance"}
_MODELS = {
    "variance": _VARIANCE,
    "tracking": _VARIANCE | {"relative_to": "benchmark"},
    "cvar": {"kind": "mean_risk"},
    "parity": {"kind": "risk_parity", "method": "log_barrier"},
    "squares": {"kind": "risk_parity", "method": "least_squares"},
}


class _Work(NamedTuple):
    title: str
    model: str
    assets: int
    currencies: int
    scenarios: str = "historical"

    @property
    def is_parity(self) -> bool:
        return self.model in ("parity", "squares")

    @property
    def max_weight(self) -> float:
        return 2 / self.assets if self.is_parity else 0.02


def _backtest(work: _Work, market: Market, dates: int) -> Result:
    law = {"covariance": "factor", "volatility": "constant", "residuals": "independent"}
    factors = law if work.scenarios == "factor_copula" else {}
    scenarios = {"kind": work.scenarios, "window": _WINDOW, **factors}
    keys: dict[str, Any] = {
        "data": {"base": "USD"},
        "costs": {"asset": 0.0005},
        "mandate": {
            "hedging": "no_short",
            "max_weight": work.max_weight,
            **({} if work.is_parity else {"max_turnover": 0.05}),
        },
        "backtest": {
            "start": str(market.dates[_WINDOW]),
            "end": str(market.dates[_WINDOW + dates]),
            "lag": 0,
        },
        "forwards": {"tenor": "next_decision"},
        "strategies": [{"name": "wide", "model": _MODELS[work.model], "scenarios": scenarios}],
    }
    if work.model == "tracking":
        keys["benchmark"], keys["mandate"]["limits"] = {"weights": {"equity": 1}}, ["equity <= 0.5"]
    return ipo_core.run_backtest(ipo_core.load_experiment(keys), market=market)


def _against_skfolio(work: _Work, market: Market, result: Result, ours: float) -> dict[str, Any]:
    universe, last = market.universe, _WINDOW + _DATES - 1
    levels = np.array(
        [market.prices[row] * market.spot(row)[universe.currency_of] for row in range(last + 1)]
    )
    returns, equity = (levels[1:] / levels[:-1] - 1)[-_WINDOW:], universe.group("equity")
    held = result.positions[result.positions.date == market.dates[last - 1]].set_index("name")["weight"]
    book = held.reindex(universe.assets, fill_value=0.0).to_numpy() * (1 + returns[-1])
    benchmark = equity / equity.sum() * (work.model == "tracking")
    answer = run_peer(
        "wide",
        kind="parity" if work.is_parity else work.model,
        returns=returns,
        book=book / book.sum(),
        benchmark=benchmark,
        max_weight=work.max_weight,
    )
    row = {"skfolio (s)": float(answer["seconds"]), "Times faster": float(answer["seconds"]) / ours}
    if work.currencies == 1 and not work.is_parity:
        measure = risk_measure("cvar" if work.model == "cvar" else "variance")
        costs = 0.0005 * np.abs(answer["weights"] - book / book.sum()).sum()
        theirs = measure.of(returns @ (answer["weights"] - benchmark) - costs, np.full(_WINDOW, 1 / _WINDOW))
        row["Risks differ by"] = f"{theirs / result.decisions.risk.iloc[-1] - 1:+.0e}"
    return row


def _row(work: _Work) -> dict[str, Any]:
    def market_of(assets: int) -> Market:
        periods = _WINDOW + _DATES
        return synthetic_market(
            assets=assets, currencies=work.currencies, periods=periods, periods_per_year=252
        )

    _backtest(work._replace(assets=160), market_of(160), 1)  # imports
    market = market_of(work.assets)
    seconds, result = timed(lambda: _backtest(work, market, _DATES))
    assert len(result.decisions) == _DATES and "kept" not in set(result.decisions.status)
    row = {
        "Work": work.title,
        "Assets": work.assets,
        "Currencies": work.currencies,
        "Ours (s a date)": seconds / _DATES,
        "Peak memory (MB)": peak_megabytes(),
    }
    return (
        row
        if work.scenarios != "historical"
        else row | _against_skfolio(work, market, result, seconds / _DATES)
    )


def run(quick: bool) -> list[dict]:
    count = 200 if quick else 1000
    works = [
        _Work("Least variance", "variance", count, 1),
        _Work("Least variance", "variance", count, 8),
        _Work("Least tracking error", "tracking", count, 1),
        _Work("Risk parity, `log_barrier`", "parity", count, 1),
        _Work("Risk parity, `least_squares`", "squares", count, 1),
        _Work("Least CVaR", "cvar", count, 1),
        _Work("Least variance, factor model", "variance", 3 * count, 8, "factor_copula"),
    ]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        return list(pool.map(_row, works))
