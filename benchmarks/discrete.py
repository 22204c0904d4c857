"""Both solvers get the same problem and the same `time_limit` on the wall clock, through
`ipo_core.run_frontier`; the genetic solver's stall and budget are lifted, so that it uses all of its time.
The 80 stocks (3 currencies, 500 days to the end of 2019) allow 6 holdings of at least 5% and 2 forwards. The
500 synthetic assets (8 currencies, 600 months) allow 20 holdings of at least 2% and 4 of the 28 forwards.
Forwards bear a spread, a fixed cost and margin. The target is a fifth of the way up the frontier without the
counts. Risks are in percent, and a gap is the solver's own distance from its proven bound.
"""

from typing import Any

import pandas as pd

import ipo_core
from benchmarks.harness import shared_folder, timed
from ipo_core.importer.folder import load_market
from ipo_core.market.market import Market
from ipo_core.market.synthetic import synthetic_market

TITLE = "Exact against genetic in the same time"

_TIRELESS = {"stall": 10**9, "evaluations": 10**9}


def _frontier(market: Market, window: int, model: dict[str, Any], **keys: Any) -> pd.DataFrame:
    strategy = {
        "name": "s",
        "model": {"kind": "mean_risk", **model},
        "scenarios": {"kind": "historical", "window": window},
    }
    experiment = ipo_core.load_experiment({"data": {"base": "USD"}, "strategies": [strategy], **keys})
    return ipo_core.run_frontier(experiment, market=market).frontier


def _rows(name: str, market: Market, window: int, counts: dict, risk: str, limits: list[float]) -> list[dict]:
    monthly = 12 / market.periods_per_year
    costs = {"forward_spread": 1e-4 * monthly, "forward_fixed": 2e-5 * monthly, "margin": 0.05}
    mandate = {"hedging": "no_short", "pairs": "all", "max_cash": 0.05}
    date = {} if market.synthetic else {"as_of": "2019-12-31"}
    free = {"costs": costs | {"forward_fixed": 0}, "mandate": mandate, "frontier": date | {"points": 6}}
    target = _frontier(market, window, {"risk": risk}, **free).target[1]
    keys = {"costs": costs, "mandate": mandate | counts, "frontier": date | {"targets": [target]}}
    rows = []
    for limit in limits:
        row = {"Market": name, "Risk": risk, "Limit, s": limit}
        risks = []
        for title, own in (
            ("Exact", {"solver": "exact"}),
            ("Genetic", {"solver": "genetic", "genetic": _TIRELESS}),
        ):
            model = {"risk": risk, "time_limit": limit, **own}
            seconds, frontier = timed(lambda model=model: _frontier(market, window, model, **keys))
            point = frontier.iloc[0]
            risks.append(point.risk)
            row[title] = f"{100 * point.risk:.4f}"
            row[f"{title}: gap"] = (
                f"proven in {seconds:.1f} s" if point.status == "optimal" else f"{point.gap:.1%}"
            )
        rows.append(row | {"Genetic above exact": f"{risks[1] / risks[0] - 1:+.2%}"})
    return rows


def run(quick: bool) -> list[dict]:
    markets = [
        (
            "80 stocks",
            load_market(shared_folder() / "data/stocks", "USD"),
            500,
            {"max_assets": 6, "min_holding": 0.05, "max_forwards": 2},
        ),
        (
            "500 synthetic",
            synthetic_market(assets=500, currencies=8, periods=600),
            600,
            {"max_assets": 20, "min_holding": 0.02, "max_forwards": 4},
        ),
    ]
    risks, limits = (["cvar"], [1.0]) if quick else (["variance", "cvar"], [3.0, 15.0])
    return [row for market in markets for risk in risks for row in _rows(*market, risk, limits)]
