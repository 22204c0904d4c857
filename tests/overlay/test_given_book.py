"""Frozen assets and collateral, against a literal ledger and as properties."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import ipo_core
from ipo_core.errors import InputError
from tests.overlay.books import AMOUNTS, DATES, FRAMES, HOLD, START, backtest, holdings, metrics, study, units
from tests.support import COSTS, legs, market_of, with_futures

EVERYTHING = {"frozen": ["equity", "bond"]}
POOL = {"floor": 0.01, "target": 0.03, "from": ["bond"]}
HISTORY = {"kind": "historical", "window": 36}
RATIOS = {"equity": 0.8, "bond": 1.0}


def literal(cash, every, pool=None, frozen=()):
    """The fund's value and its calls, in amounts, with loops and bisection."""
    info, fx = FRAMES["assets"].set_index("asset"), FRAMES["fx"].assign(USD=1.0)
    rates, held = (
        FRAMES["rates"] / 1200,
        {name: amount / FRAMES["prices"][name].iloc[START] for name, amount in AMOUNTS.items()},
    )
    contracts, values, calls = [], [], {}
    for row in range(START, len(DATES)):
        spot, rate = fx.iloc[row], rates.iloc[row]
        cash *= 1 + rates.USD.iloc[row - 1] * (row > START)
        worth = {
            name: each * FRAMES["prices"][name].iloc[row] * spot[info.currency[name]]
            for name, each in held.items()
        }
        gain = sum(
            paid / (1 + rate.USD) ** (due - row) - sold * spot[code] / (1 + rate[code]) ** (due - row)
            for code, sold, paid, due in contracts
        )
        values.append(cash + gain + sum(worth.values()))
        if row == len(DATES) - 1:
            break
        if rolls := (row - START) % every == 0:
            cash, gain, contracts = cash + gain, 0.0, []
        sources = [
            name for name in held if (info["class"][name] in pool["from"] if pool else name not in frozen)
        ]

        def after(share, cash=cash, worth=worth, sources=sources, rolls=rolls):
            left = {name: value * (1 - share * (name in sources)) for name, value in worth.items()}
            hedges = {
                code: rolls
                * sum(
                    value * RATIOS[info["class"][name]]
                    for name, value in left.items()
                    if info.currency[name] == code
                )
                for code in ("EUR", "JPY")
            }
            sales = sum(
                share * worth[name] * (1 - COSTS["asset"] - COSTS["spot"] * (info.currency[name] != "USD"))
                for name in sources
            )
            return cash + sales - COSTS["forward_spread"] * sum(hedges.values()), sum(left.values()), hedges

        def level(share, gain=gain, after=after):
            cash, assets, _ = after(share)
            return (cash + min(gain, 0) * bool(pool)) / (cash + assets + gain)

        low, high = 0.0, 1.0 * (level(0) < (pool["floor"] if pool else 0) and (rolls or bool(pool)))
        for _ in range(60):
            middle = (low + high) / 2
            low, high = (middle, high) if level(middle) < (pool["target"] if pool else 0) else (low, middle)
        if high and pool:
            calls[DATES[row]] = high * sum(worth[name] for name in sources)
        cash, _, hedges = after(high)
        held = {name: each * (1 - high * (name in sources)) for name, each in held.items()}
        contracts += [
            (code, size * (1 + rate[code]) ** every / spot[code], size * (1 + rate.USD) ** every, row + every)
            for code, size in hedges.items()
            if size
        ]
    return values, calls


@pytest.mark.parametrize("every", [1, 3, 6])
@pytest.mark.parametrize(
    ("pool", "frozen"),
    [(POOL, list(AMOUNTS)), (None, list(AMOUNTS)), (None, ["SYN_EU_EQ", "SYN_US_EQ"]), (None, [])],
)
def test_a_literal_ledger_agrees(tmp_path, every, pool, frozen):
    keys = {"backtest": {"every": every}, "mandate": {"frozen": frozen}, "collateral": pool}
    result = backtest(holdings(tmp_path, 5e5), HOLD | {"hedge_ratio": RATIOS}, **keys)
    values, calls = literal(5e5, every, pool, frozen)
    assert result.wealth.value.to_numpy() == pytest.approx(values, rel=1e-12)
    assert result.wealth.wealth.iloc[0] == pytest.approx(1, abs=1e-15)
    assert dict(
        zip(result.collateral_calls.date, result.collateral_calls.amount, strict=True)
    ) == pytest.approx(calls)
    assert len(calls) > 1 or not pool
    assert ("borrowing_exceeded" in set(result.notes.kind)) == (not pool and len(frozen) == len(AMOUNTS))


MODELS = [
    HOLD,
    HOLD | {"within_mandate": True},
    {"kind": "fixed_weights", "weights": {"equity": 0.6, "bond": 0.4}, "hedge_ratio": 0.7},
    {"kind": "equal_weight", "hedge_ratio": 1},
    {"kind": "mean_risk", "risk": "cvar"},
    {"kind": "mean_risk", "risk": "variance", "approach": "two_step"},
    {"kind": "risk_parity", "hedge_ratio": 0.5},
    {"kind": "hrp", "hedge_ratio": 0.5},
    {"kind": "max_diversification", "hedge_ratio": 0.5},
    {
        "kind": "glide_path",
        "steps": [{"year": 0, "weights": {"equity": 1}}, {"year": 1, "weights": {"bond": 1}}],
        "hedge_ratio": 0.5,
    },
    {"kind": "min_variance_hedge"},
    {"kind": "active_hedge", "tracking_error": 0.01},
]


@pytest.mark.parametrize("seed", range(3 * len(MODELS)))
def test_frozen_units_change_only_by_a_recorded_call(tmp_path, seed):
    rng, model = np.random.default_rng(seed), MODELS[seed % len(MODELS)]

    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    frozen = one_of(["equity", "bond"], ["equity"], ["JPY", "SYN_US_EQ"])
    pool = one_of(None, POOL, {"floor": 0.02, "target": 0.03, "ceiling": 0.04})
    flows = one_of([], [{"amount": -4e5, "every": "month"}], [{"share": 0.01, "every": "quarter"}])
    keys = {
        "backtest": {
            "every": one_of(2, 3),
            "lag": one_of(0, 0, 1),
            "recurring_flows": flows,
            "end": str(DATES[START + 12].date()),
        },
        "forwards": {"tenor": one_of(None, "6M", "1M")},
        "options": one_of(
            {}, {}, legs(("put", "25D", 0.2)), legs(("put", "25D", 0.2), ("call", "25D", -0.2))
        ),
        "bands": one_of({}, {"assets": 0.05, "hedges": 0.05}),
        "costs": COSTS
        | one_of({}, {"margin": 0.01, "holding": 0.002}, {"forward_fixed": 1e-6, "ticket": 50}),
        "mandate": {"frozen": frozen, "max_cash": 0.02},
        "collateral": pool,
    }
    scaled = model | ({"hedge_ratio": 0.75} if model.get("hedge_ratio") == 1 else {})
    result = backtest(holdings(tmp_path, one_of(3e5, 3e6)), scaled, HISTORY, **keys)
    market, held = result.study.cases[0].market, units(result)
    names = [
        name for name in np.array(market.universe.assets)[market.universe.groups(frozen)] if name in held
    ]
    assert set(names) <= set(AMOUNTS)
    first = pd.Series(AMOUNTS)[names] / FRAMES["prices"].iloc[START][names]
    moved = (held[names] / held[names].shift().fillna(first) - 1).abs().max(axis=1) > 1e-10
    assert set(moved.index[moved]) <= set(result.collateral_calls.date)
    assert not {"book_kept", "mandate_unmet", "solver_failed"} & set(result.notes.kind)
    if pool:
        assert result.collateral.pool.iloc[:-1].min() >= pool["floor"] - 1e-10
        assert result.collateral_calls.pool_after.to_numpy() == pytest.approx(pool["target"], abs=1e-12)
    else:
        assert result.collateral_calls.empty


def test_an_optimiser_goes_on_hedging_when_it_has_to_borrow(tmp_path):
    result = backtest(
        holdings(tmp_path, 0), {"kind": "mean_risk", "risk": "variance"}, HISTORY, mandate=EVERYTHING
    )
    assert set(result.decisions.status) == {"optimal"} and result.collateral.cash.min() < -0.01
    assert result.notes.query("severity == 'grave'").kind.tolist() == ["borrowing_exceeded"]
    assert result.trades.cost_asset.max() < 1e-15


def test_a_rule_leaves_the_pool_its_target():
    rule = {"kind": "fixed_weights", "weights": {"equity": 1}, "hedge_ratio": 1}
    result = backtest(None, rule, collateral={"floor": 0.01, "target": 0.05})
    assert result.collateral.pool.iloc[0] == pytest.approx(0.05)
    assert result.collateral.pool.iloc[:-1].between(0.01, 0.05 + 1e-12).all()


def test_releases_buy_the_sources_back(tmp_path):
    result = backtest(holdings(tmp_path, 2e7), collateral=POOL | {"ceiling": 0.05})
    assert result.collateral_calls.kind.iloc[0] == "release"
    first = units(result).iloc[0] * FRAMES["prices"].iloc[START] / pd.Series(AMOUNTS)
    assert first["SYN_US_BOND"] == pytest.approx(first["SYN_JP_BOND"]) and first["SYN_US_BOND"] > 1.5
    assert first["SYN_EU_EQ"] == pytest.approx(1)


def test_a_pool_that_its_sources_cannot_fill_is_grave(tmp_path):
    result = backtest(holdings(tmp_path), collateral={"floor": 0.2, "target": 0.3, "from": "SYN_US_BOND"})
    assert "collateral_short" in set(result.notes.query("severity == 'grave'").kind)
    assert len(result.collateral_calls) == 1


def test_the_buffer_is_just_enough(tmp_path):
    frames, keys = (
        FRAMES | {"rates": FRAMES["rates"].assign(USD=0.0)},
        {"backtest": {"every": 3}, "costs": {}},
    )
    rich = backtest(holdings(tmp_path, 5e7), frames=frames, **keys)
    needed = metrics(rich)["collateral_buffer"] * rich.wealth.value.iloc[0]
    for cash, calls in ((needed + 1, False), (needed - 1, True)):
        result = backtest(
            holdings(tmp_path, cash), frames=frames, collateral={"floor": 0, "target": 0.02}, **keys
        )
        assert (metrics(result)["lowest_pool"] < 0) == calls


def test_the_overlays_gain_is_what_the_hedge_adds(tmp_path):
    book, frames = holdings(tmp_path, 3e7), FRAMES | {"rates": FRAMES["rates"].assign(USD=0.0)}
    hedged, bare = (backtest(book, HOLD | {"hedge_ratio": ratio}, frames=frames) for ratio in (0.6, 0))
    assert hedged.overlay.amount.sum() == pytest.approx(
        hedged.wealth.value.iloc[-1] - bare.wealth.value.iloc[-1]
    )
    rows = hedged.overlay
    assert (rows.passive_gain - rows.gain).to_numpy() == pytest.approx(
        0.6 * COSTS["forward_spread"] * rows.covered
    )
    assert metrics(hedged)["overlay_active_return"] == pytest.approx(-12 * 0.6 * COSTS["forward_spread"])


def test_a_custodians_values_are_flows_in_kind(tmp_path):
    """The managers double one holding and sell another. The hedges follow, and nothing is charged."""
    growth = FRAMES["prices"] / FRAMES["prices"].iloc[START]
    values = (growth[list(AMOUNTS)] * pd.Series(AMOUNTS)).iloc[START::3].copy()
    values.iloc[2:, 2] *= 2
    values.iloc[4:, 3] = 0
    values.iloc[5, 0] = np.nan
    values.to_csv(tmp_path / "values.csv")
    result = backtest(
        None,
        backtest={"values": tmp_path / "values.csv", "start": None},
        collateral={"floor": 0.0, "target": 0.3},
    )
    held = units(result).reindex(values.index[:-1])[values.columns]
    wanted = (values / FRAMES["prices"][values.columns]).reindex(held.index).ffill()
    assert held.to_numpy() == pytest.approx(wanted.to_numpy(), rel=1e-10)
    assert result.trades.cost_asset.max() < 1e-15 and result.collateral.pool.iloc[0] == pytest.approx(
        0.3, abs=1e-3
    )
    assert result.flows.query("abs(share) > 1e-9").date.tolist() == [values.index[2], values.index[4]]
    foreign = result.drifted_exposures.query("currency != 'USD' and date < date.max()")
    assert foreign.exposure.abs().max() < 1e-12


def test_orders_are_hedges_alone_unless_collateral_is_called(tmp_path):
    market, day = market_of(FRAMES), DATES[START].date()
    for model in (HOLD, {"kind": "mean_risk", "risk": "variance"}):
        given = study(
            None, model, HISTORY, mandate=EVERYTHING, stress=[{"name": "fall", "shocks": {"USD": -0.2}}]
        )
        for cash in (-2e6, 2e6):
            result = ipo_core.run_rebalance(given, holdings(tmp_path, cash), as_of=day, market=market)
            assert set(result.orders.kind) == {"forward"} and "collateral_at_risk" in set(result.notes.kind)
            assert ("borrowing_exceeded" in set(result.notes.kind)) == (cash < 0)
        given = study(None, model, HISTORY, mandate=EVERYTHING, collateral=POOL)
        result = ipo_core.run_rebalance(given, holdings(tmp_path, 1e5), as_of=day, market=market)
        assert set(result.orders.query("kind == 'asset'").name) == {"SYN_US_BOND", "SYN_JP_BOND"}
        assert result.positions.query("kind == 'cash'").weight.sum() == pytest.approx(0.03, abs=1e-7)
    rich = ipo_core.run_rebalance(
        study(None, stress=given.stress), holdings(tmp_path, 5e7), as_of=day, market=market
    )
    assert "collateral_at_risk" not in set(rich.notes.kind)


def test_a_future_pays_from_the_pool(tmp_path):
    frames = with_futures(FRAMES, "SYN_US_EQ")
    result = backtest(holdings(tmp_path, 2e6), frames=frames, collateral=POOL, backtest={"every": 6})
    assert np.ptp(units(result).SYN_US_EQ) < 1e-6 and result.collateral.pool.iloc[:-1].min() >= 0.01
    assert "collateral" in set(result.trades.reason)


def test_a_projections_buffer_suffices_with_its_probability(tmp_path):
    """Without interest on cash, a pool of that size is emptied on one path in five."""
    market = market_of(FRAMES | {"rates": FRAMES["rates"] * 0})

    def projected(cash, probability):
        keys = {
            "projection": {"years": 2, "paths": 200},
            "collateral": {"floor": 0, "target": 0.1, "probability": probability},
        }
        given = study(None, costs={}, **keys)
        result = ipo_core.run_projection(given, holdings(tmp_path, cash), market=market)
        return metrics(result)["collateral_buffer"] * result.paths.value.iloc[0], result.paths.query(
            "year == 2"
        ).value

    needed, free = projected(1e9, 0.8)
    called = ~np.isclose(projected(needed, 0.8)[1] - needed, free - 1e9, rtol=1e-9)
    assert 0.17 <= called.mean() <= 0.2


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"backtest": {"holdings": None}}, "starts from cash. Give `backtest.holdings`"),
        ({"mandate": {"frozen": ["stocks"]}}, "mandate.frozen"),
        ({"collateral": {"floor": 0.05}}, "both `floor` and `target`"),
        ({"collateral": {"floor": 0.05, "target": 0.02}}, "must be from `floor`"),
        ({"collateral": POOL | {"from": "gold"}}, "collateral.from"),
        ({"backtest": {"start": str(DATES[START + 1].date())}}, "they are of"),
        (
            {
                "model": "multistage",
                "scenarios": {"kind": "bootstrap", "branching": [5, 5]},
                "collateral": POOL,
            },
            "takes no frozen",
        ),
    ],
)
def test_refusals(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        backtest(holdings(tmp_path, date=DATES[START].date()), **keys)


def test_the_holdings_date_is_the_default_start(tmp_path):
    book = holdings(tmp_path, date=DATES[50].date() + dt.timedelta(1))
    assert backtest(book, backtest={"start": None}).wealth.date.iloc[0] == DATES[50]
    with pytest.raises(InputError, match="starts from cash"):
        ipo_core.run_frontier(study(book, scenarios=HISTORY), market=market_of(FRAMES))


def test_what_is_kept_must_be_in_the_universe(tmp_path):
    given = study(holdings(tmp_path)).to_dict()
    given["strategies"][0]["universe"] = "equity"
    with pytest.raises(InputError, match="it keeps SYN_US_BOND, SYN_JP_BOND"):
        ipo_core.run_backtest(ipo_core.load_experiment(given), market=market_of(FRAMES))


@pytest.mark.parametrize("frozen", [["equity"], ["equity", "bond"]])
def test_chance_and_a_plugin_leave_frozen_assets_alone(tmp_path, frozen):
    @ipo_core.rule("sells_all_it_can")
    def rule(past):
        return {"USD": 1}

    keys = {
        "mandate": {"frozen": frozen, "max_cash": 1},
        "collateral": POOL,
        "backtest": {"end": str(DATES[START + 2].date())},
    }
    for model in ({"kind": "chance", "benchmark": -0.08}, "sells_all_it_can"):
        result = backtest(holdings(tmp_path, 9e6), model, HISTORY, **keys)
        held = units(result).SYN_EU_EQ * FRAMES["prices"].SYN_EU_EQ.iloc[START]
        assert held.to_numpy() == pytest.approx(AMOUNTS["SYN_EU_EQ"], rel=1e-12)
        assert "kept" not in set(result.decisions.status)
