"""The largest study of Ahsant and Hakim (2018), which took them 123 hours, at its size on a synthetic weekly
market: 676 decisions on 17 series (12 assets, 5 foreign currencies), a copula-GARCH model on a window of 260
weeks refitted yearly, 1,000 scenarios a date, and the most return under a cap on MAD, with forwards, costs
and limits. The time is one `ipo_core.run_backtest` in CPU seconds, with the fitting libraries' imports.
"""

import tempfile
from functools import partial
from pathlib import Path

import ipo_core
from benchmarks.harness import timed
from benchmarks.harness.inputs import experiment, write_market

TITLE = "A thesis-size study"

_WINDOW = 260


def study(folder: Path, dates: int) -> ipo_core.Experiment:
    write_market(folder / "market", periods=_WINDOW + dates, periods_per_year=52, assets=12, currencies=6)
    strategy = {
        "name": "mad",
        "scenarios": {
            "kind": "copula_garch",
            "garch_mean": "fitted",
            "window": _WINDOW,
            "size": 1000,
            "refit_every": 52,
        },
        "model": {"kind": "mean_risk", "risk": "mad", "max_annual_risk": 0.06},
    }
    return experiment(
        folder,
        data={"path": "market", "base": "USD"},
        costs={"asset": 0.0006, "forward_spread": 0.0001},
        forwards={"tenor": "next_decision"},
        mandate={
            "hedging": "no_short",
            "max_cash": 1.0,
            "limits": ["bond >= 0.3", "exposure(foreign) <= 0.4"],
        },
        strategies=[strategy],
    )


def run(quick: bool) -> list[dict]:
    with tempfile.TemporaryDirectory() as folder:
        seconds, result = timed(partial(ipo_core.run_backtest, study(Path(folder), 30 if quick else 676)))
    return [
        {
            "Decisions": len(result.decisions),
            "Proven optimal": int((result.decisions.status == "optimal").sum()),
            "Left to the reference": int((result.notes.kind == "solver_fallback").sum()),
            "Time (s)": seconds,
        }
    ]
