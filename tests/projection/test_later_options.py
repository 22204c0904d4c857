"""How projections price later options. The market is synthetic."""

import numpy as np
import pandas as pd
import pytest

import ipo_core
from tests.support import legs, market_of, tables, with_smiles

FRAMES = with_smiles(tables(assets=4, currencies=2))
RULE = {"kind": "fixed_weights", "weights": {"SYN_EU_EQ": 0.5, "SYN_EU_BOND": 0.5}}
PUTS = legs(("put", "ATM", 1))


def study(projection, *strategies, **keys):
    strategies = strategies or (
        {"name": "none", "model": RULE},
        {"name": "puts", "model": RULE, "options": PUTS},
    )
    return ipo_core.load_experiment(
        {"data": {"base": "USD"}, "strategies": list(strategies), "projection": projection, **keys}
    )


def test_a_calm_day_does_not_make_puts_free_money_for_years():
    calm = market_of(FRAMES | {"volatilities": FRAMES["volatilities"] / 2})

    def gain(**keys):
        settings = {"years": 3, "paths": 1000, "scenarios": {"kind": "normal"}, **keys}
        result = ipo_core.run_projection(study(settings), market=calm)
        without, puts = result.paths.query("year == 3").groupby("strategy").wealth.mean()
        said = result.assumptions.set_index("series").source["the smiles of later options"]
        assert said in result.to_html().replace("&#39;", "'")
        return (puts / without) ** (1 / 3) - 1, said

    (fair, how), (cheap, _) = gain(), gain(option_volatility="today")
    assert abs(fair) < 0.005 and cheap > 0.05
    assert f"EURUSD {np.log(FRAMES['fx'].EUR).diff().std(ddof=0) * np.sqrt(12):.1%}" in how


def test_a_replay_is_a_backtest_on_the_smiles_of_its_time():
    market, start = market_of(FRAMES), FRAMES["fx"].index[-15]
    given = study({"years": 1, "replay": True}, backtest={"start": start.date()}, options={"tenor": "3M"})
    paths = ipo_core.run_projection(given, market=market).paths.query("strategy == 'puts' and year == 1")
    wealth = ipo_core.run_backtest(given, market=market).wealth.query("strategy == 'puts'").wealth
    assert paths.wealth.iloc[0] == pytest.approx(wealth.iloc[12], rel=1e-12)


def test_held_options_and_an_optimisers_go_along_the_paths(tmp_path):
    spot = FRAMES["fx"].EUR.iloc[-1]
    put = {"kind": "option", "name": "EURUSD", "amount": 1e6, "option_type": "put", "strike": 1.1 * spot}
    rows = [{"kind": "asset", "name": "SYN_EU_BOND", "amount": 1e6}, put | {"expiry": "2024-09-30"}]
    chooses = {
        "model": "mean_risk",
        "scenarios": {"kind": "historical", "window": 60},
        "options": legs(("put", "25D", [0, 1])),
    }
    strategies = (
        {"name": "rule", "model": {"kind": "fixed_weights", "weights": {"SYN_EU_BOND": 1}}},
        {"name": "chooses", **chooses},
    )
    spreads = []
    for held in (rows[:1], rows):
        pd.DataFrame(held).to_csv(tmp_path / "book.csv", index=False)
        given = study(
            {"years": 1, "paths": 200, "optimiser_paths": 2},
            *strategies,
            mandate={"limits": "currency:EUR >= 0.5"},
        )
        paths = ipo_core.run_projection(given, tmp_path / "book.csv", market=market_of(FRAMES)).paths
        assert (paths.value > 0).all() and paths.query("strategy == 'chooses'").path.nunique() == 2
        spreads.append(paths.query("strategy == 'rule' and year == 1").wealth.std())
    assert spreads[1] < 0.8 * spreads[0]
