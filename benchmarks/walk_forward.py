"""The `unhedged` strategy of `cvar-backtest.yaml`: least risk on the last 120 monthly returns, on 269 dates.
Ours is the whole of `ipo_core.run_backtest` on a market in memory, with the ledger and the metrics. *With
diagnoses* also reads `decisions`, which computes forecasts, shadow prices and parts of risk. skfolio's
`cross_val_predict` walks over the same windows with the same limits. It has neither drift nor a cost on spot
trades, so it runs without costs, and the optima are compared on the rows without them. Times are CPU seconds
without imports; ours is the best of three.

The grid is ten penalties on the weights by ten caps on them, under least variance, over 72 dates. Ours also
chooses each year on 36 returns, and runs the tuned strategy and its two rivals. skfolio's is one
`GridSearchCV` over those dates, which fits each candidate once a date. Choosing each year, it would repeat a
search of 36 dates for each of the three choices. The last column there compares mean returns.
"""

import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import yaml

import ipo_core
from benchmarks.harness import shared_folder, timed
from benchmarks.harness.inputs import experiment
from benchmarks.harness.peers import run_peer
from ipo_core.importer.folder import load_market
from ipo_core.market.market import Market
from ipo_core.risk import risk_measure

TITLE = "Backtests and tuning against skfolio"
WINDOW = 120


def _study(keys: dict[str, Any], risk: str, tune: dict[str, Any] | None = None) -> ipo_core.Experiment:
    own = keys["strategies"][0] | {"model": {"kind": "mean_risk", "risk": risk}, "tune": tune}
    with tempfile.TemporaryDirectory() as folder:
        return experiment(Path(folder), **keys | {"data": {"base": "USD"}, "strategies": [own]})


def _peer(market: Market, first: int, last: int, risk: str, **grid: Any) -> tuple[np.ndarray, dict[str, Any]]:
    values = (market.prices * market.fx[:, market.universe.currency_of])[first - WINDOW : last + 1]
    returns, limits = (
        values[1:] / values[:-1] - 1,
        {"equity": market.universe.group("equity"), "least_equity": 0.4},
    )
    return returns, run_peer(
        "walk_forward", returns=returns, window=WINDOW, risk=risk, max_weight=0.3, **limits, **grid
    )


def _row(work: str, theirs: float, ours: float, differs: float | None) -> dict[str, Any]:
    return {
        "Work": work,
        "skfolio (s)": theirs,
        "Ours (s)": ours,
        "Times faster": theirs / ours,
        "Risks differ by": differs,
    }


def _backtests(keys: dict[str, Any], market: Market, risk: str, title: str) -> list[dict]:
    free, written = (
        partial(ipo_core.run_backtest, _study(own, risk), market=market)
        for own in (keys | {"costs": {}}, keys)
    )
    seconds, result = timed(free, repeats=3)
    (case,) = result.study.cases
    returns, answer = _peer(market, case.rows[0], case.last_row, risk)
    chance, theirs = np.full(WINDOW, 1 / WINDOW), float(answer["seconds"])
    risks = [
        risk_measure(risk).of(returns[at : at + WINDOW] @ w, chance) for at, w in enumerate(answer["weights"])
    ]
    return [
        _row(title, theirs, seconds, float(np.abs(risks - result.decisions.risk).max())),
        _row(f"{title}, with costs", theirs, timed(written, repeats=3)[0], None),
        _row(f"{title}, with diagnoses", theirs, timed(lambda: free().decisions, repeats=3)[0], None),
    ]


def _grid(keys: dict[str, Any], market: Market, size: int) -> dict:
    penalties, caps, last = (
        np.geomspace(1e-5, 1e-2, size),
        np.linspace(0.15, 0.6, size),
        len(market.dates) - 7,
    )
    grid = {"model.penalties.weights_l2": penalties.tolist(), "mandate.max_weight": caps.tolist()}
    dates = {"start": market.date_at(last - 36), "end": market.date_at(last)}
    given = _study(
        keys | {"costs": {}, "backtest": dates},
        "variance",
        {"grid": grid, "by": "annual_mean_return", "window": 36},
    )
    seconds, _ = timed(partial(ipo_core.run_backtest, given, market=market))
    # skfolio's sample variance is larger by this factor.
    answer = _peer(
        market, last - 72, last, "variance", penalties=penalties * WINDOW / (WINDOW - 1), caps=caps
    )[1]
    whole = _study(
        keys | {"costs": {}, "backtest": dates | {"start": market.date_at(last - 72)}, "sweep": grid},
        "variance",
    )
    means = (
        ipo_core.run_backtest(whole, market=market).metrics.query("metric == 'annual_mean_return'")["value"]
        / 12
    )
    return _row(
        f"A grid of {size**2}",
        float(answer["seconds"]),
        seconds,
        float(np.abs(means - answer["means"]).max()),
    )


def run(quick: bool) -> list[dict]:
    shared = shared_folder()
    keys = yaml.safe_load((shared / "experiments/cvar-backtest.yaml").read_text())
    keys["backtest"] |= {"end": "2003-01-31"} if quick else {}
    market = load_market(shared / "data/g4", "USD")
    rows = _backtests(keys, market, "cvar", "Least CVaR") + _backtests(
        keys, market, "variance", "Least variance"
    )
    return [*rows, _grid(keys, market, 2 if quick else 10)]
