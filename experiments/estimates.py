"""Tests the forecasts and the chance constraint on real markets. Rewrites docs/evidence.md's tables.

IPO_TEST_DATA=... python -m experiments.estimates [STUDY ...]
"""

import sys
from functools import cache
from typing import Any

import pandas as pd

from experiments.retest import BASES, Row, backtest, main
from ipo_core.analysis.coverage import kupiec

JUDGED_FROM = "2010-12-31"
_RATE = 0.05
_FACTORS = {"USD": "US", "EUR": "EUROPE", "HKD": "APXJ"}


@cache
def _forecasts(market: str, base: str) -> pd.DataFrame:
    """With `in_sample`, which says whether the loss was beyond the value at risk on the scenarios."""

    def change(given: dict[str, Any]) -> None:
        given["data"]["base"] = base
        if market == "stocks":
            given["strategies"] = given["strategies"][:3]
            for strategy in given["strategies"]:
                strategy["scenarios"]["window"] = 500

    result = backtest("forecasts", market, change)
    own = result.decisions.set_index(["strategy", "date"])["value_at_risk"].rename("own")
    table = result.forecasts.join(own, on=["strategy", "date"])
    return table.assign(base=base, in_sample=-table["realised_return"] > table["own"])


def _ratio(own: pd.DataFrame, column: str = "breach") -> str:
    return f"{own[column].mean() / _RATE:.2f}"


def _rows(table: pd.DataFrame, earlier: pd.DataFrame | None = None) -> list[Row]:
    rows = []
    for name, own in (*table.groupby("strategy", sort=False), ("Pooled", table)):
        row = {"Strategy": str(name)}
        if earlier is not None:
            row["To 2010"] = _ratio(earlier if name == "Pooled" else earlier[earlier["strategy"] == name])
        by_base = own.groupby("base")["breach"].agg(["sum", "size", "mean"])
        runs = own.groupby(["strategy", "base"])["breach"].agg(["sum", "size"])
        rejected = sum(kupiec(*run, _RATE).p_value < 0.05 for run in runs.itertuples(index=False))
        breached = own[own["breach"] & (own["risk_measure"] == "cvar")]
        row |= {
            "Forecast": _ratio(own),
            "Over the bases": f"{by_base['mean'].min() / _RATE:.2f} to {by_base['mean'].max() / _RATE:.2f}",
            "Rejected": f"{rejected} of {len(runs)}",
            "In sample": _ratio(own, "in_sample"),
            "Tail loss": f"{-breached['realised_return'].sum() / breached['risk'].sum():.2f}"
            if len(breached)
            else "",
        }
        rows.append(row)
    return rows


def forecasts_monthly() -> list[Row]:
    table = pd.concat(_forecasts("g8-quoted", base) for base in BASES)
    is_judged = table["date"] >= JUDGED_FROM
    return _rows(table[is_judged], table[~is_judged])


def forecasts_daily() -> list[Row]:
    return _rows(pd.concat(_forecasts("stocks", base) for base in ("USD", "EUR", "HKD")))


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
    main(sys.argv[1:], (forecasts_monthly, forecasts_daily, promise_choice, promise_test, promise_monthly))
