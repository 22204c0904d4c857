"""Tests the forecasts of value at risk on real markets, and rewrites their tables in docs/estimates.md.

IPO_TEST_DATA=... python -m experiments.forecasts [STUDY ...]
"""

import sys
from functools import cache
from typing import Any

import pandas as pd

from experiments.retest import BASES, HERE, Row, backtest, main
from ipo_core.analysis.coverage import kupiec

JUDGED_FROM = "2010-12-31"
_RATE = 0.05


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


if __name__ == "__main__":
    main(sys.argv[1:], (forecasts_monthly, forecasts_daily), HERE.parent / "docs" / "estimates.md")
