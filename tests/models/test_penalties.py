"""Penalties against a model written out by hand, on a synthetic market."""

import cvxpy as cp
import numpy as np
import pytest

import ipo_core
from ipo_core.errors import InputError
from tests.support import HISTORY, experiment, market_of, tables

FRAMES, WINDOW = tables(periods=70, assets=6, currencies=3), 60
MARKET, SCENARIOS = market_of(FRAMES), HISTORY | {"window": WINDOW}
ASSETS, KEYS = list(FRAMES["prices"]), ("weights", "forwards", "trading")


def run(risk, penalties, model=None, **keys):
    own = {"kind": "mean_risk", "risk": risk, "penalties": penalties} | (model or {})
    keys = {"mandate": {"min_weight": -0.2, "hedging": "unrestricted"}} | keys
    dates = {"start": str(MARKET.date_at(66)), "end": str(MARKET.date_at(68))}
    return ipo_core.run_backtest(experiment(own, SCENARIOS, backtest=dates, **keys), market=MARKET)


def by_hand(risk, penalties, row, held, aversion):
    levels = FRAMES["prices"] * FRAMES["fx"].assign(USD=1.0)[FRAMES["assets"].currency].to_numpy()
    window, rates = slice(row - WINDOW + 1, row + 1), 1 + FRAMES["rates"].iloc[row] / 1200
    moves = (1 + FRAMES["fx"][["EUR", "GBP"]].pct_change().iloc[window]) * rates[["EUR", "GBP"]] - rates[
        "USD"
    ]
    w, q = cp.Variable(6), cp.Variable(2)
    returns = levels.pct_change().iloc[window].to_numpy() @ w + moves.to_numpy() @ q
    mean = cp.sum(returns) / WINDOW
    cost = cp.sum_squares(returns - mean) / WINDOW if risk == "variance" else cp.sum_largest(-returns, 3) / 3
    cost = aversion * cost - mean if aversion else cost
    for key, sizes in zip(KEYS, (w, q, 0 * w if held is None else w - held), strict=True):
        cost += penalties.get(f"{key}_l1", 0) * cp.norm1(sizes)
        cost += penalties.get(f"{key}_l2", 0) * cp.sum_squares(sizes)
    cp.Problem(cp.Minimize(1e3 * cost), [cp.sum(w) == 1, w >= -0.2, w <= 1, cp.abs(q) <= 1]).solve(
        cp.CLARABEL
    )
    return np.r_[w.value, q.value]


@pytest.mark.parametrize("aversion", [None, 4])
@pytest.mark.parametrize(("risk", "size"), [("variance", 5e-5), ("cvar", 4e-3)])
@pytest.mark.parametrize("keys", [["l1"], ["l2"], ["l1", "l2"]])
def test_they_are_added_to_what_the_model_minimises(risk, size, keys, aversion):
    penalties = {
        f"{key}_{norm}": size * (aversion or 1) / at for at, key in enumerate(KEYS, 1) for norm in keys
    }
    result, held = run(risk, penalties, {"risk_aversion": aversion}), None
    chosen = result.positions.pivot_table(values="weight", index="date", columns="name")
    chosen = chosen.reindex(columns=[*ASSETS, "EURUSD", "GBPUSD"]).fillna(0.0).to_numpy()
    for row, own in zip((66, 67), chosen, strict=True):
        assert own == pytest.approx(by_hand(risk, penalties, row, held, aversion), abs=1e-4)
        growth = np.divide(
            *(MARKET.prices[at] * MARKET.spot(at)[MARKET.universe.currency_of] for at in (67, 66))
        )
        held = own[:6] * growth / result.wealth.wealth[1]
    assert np.abs(chosen[0] - by_hand(risk, {}, 66, None, aversion)).max() > 1e-3
    is_fast = risk == "variance" or "l2" not in keys
    assert (result.decisions.solver != "reference").all() == is_fast
    assert result.metrics.set_index("metric").value["annual_cost"] == 0


def test_large_ones_give_equal_weights_no_hedges_and_no_trades():
    spread = run("variance", {"weights_l2": 1e3, "forwards_l1": 1.0}).positions
    assert spread.weight.to_numpy() == pytest.approx(1 / 6, abs=1e-5)
    still = run("cvar", {"trading_l1": 10.0}, mandate={"hedging": "none"})
    assert still.decisions.turnover.max() < 1e-9


@pytest.mark.parametrize(
    ("model", "mandate"),
    [
        ({"max_risk": 0.03}, {}),
        ({}, {"max_assets": 3}),
        ({"approach": "two_step"}, {}),
        ({"target_return": 1}, {}),
    ],
)
def test_they_meet_caps_counts_two_steps_and_missed_targets(model, mandate):
    plain, spread = (run("variance", {"weights_l2": size}, model, mandate=mandate) for size in (0, 0.01))
    squares = [(each.positions.query("kind == 'asset'").weight ** 2).sum() for each in (plain, spread)]
    if "target_return" in model:  # the highest return is not the penalties' to lower
        assert spread.decisions.expected_return.to_numpy() == pytest.approx(plain.decisions.expected_return)
    else:
        assert squares[1] < squares[0] - 0.01
    assert spread.decisions.risk.max() <= model.get("max_risk", 1) + 1e-7
    assert spread.positions.query("kind == 'asset'").groupby("date").size().max() <= mandate.get(
        "max_assets", 6
    )


def test_a_ratio_refuses_them():
    with pytest.raises(InputError, match="no place for penalties"):
        run("variance", {"weights_l2": 1}, {"best_ratio": True})
