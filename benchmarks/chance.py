"""Both methods of the chance model solve the same samples, bought from cash, at a probability of 90%.

The real case is the 80 stocks of `chance-backtest.yaml` on 2019-04-01. The synthetic one has 1,000 assets in
three currencies, principal components, and a cap of 5% on each. Both have 1,000 samples and costs of 0.1%.
The fractions make the promise bind: a slack one needs a single linear program under either method.
Times are CPU seconds for the solve alone, the least of two runs for the direct method. The alternating method
has its 30 rounds, on cones reduced to the factors' rank and one norm a market; it cannot start when no book's
mean beats the benchmark in every sample. The backtest rows are that experiment's whole run for each decision:
fitting, scenarios, solve, the check on fresh samples and the ledger, but not reading the files.
"""

import datetime as dt
from typing import Any

from benchmarks.harness import shared_folder, timed
from benchmarks.harness.alternating import alternate
from ipo_core import load_experiment, run_backtest
from ipo_core.experiment.experiment import Experiment
from ipo_core.market.assembly import build_market
from ipo_core.market.market import Market
from ipo_core.market.synthetic import synthetic_tables
from ipo_core.models.chance.model import Chance
from ipo_core.study.preparation import prepare

TITLE = "The chance model's two methods"


def _synthetic(assets: int) -> tuple[dict[str, Any], Market]:
    tables = synthetic_tables(periods=900, periods_per_year=252, assets=assets, currencies=3)
    described = tables["assets"]
    members = described["asset"][(described["class"] == "equity") & (described["currency"] == "USD")]
    index = (1 + tables["prices"][members].pct_change().mean(axis=1).fillna(0)).cumprod().to_frame("INDEX")
    market = build_market(**tables, base="USD", benchmark=index, synthetic=True)
    keys = {
        "data": {"base": "USD"},
        "costs": {"asset": 0.001, "spot": 0.001},
        "mandate": {"hedging": "none", "max_weight": 0.05, "max_cash": 1},
        "frontier": {"as_of": market.date_at(600)},
        "strategies": [
            {
                "name": "chance",
                "scenarios": {
                    "kind": "factor_copula",
                    "window": 500,
                    "volatility": "constant",
                    "residuals": "independent",
                },
                "model": {"kind": "chance", "benchmark": "INDEX", "trust_sample_means": True},
            }
        ],
    }
    return keys, market


def _with(keys: dict[str, Any], **model: Any) -> Experiment:
    strategy = keys["strategies"][0]
    return Experiment.model_validate(keys | {"strategies": [strategy | {"model": strategy["model"] | model}]})


def _compared(name: str, experiment: Experiment, market: Market) -> dict[str, Any]:
    case = prepare(experiment, "frontier", market).cases[0]
    model = case.model
    assert isinstance(model, Chance)
    context = case.context(case.last_row, case.scenarios(case.last_row))
    unsolved = [model.formulate(context) for _ in range(3)]
    seconds, direct = timed(lambda: unsolved.pop().solve(model.probability), 2)
    formulation = unsolved.pop()
    slow, paper = timed(lambda: alternate(formulation.problem(model.probability)), 1)
    row = {
        "Case": name,
        "Fraction": model.fraction,
        "Direct: s": seconds,
        "Direct: return, bp": 1e4 * direct.expected,
        "Direct: probability": direct.probability,
    }
    if paper is None:
        return row | {"Alternating: s": "cannot start"}
    return row | {
        "Alternating: s": slow,
        "Alternating: return, bp": 1e4 * paper.expected,
        "Alternating: probability": paper.probability,
        "Times faster": slow / seconds,
    }


def run(quick: bool) -> list[dict[str, Any]]:
    experiment = load_experiment(shared_folder() / "experiments" / "chance-backtest.yaml")
    market, keys = prepare(experiment, "backtest").cases[0].market, experiment.to_dict()
    keys["frontier"] = {"as_of": keys["backtest"]["start"]}
    rows = [_compared("80 stocks", _with(keys, fraction=f), market) for f in (0.988, 0.99, 0.995)]
    keys["backtest"]["end"] = dt.date(2019, 4, 15) if quick else dt.date(2019, 7, 1)
    for fraction in (0.98, 0.995):
        seconds, result = timed(lambda f=fraction: run_backtest(_with(keys, fraction=f), market=market), 1)
        decisions = result.decisions
        rows.append(
            {
                "Case": "80 stocks, a backtest's day",
                "Fraction": fraction,
                "Direct: s": seconds / len(decisions),
                "Direct: return, bp": 1e4 * decisions["expected_return"].mean(),
                "Direct: probability": decisions["sample_probability"].mean(),
            }
        )
    assets = 200 if quick else 1000
    keys, market = _synthetic(assets)
    name = f"{assets:,} synthetic assets"
    return rows + [_compared(name, _with(keys, fraction=f), market) for f in (0.997, 0.998)]
