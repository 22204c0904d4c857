"""Minimum-variance hedges, and the currency signals."""

import numpy as np
import pandas as pd
import pytest

import ipo_core
from ipo_core.errors import InputError
from ipo_core.market.signals import premiums
from tests.overlay.books import DATES, FRAMES, START, backtest, holdings, study
from tests.support import experiment, market_of

HISTORY = {"kind": "historical", "window": 36}
FREE = {"hedging": "unrestricted", "max_forward": 5}
ONCE = {"end": str(DATES[START + 1].date())}
CODES = ["EUR", "GBP", "JPY"]


def first_date(result, table):
    return result.tables[table].query("date == date.min()")


def currency_returns():
    """Of a deposit in each foreign currency over the window, at the interest of its last date."""
    moves = FRAMES["fx"][CODES].pct_change().iloc[START - 35 : START + 1]
    return (1 + moves) * (1 + FRAMES["rates"][CODES].iloc[START] / 1200)


def test_the_minimum_variance_hedge_is_the_regression(tmp_path):
    result = backtest(
        holdings(tmp_path), {"kind": "min_variance_hedge"}, HISTORY, mandate=FREE, costs={}, backtest=ONCE
    )
    weights = first_date(result, "positions").query("kind == 'asset'").set_index("name").weight
    homes = FRAMES["assets"].set_index("asset").currency[weights.index]
    levels = FRAMES["prices"][weights.index] * FRAMES["fx"].assign(USD=1.0)[homes].to_numpy()
    book = levels.pct_change().iloc[START - 35 : START + 1] @ weights
    slopes = np.linalg.lstsq(currency_returns().assign(one=1.0), book, rcond=None)[0][:3]
    assert first_date(result, "exposures").set_index("currency").overlay[CODES].to_numpy() == pytest.approx(
        -slopes, abs=1e-6
    )


def test_a_tilt_spends_its_budget_along_the_inverse_covariance(tmp_path):
    model = {"kind": "active_hedge", "tracking_error": 0.02, "signals": "carry", "hedge_ratio": 0.5}
    result = backtest(holdings(tmp_path), model, HISTORY, mandate=FREE, costs={}, backtest=ONCE)
    rows = first_date(result, "exposures").set_index("currency").loc[CODES]
    ranks, covariance = FRAMES["rates"].iloc[START].rank(), currency_returns().cov(ddof=0).to_numpy()
    direction = np.linalg.solve(covariance, ranks[CODES] - ranks["USD"])
    best = direction * 0.02 / np.sqrt(12 * direction @ covariance @ direction)
    assert (rows.overlay + 0.5 * rows.assets).to_numpy() == pytest.approx(best, abs=1e-5)
    assert result.decisions.overlay_tracking_error.item() == pytest.approx(0.02, abs=1e-7)


def test_a_tilt_keeps_the_mandate_and_says_when_it_cannot_keep_its_budget(tmp_path):
    model, book = {"kind": "active_hedge", "tracking_error": 0.005}, holdings(tmp_path)
    result = backtest(book, model, HISTORY)
    foreign = result.exposures.query("currency != 'USD'")
    assert (-foreign.overlay).between(-1e-6, foreign.assets + 1e-6).all()
    assert result.decisions.overlay_tracking_error.max() <= 0.005 + 1e-7
    assert list(result.signals.signal) == ["carry", "momentum", "value"] and "predicted" in result.to_html()
    assert "cap_missed" in set(
        backtest(book, model, HISTORY, mandate={"hedging": "full"}, backtest=ONCE).notes.kind
    )


def test_no_signal_looks_ahead(tmp_path):
    later = {name: FRAMES[name].copy() for name in ("fx", "rates", "ppp")}
    for table in later.values():
        table.iloc[START + 5 :] *= np.linspace(0.9, 1.1, table.shape[1])
    model, book = {"kind": "active_hedge", "tracking_error": 0.01}, holdings(tmp_path)
    one, other = (backtest(book, model, HISTORY, frames).exposures for frames in (FRAMES, FRAMES | later))
    known = one.date <= DATES[START + 4]
    assert one[known].equals(other[known]) and not one.equals(other)


def test_signals_add_their_premium_to_the_forward_rate():
    market = market_of(FRAMES)
    given = experiment("mean_risk", HISTORY | {"means": {"signals": {"carry": 2, "value": 1}}})
    means = ipo_core.run_scenarios(given, market=market).scenarios[CODES].mean()
    rates, gaps = 1 + FRAMES["rates"].iloc[-1] / 1200, (FRAMES["ppp"] / FRAMES["fx"]).assign(USD=1.0).iloc[-1]
    score = (2 * rates.rank() + gaps.rank()) / 3 / np.sqrt(1.25)
    volatility = np.sqrt(12 * (np.log(FRAMES["fx"]).diff().iloc[-60:] ** 2).mean(axis=None))
    premium = 0.1 * volatility * (score[CODES] - score["USD"])
    assert means.to_numpy() == pytest.approx(
        (rates["USD"] / rates[CODES] * (1 + premium) ** (1 / 12) - 1).to_numpy()
    )
    assert not premiums({"momentum": 1.0}, 0.1, market.until(5), np.ones(4, dtype=bool))[0].any()


def test_value_needs_parities_in_dollars_for_a_unit(tmp_path):
    model, book = {"kind": "active_hedge", "tracking_error": 0.01, "signals": "value"}, holdings(tmp_path)
    for ppp, message in (
        (None, "needs ppp.csv"),
        (FRAMES["ppp"].assign(USDJPY=100.0), "'JPY' and 'USDJPY' are both for JPY"),
        (1 / FRAMES["ppp"], "JPY is .* times from its exchange rate"),
    ):
        with pytest.raises(InputError, match=message):
            backtest(book, model, HISTORY, FRAMES | {"ppp": ppp})
    as_pairs = FRAMES | {"ppp": (1 / FRAMES["ppp"]).add_prefix("USD")}
    one, other = (
        backtest(book, model, HISTORY, frames, backtest=ONCE).wealth.wealth for frames in (FRAMES, as_pairs)
    )
    assert one.to_numpy() == pytest.approx(other.to_numpy())


def test_a_plugin_sees_forward_rates_and_parities():
    seen = []

    @ipo_core.rule("reads_forwards_and_parities")
    def rule(past):
        seen.append((past.forward_rates("3M").iloc[-1], past.ppp.iloc[-1]))
        return {"EUR": 1}

    given = study(None, "reads_forwards_and_parities", base="EUR", backtest=ONCE)
    ipo_core.run_backtest(given, market=market_of(FRAMES, "EUR"))
    fx, rates, ppp = (FRAMES[name].iloc[START] for name in ("fx", "rates", "ppp"))
    assert seen[0][0]["JPY"] == pytest.approx(
        fx.JPY / fx.EUR * ((1200 + rates.EUR) / (1200 + rates.JPY)) ** 3
    )
    assert seen[0][1][["JPY", "USD"]].tolist() == pytest.approx([ppp.JPY / ppp.EUR, 1 / ppp.EUR])


def real(shared, tmp_path, model, start, end, equities, **keys):
    folder = shared / "data" / "g8-full"
    homes = pd.read_csv(folder / "assets.csv", index_col=0).currency[equities]
    spots = pd.read_csv(folder / "fx.csv", index_col=0).assign(USD=1.0).loc[start]
    book = holdings(tmp_path, 0, {name: 1e6 / spots[code] for name, code in homes.items()})
    strategy = {"name": "s", "model": model, "universe": equities, "scenarios": keys.pop("scenarios")}
    keys |= {
        "data": {"path": folder, "base": "USD"},
        "backtest": {"holdings": book, "start": start, "end": end, "every": 3},
    }
    return ipo_core.run_backtest(ipo_core.load_experiment(keys | {"strategies": [strategy]}))


SEVEN = ["US_EQ", "DE_EQ", "UK_EQ", "JP_EQ", "CH_EQ", "AU_EQ", "CA_EQ"]


def test_the_hedges_of_campbell_and_others(shared, tmp_path):
    """On overlapping returns of three months, as theirs are. A full hedge is the neutral position."""
    keys = {"scenarios": {"kind": "historical", "window": 179}, "mandate": FREE}
    result = real(shared, tmp_path, "min_variance_hedge", "2005-12-31", "2006-01-31", SEVEN, **keys)
    demand = result.exposures.set_index("currency").exposure - pd.Series({"USD": 1.0}).reindex(
        result.exposures.currency, fill_value=0
    )
    assert (demand[["USD", "EUR", "CHF"]] > 0).all() and demand["CAD"] < 0


def test_the_factors_follow_aqrs(shared, tmp_path):
    keys = {
        "scenarios": {
            "kind": "historical",
            "window": 24,
            "means": {"signals": ["carry", "momentum", "value"]},
        }
    }
    result = real(shared, tmp_path, "hold", "1998-12-31", None, [*SEVEN, "SE_EQ"], **keys)
    ours = result.signal_returns.pivot(index="date", columns="signal", values="factor_return")
    theirs = pd.read_csv(
        shared / "data" / "outside" / "aqr-century-currencies-monthly.csv", index_col=0, parse_dates=True
    )
    found = {name: ours[name].corr(theirs[f"Currencies {name.title()}"]) for name in ours}
    assert found["carry"] >= 0.8 and found["momentum"] >= 0.55 and found["value"] >= 0.7
