"""How often a backtest's report says that the evidence favours a strategy over its benchmark.

A market is 120 months of 20 independent normal series, each with a volatility of 12% a year and no premium.
The sweep holds each alone. The grid is a strategy that holds the best of the last 24 months, chosen each
year. The benchmark is equal weights. A planted edge adds so much a year to one series, and the sweep counts
as finding it only if it names that one first. Near 5%, a share of 200 has a standard error of 1.5 points.
"""

import numpy as np
import pandas as pd

import ipo_core
from ipo_core.report import answer, findings
from ipo_core.report.backtest_view import BacktestView

TITLE = "False winners"
PAGE = "evidence.md"
NAMES = [f"A{number}" for number in range(20)]
DATES = pd.date_range("2000-01-31", periods=121, freq="ME", name="date")


def _outcome(seed: int, edge: float, is_tuned: bool) -> tuple[bool, bool, float]:
    returns = np.random.default_rng(seed).normal(0, 0.12 / 12**0.5, (120, len(NAMES)))
    returns[:, 7] += edge / 12
    prices = pd.DataFrame(np.vstack([np.ones(len(NAMES)), (1 + returns).cumprod(axis=0)]), DATES, NAMES)
    assets = pd.DataFrame({"asset": NAMES, "currency": "USD", "class": "equity"})
    market = ipo_core.build_market(
        prices, assets, pd.DataFrame({"USD": 0.0}, DATES), base="USD", synthetic=True
    )
    own = {"name": "s", "model": "equal_weight"} | (
        {"tune": {"grid": {"universe": NAMES}, "window": 24}} if is_tuned else {}
    )
    keys = {
        "data": {"base": "USD"},
        "seed": seed,
        "benchmark": {"weights": {"equity": 1}},
        "strategies": [own],
    }
    keys |= {"evaluation": {"resamples": 500}, "sweep": {} if is_tuned else {"universe": NAMES}}
    result = ipo_core.run_backtest(ipo_core.load_experiment(keys), market=market)
    best = answer.favoured(BacktestView(result))
    claims = ("had a higher return", "had a higher Sharpe ratio", "is more than luck")
    in_findings = any(claim in sentence for sentence in findings(result) for claim in claims)
    is_named = best[:1] == ["s[universe=A7]"] if edge and not is_tuned else bool(best)
    return is_named, bool(best) or in_findings, result.overfitting.pbo.item()


def run(quick: bool) -> list[dict]:
    rows = []
    for edge, count in ((0.0, 200), (0.1, 50), (0.2, 50)):
        for is_tuned in (False, True):
            found = np.mean([_outcome(seed, edge, is_tuned) for seed in range(2 if quick else count)], axis=0)
            shares = dict(
                zip(("Favoured", "Any finding claims a lead", "Mean overfitting"), found, strict=True)
            )
            rows.append(
                {"Of": "Grid" if is_tuned else "Sweep", "Planted edge": f"{edge:.0%}", "Markets": count}
                | {name: f"{share:.1%}" for name, share in shares.items()}
            )
    return rows
