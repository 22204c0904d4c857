"""Does `experiments/tuned.yaml` beat equal weights at the same risk and hedge, from 2011 to June 2023?

The market has 14 real equity and bond indices in eight currencies, with quoted forwards. Both strategies
hedge half of each foreign currency, and pay costs. For the same risk, the tuned one is mixed with base cash
to the volatility that equal weights had, so its lead is the difference in Sharpe ratios times that
volatility. The rule was fixed before the first run: it wins if the 95% interval of that lead is above zero
from at least five of the eight bases. The bases share their assets, so they are far from independent.
"""

import ipo_core
from benchmarks.harness import ROOT, shared_folder

TITLE = "A tuned strategy against equal weights"
PAGE = "evidence.md"
BASES = ["USD", "EUR", "GBP", "JPY", "CHF", "AUD", "CAD", "SEK"]


def _row(base: str, start: str) -> dict:
    given = ipo_core.load_experiment(
        ROOT / "experiments/tuned.yaml", data=shared_folder() / "data/g8-full"
    ).to_dict()
    given["data"]["base"], given["backtest"] = base, {"start": start}
    given["strategies"][0]["mandate"]["limits"] = [
        f"hedge_ratio({code}) == 0.5" for code in BASES if code != base
    ]
    result = ipo_core.run_backtest(ipo_core.load_experiment(given))
    metrics, rivals = (
        result.metrics.set_index(["metric", "strategy"])["value"],
        result.tuning.set_index("version"),
    )
    gap = result.differences.set_index("metric").loc["sharpe", ["value", "low", "high"]]
    lead, low, high = gap * metrics["annual_volatility", "equal"]
    return {
        "Base": base,
        "Sharpe, tuned": f"{metrics['sharpe', 'tuned']:.2f}",
        "Equal weights": f"{metrics['sharpe', 'equal']:.2f}",
        "No tuning": f"{rivals.sharpe['no_tuning']:.2f}",
        "Hindsight": f"{rivals.sharpe['hindsight']:.2f}",
        "Lead a year at the same risk": f"{lead:+.1%} ({low:+.1%} to {high:+.1%})",
        "Wins": "yes" if low > 0 else "no",
        "Overfitting": f"{result.overfitting.pbo.item():.0%}",
    }


def run(quick: bool) -> list[dict]:
    return [_row(base, "2020-12-31" if quick else "2010-12-31") for base in BASES[: 1 if quick else None]]
