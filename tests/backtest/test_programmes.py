"""Hedge programmes against the literal ledger, and against the funds that run them."""

from itertools import islice

import numpy as np
import pandas as pd
import pytest

import ipo_core
from ipo_core.analysis.attribution import SOURCES
from tests.backtest.literal import Ledger, Prices
from tests.support import experiment, market_of, tables

COSTS = {"asset": 0.004, "spot": 0.001, "forward_spread": 0.0005, "margin": 0.08}
MANDATE = {"hedging": "no_short", "pairs": "all", "max_cash": 0.2, "max_weight": 0.3}
MODELS = {
    "cvar": {"kind": "mean_risk"},
    "variance": {"kind": "mean_risk", "risk": "variance", "risk_aversion": 20},
    "parity": {"kind": "risk_parity", "hedge_ratio": {"bond": 1, "default": 0.5}},
    "equal": {"kind": "equal_weight", "hedge_ratio": {"JPY": 0.3, "GBP": 1}},
}
START = 30


def decision_rows(prices, every):
    if isinstance(every, int):
        return list(range(START, len(prices.calendar), every))
    periods = prices.calendar.to_period({"week": "W", "month": "M", "quarter": "Q"}[every])
    return [START, *(row for row in np.flatnonzero(periods[1:] != periods[:-1]) if row > START)]


@pytest.mark.parametrize(
    ("model", "base", "year", "every", "months", "rungs", "lag"),
    [
        ("cvar", "USD", 12, 1, 3, 1, 0),
        ("variance", "EUR", 12, 5, 2, 1, 0),
        ("cvar", "JPY", 12, 2, 6, 3, 0),
        ("parity", "GBP", 12, "quarter", 1, 1, 0),
        ("equal", "EUR", 12, 1, 14, 14, 0),
        ("variance", "GBP", 12, 3, 2, 1, 1),
        ("cvar", "EUR", 252, "week", 1, 1, 0),
        ("variance", "JPY", 252, 25, 1, 1, 0),
        ("cvar", "USD", 252, "month", 3, 3, 2),
        ("equal", "GBP", 252, 7, None, 1, 0),
    ],
)
def test_a_programme_matches_the_literal_ledger(model, base, year, every, months, rungs, lag):
    seed = len(model) + len(str(every)) + year
    frames = tables(seed=seed, periods=START + (20 if year == 12 else 80), periods_per_year=year, quoted=True)
    frames["forwards"] = frames["forwards"].filter(regex="EUR|GBPUSD [13]M")
    forwards = {
        "tenor": f"{months}M" if months else "next_decision",
        "roll": "ladder" if rungs > 1 else "together",
    }
    study = experiment(
        MODELS[model],
        {"kind": "normal", "window": START, "size": 60},
        base,
        costs=COSTS,
        mandate=MANDATE,
        forwards=forwards,
        backtest={"every": every, "lag": lag},
        evaluation={"resamples": 100},
    )
    result = ipo_core.run_backtest(study, market=market_of(frames, base))

    prices = Prices(frames, base, 365 if year == 252 else 12)
    decided = decision_rows(prices, every)
    dues = list(islice(prices.roll_rows(START, months), 25)) if months and rungs == 1 else decided
    held = result.positions[result.positions.kind != "unrealised"].groupby("date")
    targets = {prices.dates.get_loc(day): dict(zip(own.name, own.weight, strict=True)) for day, own in held}
    assert list(targets) == [row + lag for row in decided if row + lag < len(prices.dates) - 1]
    ledger = Ledger(prices, COSTS)
    literal = ledger.run(START, targets, lambda t: [row + lag for row in dues if row + lag > t][:rungs])
    assert result.wealth.wealth.to_numpy() == pytest.approx(literal, rel=1e-10)

    calls = [paid / literal[t - START] for t, paid in ledger.settled.items()]
    assert len(calls) and result.cash_calls.settled.to_numpy() == pytest.approx(calls, abs=1e-10)
    returns = np.diff(literal) / literal[:-1]
    assert result.attribution[list(SOURCES)].sum(axis=1).to_numpy() == pytest.approx(returns, abs=1e-10)
    assert "priced_by_parity" in set(result.notes.kind)
    if model == "cvar":
        crosses = result.positions.query("kind == 'forward'").name.str[3:] != base
        assert crosses.any()


@pytest.mark.parametrize(
    ("fund", "twin", "base", "listed_in", "local", "misses"),
    [
        ("HEWJ", "EWJ", "USD", "USD", "JPY", (41.3, 5.5)),
        ("IUSE.L", "SXR8.DE", "EUR", "EUR", "USD", (62.7, 28.3)),
        ("HEZU", "EZU", "USD", "USD", "EUR", (17.4, 14.8)),
        ("VSP.TO", "VOO", "CAD", "USD", "USD", (44.5, 39.0)),
    ],
)
def test_a_full_hedge_tracks_a_real_hedged_fund(shared, fund, twin, base, listed_in, local, misses):
    """No worse than a literal hedge does, in basis points a year: by parity, and by quotes."""

    def read(name):
        return pd.read_csv(shared / f"data/{name}.csv", index_col=0, parse_dates=True)

    fx, rates, forwards = (read(f"g8-quoted/{name}") for name in ("fx", "rates", "forwards"))
    funds, dollars = read("hedging/hedged-etfs")[[fund, twin]].dropna()[: fx.index[-1]], fx.assign(USD=1.0)
    prices = (funds[twin] * dollars[listed_in] / dollars[local]).dropna().to_frame("TWIN")
    assets = pd.DataFrame([{"asset": "TWIN", "currency": local, "class": "equity"}])
    strategies = [{"name": "s", "model": {"kind": "equal_weight", "hedge_ratio": 1}}]
    study = ipo_core.load_experiment({"data": {"base": base}, "strategies": strategies})
    for quotes, miss in zip((None, forwards), misses, strict=True):
        market = ipo_core.build_market(prices, assets, rates, fx, base=base, forwards=quotes)
        wealth = ipo_core.run_backtest(study, market=market).wealth.wealth.to_numpy()
        assert abs(12e4 * np.diff(np.log(wealth / funds[fund])).mean()) <= miss + 0.06
