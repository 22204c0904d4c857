"""Tests which estimates make forecasts hold, on real markets, and rewrites the tables of docs/estimates.md.

    IPO_TEST_DATA=... python -m experiments.estimates [STUDY ...]

The rules for choosing are at the top of estimates.yaml and promise.yaml.
"""

import sys
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

import ipo_core
from experiments.retest import BASES, HERE, Row, backtest, difference, figure, main

JUDGED = {"start": "2010-12-31"}
LEVEL = 0.05
_FACTORS = {"USD": "US", "EUR": "EUROPE", "HKD": "APXJ"}


def _metrics(result: ipo_core.Result) -> pd.DataFrame:
    return result.metrics.pivot(index="strategy", columns="metric", values="value")


def _run(base: str, strategies: list[dict[str, Any]] | None = None, **keys: Any) -> ipo_core.Result:
    def change(given: dict[str, Any]) -> None:
        given["data"]["base"], given["strategies"] = base, strategies or given["strategies"]

    return backtest("estimates", "g8-quoted", change, **keys)


def _mix(name: str, equity: float, invested: float, hedge: float, base: str) -> dict[str, Any]:
    weights = {"equity": invested * equity, "bond": invested * (1 - equity), base: 1 - invested}
    return {"name": name, "model": {"kind": "fixed_weights", "weights": weights, "hedge_ratio": hedge}}


def _equal_weights(own: pd.Series, base: str, **keys: Any) -> dict[str, Any]:
    """Equal weights within each class, with a strategy's mean hedge ratio and, by hindsight, its volatility.

    The share of equities sets the volatility. Where no share is calm enough, cash does the rest.
    """
    hedge, shares = float(np.clip(own["hedge_ratio"], 0, 1)), np.linspace(0, 1, 11)
    mixes = [_mix(f"{at:02}", share, 1.0, hedge, base) for at, share in enumerate(shares)]
    risks = _metrics(_run(base, mixes, **keys))["annual_volatility"].to_numpy()
    rising, wanted = slice(int(risks.argmin()), None), own["annual_volatility"]
    equity = float(np.interp(wanted, risks[rising], shares[rising]))
    return _mix("equal", equity, min(1.0, wanted / risks.min()), hedge, base)


@cache
def _ranking() -> pd.DataFrame:
    rows = []
    for base in BASES:
        result = _run(base)
        metrics = _metrics(result)
        for tested in result.coverage.itertuples():
            own = metrics.loc[tested.strategy]
            rival = _metrics(_run(base, [_equal_weights(own, base)])).iloc[0]
            counts = tested.breaches, tested.expected_breaches, tested.p_value < LEVEL
            rows.append((tested.strategy, *counts, own["sharpe"] - rival["sharpe"]))
    table = pd.DataFrame(rows, columns=["name", "breaches", "due", "rejected", "lead"]).groupby("name").mean()
    return table.sort_values(["rejected", "lead"], ascending=[True, False])


def estimates_choice() -> list[Row]:
    return [
        {
            "Candidate": str(name),
            "Breaches, mean": f"{breaches:.1f}",
            "Due": f"{due:.1f}",
            "Bases that reject it": f"{rejected * len(BASES):.0f}",
            "Lead in Sharpe ratio, mean": f"{lead:+.2f}",
        }
        for name, breaches, due, rejected, lead in _ranking().itertuples()
    ]


def estimates_test() -> list[Row]:
    chosen, rows = _ranking().index[0], []
    every = ipo_core.load_experiment(HERE / "estimates.yaml").to_dict()["strategies"]
    strategies = [each for each in every if each["name"] in (chosen, "history")]
    for base in BASES:
        own = _metrics(_run(base, strategies, backtest=JUDGED)).loc[chosen]
        result = _run(base, [*strategies, _equal_weights(own, base, backtest=JUDGED)], backtest=JUDGED)
        tested, risks = result.coverage.set_index("strategy"), _metrics(result)["annual_volatility"]
        rows.append(
            {
                "Base": base,
                "Due": f"{tested['expected_breaches'][chosen]:.1f}",
                **{
                    f"Breaches, {name}": f"{tested['breaches'][name]} (p = {tested['p_value'][name]:.3f})"
                    for name in dict.fromkeys([chosen, "history"])
                },
                "Volatility": f"{risks[chosen]:.2%}",
                "Equal weights' volatility": f"{risks['equal']:.2%}",
                "Lead in Sharpe ratio": figure(*difference(result, chosen, "equal", "sharpe"), "+.2f"),
            }
        )
    return rows


def _promise_kept(start: str, end: str, names: tuple[str, ...] | None = None) -> pd.DataFrame:
    """The table `promise` of these candidates, or of all, on the daily stocks."""

    def on_stocks(given: dict[str, Any]) -> None:
        factors = {c: [f"{r}_{f}" for f in ("MKT_RF", "SMB", "HML")] for c, r in _FACTORS.items()}
        given["strategies"] = [each for each in given["strategies"] if not names or each["name"] in names]
        for each in given["strategies"]:
            each["scenarios"] |= {"window": 500, "factors": factors, "factor_currency": "USD"}

    dates = {"start": start, "end": end, "lag": 0}
    return backtest("promise", "stocks", on_stocks, benchmark={"index": "SP500"}, backtest=dates).promise


def _shares_kept(days: pd.DataFrame, period: str) -> list[Row]:
    """A row for each candidate, and a column for each `period`, such as "Y" for years."""
    rows: list[Row] = []
    for name, own in days.groupby("strategy", sort=False):
        by_period = own.groupby(own["end"].dt.to_period(period))["held"].mean()
        shares = {**by_period.to_dict(), "All": own["held"].mean(), "Forecast": own["forecast"].mean()}
        rows.append({"Candidate": str(name), **{str(key): f"{share:.1%}" for key, share in shares.items()}})
    return rows


def promise_choice() -> list[Row]:
    return _shares_kept(_promise_kept("2013-12-31", "2017-12-29"), "Y")


def promise_test() -> list[Row]:
    return _shares_kept(_promise_kept("2017-12-29", "2020-03-31", ("default", "paper")), "Q")


def promise_monthly() -> list[Row]:
    def in_euros(given: dict[str, Any]) -> None:
        given["data"]["base"], given["mandate"]["max_weight"] = "EUR", 1
        given["strategies"] = [each for each in given["strategies"] if each["name"] in ("default", "paper")]

    keys: dict[str, Any] = {
        "benchmark": {"weights": {"equity": 0.6, "bond": 0.4}},
        "backtest": {"start": "2001-01-31", "end": "2017-12-31"},
        "sweep": {"model.fraction": [0.99, 0.98]},
    }
    months = backtest("promise", "g8", in_euros, **keys).promise.groupby("strategy", sort=False)
    return [
        {
            "Candidate": str(name),
            "Kept": f"{own['held'].mean():.1%}",
            "Forecast": f"{own['forecast'].mean():.1%}",
        }
        for name, own in months
    ]


if __name__ == "__main__":
    main(
        sys.argv[1:],
        (estimates_choice, estimates_test, promise_choice, promise_test, promise_monthly),
        HERE.parent / "docs" / "estimates.md",
    )
