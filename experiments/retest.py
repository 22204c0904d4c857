"""Runs the papers' studies on real markets and rewrites the tables of docs/evidence.md.

    IPO_TEST_DATA=... python -m experiments.retest [STUDY ...]

A claim holds when its whole interval lies on the claimed side of zero, fails when it lies on the other,
and otherwise cannot be told.
"""

import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from arch.bootstrap import StationaryBootstrap

import ipo_core
from benchmarks.harness import shared_folder

HERE = Path(__file__).parent
PAGE = HERE.parent / "docs" / "evidence.md"
BASES = ["USD", "EUR", "GBP", "JPY", "CHF", "AUD", "CAD", "SEK"]
STARTING_STRATEGY = "parity-hedged"
AS_LONG_AS_THEIRS = {"end": "2004-08-31"}
"""43 months: a tree of 150 x 100 takes a second or more a decision."""
HIGHER, LOWER = 1, -1
_METRICS = {
    "sharpe": ("Sharpe ratio", "+.2f"),
    "annual_volatility": ("volatility a year", "+.2%"),
    "annual_return": ("return a year", "+.2%"),
    "cvar": ("CVaR 95% a period", "+.2%"),
}

Row = dict[str, str]


def backtest(
    file: str, market: str, change: Callable[[dict[str, Any]], None] | None = None, **keys: Any
) -> ipo_core.Result:
    given = ipo_core.load_experiment(HERE / f"{file}.yaml", data=shared_folder() / "data" / market).to_dict()
    given |= keys
    if change:
        change(given)
    return ipo_core.run_backtest(ipo_core.load_experiment(given))


def figure(value: float, low: float, high: float, form: str) -> str:
    if np.isnan(low):
        return f"{value:{form}} (too few months for an interval)"
    return f"{value:{form}} ({low:{form}} to {high:{form}})"


def _row(claim: str, measure: str, found: tuple[float, float, float], form: str, side: int) -> Row:
    span = side * np.array(found[1:])
    verdict = "holds" if span.min() > 0 else "**fails**" if span.max() < 0 else "cannot be told"
    return {"Claim": claim, "Difference in": measure, "Ours": figure(*found, form), "Verdict": verdict}


def difference(result: ipo_core.Result, first: str, second: str, metric: str) -> tuple[float, float, float]:
    found = result.compare(first, second).set_index("metric").loc[metric]
    return found["value"], found["low"], found["high"]


def realised(result: ipo_core.Result, claim: str, first: str, second: str, metric: str, side: int) -> Row:
    """Out of sample: `first` less `second`, with the product's own bootstrap interval."""
    measure, form = _METRICS[metric]
    return _row(claim, measure, difference(result, first, second, metric), form, side)


def _column(result: ipo_core.Result, column: str) -> pd.DataFrame:
    return result.decisions.pivot(index="date", columns="strategy", values=column)


def turnover(result: ipo_core.Result, claim: str, first: str, second: str, side: int) -> Row:
    traded = _column(result, "turnover")
    gaps = (traded[first] - traded[second]).to_numpy()[1:]
    low, high = StationaryBootstrap(12, gaps, seed=0).conf_int(np.mean, 2000, method="percentile")[:, 0]
    return _row(claim, "turnover a trade", (gaps.mean(), low, high), "+.1%", side)


def forecast(
    result: ipo_core.Result, claim: str, first: str, second: str, target: float, same: bool = False
) -> Row:
    """In sample: `first`'s risk against `second`'s on the dates when both reach the target, and its range."""
    risk, mean = _column(result, "risk"), _column(result, "expected_return")
    both = (mean[[first, second]] >= target - 1e-8).all(axis=1)
    gaps = (risk[first] / risk[second] - 1)[both].round(6) + 0.0
    row = _row(
        claim, f"risk in sample, {len(gaps)} dates", (gaps.mean(), gaps.min(), gaps.max()), "+.1%", LOWER
    )
    holds = gaps.abs().max() < 0.001 if same else gaps.max() <= 0 and gaps.mean() < 0
    return row | {
        "Verdict": "holds" if holds else "**fails**" if same or gaps.min() >= 0 else "on some dates"
    }


def topaloglou_hedging() -> list[Row]:
    return _hedging(backtest("papers/topaloglou-hedging", "g4", backtest=AS_LONG_AS_THEIRS), 0.02)


def topaloglou_hedging_one_stage() -> list[Row]:
    def one_stage(given: dict[str, Any]) -> None:
        for strategy in given["strategies"]:
            strategy["scenarios"] = {"kind": "moment_matching", "window": 120, "size": 1000}
            strategy["model"] = {"kind": "mean_risk", "risk": "cvar"}

    sweep = {"model.target_return": [None, 0.01]}
    return _hedging(backtest("papers/topaloglou-hedging", "g4", one_stage, sweep=sweep), 0.01)


def _hedging(result: ipo_core.Result, aggressive: float) -> list[Row]:
    rows = []
    for target, aim in (("null", "least risk"), (aggressive, "aggressive")):
        none, current, expected, free = (
            f"{name}[model.target_return={target}]"
            for name in ("none", "current_value", "expected_value", "unrestricted")
        )
        rows += [
            realised(result, f"Hedging steadies returns ({aim})", expected, none, "annual_volatility", LOWER),
            realised(result, f"Hedging softens the worst months ({aim})", expected, none, "cvar", LOWER),
            realised(
                result, f"`expected_value` edges `current_value` ({aim})", expected, current, "sharpe", HIGHER
            ),
            realised(result, f"Unrestricted forwards lag ({aim})", free, expected, "sharpe", LOWER),
        ]
    return rows


def topaloglou_stages() -> list[Row]:
    result, rows = backtest("papers/topaloglou-stages", "g4", backtest=AS_LONG_AS_THEIRS), []
    for suffix, aim in (("", "least risk"), ("-aggressive", "aggressive")):
        two, many, few = (name + suffix for name in ("two-stage", "one-stage-15000", "one-stage-150"))
        for metric, side in (("sharpe", HIGHER), ("annual_volatility", LOWER)):
            rows.append(realised(result, f"Two stages beat one ({aim})", two, many, metric, side))
            rows.append(realised(result, f"15,000 scenarios beat 150 ({aim})", many, few, metric, side))
        rows.append(turnover(result, f"Two stages trade less ({aim})", two, many, LOWER))
    return rows


def topaloglou_options() -> list[Row]:
    result = backtest("papers/forwards-or-puts", "g8-full", backtest={"start": "2007-01-31"})
    rivals = {f"Forwards beat {puts}": ("forwards", puts) for puts in ("ATM puts", "25D puts")}
    rivals["Options add to forwards"] = "forwards, puts and calls", "forwards"
    return [
        realised(result, claim, *pair, metric, side)
        for claim, pair in rivals.items()
        for metric, side in (("annual_volatility", LOWER), ("cvar", LOWER), ("sharpe", HIGHER))
    ]


def chatsanga_parkes() -> list[Row]:
    result, rows = backtest("papers/chatsanga-parkes", "g4"), []
    for claim, first, second in (
        ("Unified beats two-step", "unified", "two-step"),
        ("Free hedging beats a full hedge", "unified", "fully-hedged"),
        ("Free hedging beats foreign exposure alone", "unified", "foreign-only"),
        ("A margin of 10% beats one of 50%", "unified", "margin-50"),
        ("No overlay limit beats one of 10%", "unified", "overlay-10"),
        ("An overlay of 10% beats none", "overlay-10", "overlay-0"),
        ("Three forwards beat one", "forwards-3", "forwards-1"),
    ):
        rows += [
            forecast(result, claim, first, second, 0.005),
            realised(result, "", first, second, "sharpe", HIGHER),
        ]
    return [
        *rows,
        forecast(result, "Three forwards are as good as six", "unified", "forwards-3", 0.005, same=True),
    ]


def liu_wei() -> list[Row]:
    def as_in_the_paper(given: dict[str, Any]) -> None:
        regions = {"USD": "US", "EUR": "EUROPE", "HKD": "APXJ"}
        factors = {
            c: [f"{region}_{factor}" for factor in ("MKT_RF", "SMB", "HML")] for c, region in regions.items()
        }
        for strategy in given["strategies"]:
            strategy["scenarios"] |= {
                "window": 500,
                "factors": factors,
                "factor_currency": "USD",
                "refit_every": 21,
            }
            strategy["model"] |= {"benchmark": "SP500"}

    result = backtest("papers/liu-wei", "stocks", as_in_the_paper, backtest={"start": "2016-03-31", "lag": 0})
    rivals = {"The t copula beats the Gaussian": "gaussian-copula"}
    rivals |= {f"Three markets beat {c} alone": f"one-market[universe={c}]" for c in ("USD", "EUR", "HKD")}
    return [
        realised(result, claim, "t-copula", rival, metric, HIGHER)
        for claim, rival in rivals.items()
        for metric in ("annual_return", "sharpe")
    ]


def _in_kronor(given: dict[str, Any]) -> None:
    given["data"]["base"] = "SEK"


def ahsant_hakim_models() -> list[Row]:
    result, rows = backtest("papers/ahsant-hakim-models", "g8", _in_kronor), []
    for level in ("law", "board"):
        parity, variance, mad = (
            f"{name}-{level}[costs.asset=0.0006]" for name in ("parity", "variance", "mad")
        )
        rows += [
            realised(result, f"Risk parity beats MAD ({level})", parity, mad, "sharpe", HIGHER),
            realised(result, f"MAD beats variance ({level})", mad, variance, "sharpe", HIGHER),
            realised(
                result, f"MAD loses more than variance under stress ({level})", mad, variance, "cvar", HIGHER
            ),
            turnover(result, f"Risk parity trades less than variance ({level})", parity, variance, LOWER),
            turnover(result, f"MAD trades more than variance ({level})", mad, variance, HIGHER),
        ]
    for name, shown in (("variance", "variance"), ("mad", "MAD")):
        board, law, free = (
            f"{name}-{level}[costs.asset={cost}]"
            for level, cost in (("board", 0.0006), ("law", 0.0006), ("law", 0))
        )
        rows.append(
            realised(result, f"The board's limits beat the law's ({shown})", board, law, "sharpe", HIGHER)
        )
        rows.append(turnover(result, f"Costs curb trading ({shown})", law, free, LOWER))
        rows.append(realised(result, f"Costs lower returns ({shown})", law, free, "annual_return", LOWER))
    return rows


def ahsant_hakim_scenarios() -> list[Row]:
    result = backtest("papers/ahsant-hakim-scenarios", "g8", _in_kronor)
    copula, few, dcc = (
        f"{name}[scenarios.size={size}]" for name, size in (("copula", 1000), ("copula", 100), ("dcc", 1000))
    )
    return [
        realised(result, "Copula-GARCH beats DCC", copula, dcc, "sharpe", HIGHER),
        realised(result, "1,000 scenarios beat 100", copula, few, "sharpe", HIGHER),
        realised(result, "1,000 scenarios lower the risk", copula, few, "annual_volatility", LOWER),
        realised(
            result,
            "1,000 beat 500 (they found no gain)",
            copula,
            "copula[scenarios.size=500]",
            "sharpe",
            HIGHER,
        ),
    ]


def starting_choice() -> list[Row]:
    metrics = backtest("starting-strategy", "g8", sweep={"data.base": BASES}).metrics
    sharpe = metrics[metrics["metric"] == "sharpe"]
    by_name = sharpe.groupby(sharpe["strategy"].str.split("[").str[0])["value"].agg(["mean", "min", "max"])
    return [
        {
            "Candidate": str(name),
            "Mean Sharpe ratio": f"{mean:.2f}",
            "Over the bases": f"{low:.2f} to {high:.2f}",
        }
        for name, mean, low, high in by_name.sort_values("mean", ascending=False).itertuples()
    ]


def starting_test() -> list[Row]:
    def chosen(given: dict[str, Any]) -> None:
        given["strategies"] = [
            s for s in given["strategies"] if s["name"] in (STARTING_STRATEGY, "equal-weight")
        ]

    result = backtest(
        "starting-strategy", "g8", chosen, sweep={"data.base": BASES}, backtest={"start": "2010-12-31"}
    )
    rows = []
    for base in BASES:
        pair = (f"{STARTING_STRATEGY}[data.base={base}]", f"equal-weight[data.base={base}]")
        row = {"Base": base}
        for metric in ("sharpe", "annual_return", "annual_volatility"):
            measure, form = _METRICS[metric]
            row[measure.capitalize()] = figure(*difference(result, *pair, metric), form)
        rows.append(row | {"Higher Sharpe ratio": realised(result, "", *pair, "sharpe", HIGHER)["Verdict"]})
    return rows


STUDIES = (
    topaloglou_hedging,
    topaloglou_hedging_one_stage,
    topaloglou_stages,
    topaloglou_options,
    chatsanga_parkes,
    liu_wei,
    ahsant_hakim_models,
    ahsant_hakim_scenarios,
    starting_choice,
    starting_test,
)


def main(names: list[str], every: Sequence[Callable[[], list[Row]]] = STUDIES) -> None:
    studies = {study.__name__: study for study in every}
    if unknown := set(names) - set(studies):
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose from: {', '.join(studies)}.")
    for name in names or studies:
        rows = studies[name]()
        lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
        table = "".join(f"| {' | '.join(cells)} |\n" for cells in lines)
        print(table, flush=True)
        before, rest = PAGE.read_text(encoding="utf-8").split(f"<!-- {name} -->\n")
        after = re.sub(r"^(?:[|].*\n)*", "", rest)
        PAGE.write_text(f"{before}<!-- {name} -->\n{table}{after}", encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
