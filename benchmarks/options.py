"""A CVaR frontier of 20 targets on 15,000 Student t scenarios, from a synthetic market of 16 assets in eight
currencies, with forwards, costs and limits. The options are a 25-delta put and call in each of the seven
foreign currencies, and both sides see the implied volatility. In the second row forwards are capped, so that
the options are needed. Times are CPU seconds for the whole of `ipo_core.run_frontier`, the best of three.
"""

import tempfile
from functools import partial
from pathlib import Path

import ipo_core
from benchmarks.frontiers import FULL
from benchmarks.harness import timed
from benchmarks.harness.inputs import write_scenarios
from ipo_core.market.synthetic import synthetic_market

TITLE = "Choosing options"
_SHAPE = {"assets": 16, "currencies": 8}
_LEGS = [
    {"kind": "put", "strike": "25D", "ratio": [0, 1]},
    {"kind": "call", "strike": "25D", "ratio": [-1, 0]},
]


def run(quick: bool) -> list[dict]:
    market, rows = synthetic_market(**_SHAPE), []
    with tempfile.TemporaryDirectory() as scratch:
        write_scenarios(path := Path(scratch, "scenarios.csv"), 2_000 if quick else 15_000, **_SHAPE)
        scenarios = {"kind": "file", "path": path, "currency_volatility": "implied"}
        for title, cap in (("Free", 1.0), ("Capped at 2%", 0.02)):
            study = {
                "data": {"base": "USD"},
                "costs": FULL["costs"] | {"option_spread": 0.0015},
                "mandate": {"max_weight": 0.3, "limits": ["equity >= 0.3"], "max_forward": cap},
                "strategies": [{"name": "a", "model": "mean_risk", "scenarios": scenarios}],
            }
            (without, _), (seconds, result) = (
                timed(
                    partial(ipo_core.run_frontier, ipo_core.load_experiment(study | keys), market=market), 3
                )
                for keys in ({}, {"options": {"legs": _LEGS}})
            )
            rows.append(
                {"Forwards": title, "Seconds without": without, "With 14 options": seconds}
                | {"Ratio": round(seconds / without, 2)}
                | {"Options held, a point": round(len(result.tables.get("options", ())) / 20, 1)}
            )
    return rows
