"""Assets that are valued late, and funds that hold several currencies."""

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import ipo_core
from ipo_core.errors import InputError
from ipo_core.importer.folder import load_market
from ipo_core.scenarios.unsmoothing import unsmoothed
from ipo_flows.cli import app
from tests.overlay.books import AMOUNTS, DATES, FRAMES, HOLD, START, backtest, holdings, study
from tests.support import experiment, market_of, tables


def with_asset(frames, name, prices, currency="USD", **columns):
    row = pd.DataFrame([{"asset": name, "currency": currency, "class": "fund"} | columns])
    return frames | {
        "prices": frames["prices"].assign(**{name: prices}),
        "assets": pd.concat([frames["assets"], row]),
    }


def private(frames=FRAMES, smoothing=0.6, **columns):
    """A fund with a beta of 1.2 and risk of its own, appraised each quarter. Also its true log returns."""
    rng, listed = np.random.default_rng(1), np.log(frames["prices"].SYN_EU_EQ).diff().fillna(0)
    true = 1.2 * listed + 0.02 * rng.standard_normal(len(listed))
    quarters = true.cumsum().iloc[::3].diff().fillna(0)
    values = 100 * np.exp(quarters.ewm(alpha=1 - smoothing, adjust=False).mean().cumsum())
    return with_asset(frames, "PE", values, "EUR", **{"proxy": "SYN_EU_EQ", "report_lag": 75} | columns), true


def test_between_valuations_it_follows_its_proxy_from_the_last_that_was_published():
    frames, _ = private(beta=1.5)
    market, listed, values = market_of(frames), frames["prices"].SYN_EU_EQ, frames["prices"].PE.dropna()
    assert np.isnan(market.prices[:3, -1]).all() and market.quoted[3:, -1].all()
    for row in range(3, len(DATES)):
        known = values.index[values.index + pd.Timedelta(days=75) <= DATES[row]][-1]
        assert market.prices[row, -1] == pytest.approx(
            values[known] * (listed.iloc[row] / listed[known]) ** 1.5
        )


def test_no_valuation_is_used_before_it_is_published(tmp_path):
    frames, _ = private()
    other = frames | {"prices": frames["prices"].copy()}
    other["prices"].loc[DATES[48] :, "PE"] *= 0.9
    book, history = holdings(tmp_path, amounts=AMOUNTS | {"PE": 2e7}), {"kind": "historical", "window": 36}
    one, two = (backtest(book, "min_variance_hedge", history, each).positions for each in (frames, other))
    assert one[one.date < DATES[51]].equals(two[two.date < DATES[51]])
    assert not one[one.date == DATES[51]].equals(two[two.date == DATES[51]])


@pytest.mark.parametrize("method", ["geltner", "getmansky"])
def test_unsmoothing_recovers_the_true_returns(method):
    true = 0.02 + 0.08 * np.random.default_rng(0).standard_normal(600)
    smoothed = (
        pd.Series(true).ewm(alpha=0.4, adjust=False).mean()
        if method == "geltner"
        else np.convolve(true, [0.5, 0.3, 0.2])[:600]
    )
    found = unsmoothed(tuple(smoothed), method)
    assert np.std(smoothed) < 0.65 * true.std() and found.std() == pytest.approx(true.std(), rel=0.08)
    assert np.corrcoef(found[5:], true[5:])[0, 1] > 0.99 and found.mean() == pytest.approx(np.mean(smoothed))


def test_its_scenarios_have_its_true_risk():
    base = tables(periods=1500)

    def drawn(**columns):
        frames, true = private(base, **columns)
        result = ipo_core.run_scenarios(
            experiment("mean_risk", {"kind": "historical", "window": 1400}), market=market_of(frames)
        )
        return np.log1p(result.scenarios[["PE", "SYN_EU_EQ"]].dropna()), true, result

    returns, true, result = drawn()
    assert returns.PE.std() == pytest.approx(true.std(), rel=0.12)
    assert returns.cov().iloc[0, 1] / returns.SYN_EU_EQ.var() == pytest.approx(1.2, abs=0.15)
    assert "unsmoothed" in set(result.notes.kind) and drawn(unsmoothing="none")[0].PE.std() < 0.6 * true.std()


def test_a_young_one_has_its_proxys_risk_and_a_call_leaves_it_alone(tmp_path):
    frames, _ = private()
    frames["prices"].loc[: DATES[20], "PE"] = np.nan
    book, history = holdings(tmp_path, 0, AMOUNTS | {"PE": 2e7}), {"kind": "historical", "window": 12}
    result = backtest(book, HOLD, history, frames, collateral={"floor": 0.02, "target": 0.1}, costs={})
    assert (
        "private_proxied" in set(result.notes.kind) and result.collateral_calls.date.iloc[0] == DATES[START]
    )
    held = result.positions.query("name == 'PE'").weight.iloc[0] * result.wealth.value.iloc[0]
    listed = FRAMES["prices"].SYN_EU_EQ  # the file has it at its last published valuation
    assert held == pytest.approx(2e7 * listed.iloc[START] / listed.iloc[36] * FRAMES["fx"].EUR.iloc[START])
    orders = ipo_core.run_rebalance(study(None), book, market=market_of(frames))
    assert orders.holdings.set_index("name").amount["PE"] == pytest.approx(2e7)
    with pytest.raises(InputError, match="must keep PE, with too little history"):
        backtest(book, "min_variance_hedge", history | {"window": 36}, frames)
    given = study(None, projection={"years": 1, "paths": 50})
    assert "unsmoothed" in set(ipo_core.run_projection(given, book, market=market_of(frames)).notes.kind)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"report_lag": ""}, "give its `report_lag`"),
        ({"proxy": "SYN_US_EQ"}, "another currency"),
        ({"proxy": "PE"}, "must be a listed asset"),
        ({"proxy": "DAX"}, "not an asset"),
        ({"beta": "high"}, "`beta` is 'high'"),
        ({"unsmoothing": "magic"}, "Choose from"),
        ({"currency_split": "EUR 60 JPY 40"}, "Write each currency once"),
        ({"currency_split": "Europe"}, "Write each currency once"),
        ({"currency_split": "CHF 5%"}, "no exchange rate for CHF, the currency of PE"),
    ],
)
def test_refusals(columns, message):
    with pytest.raises(InputError, match=message):
        market_of(private(**columns)[0])


def world(split="eur: 30%; JPY 0.2"):
    """A dollar fund that holds three currencies and nothing else, without interest."""
    growth = 1 + FRAMES["fx"].pct_change().fillna(0)[["EUR", "JPY"]] @ [0.3, 0.2]
    frames = FRAMES | {"rates": FRAMES["rates"] * 0, "volatilities": None, "ppp": None}
    only = {
        "prices": FRAMES["prices"][["SYN_US_EQ"]],
        "assets": FRAMES["assets"].query("asset == 'SYN_US_EQ'"),
    }
    return with_asset(frames | only, "WORLD", 100 * growth.cumprod(), currency_split=split)


@pytest.mark.parametrize("base", ["USD", "EUR"])
def test_a_full_hedge_of_its_split_leaves_no_currency_risk(base):
    rule = {"kind": "fixed_weights", "weights": {"WORLD": 1}}
    hedged, bare = (
        backtest(None, rule | {"hedge_ratio": ratio}, frames=world(), base=base, costs={}) for ratio in (1, 0)
    )
    assert hedged.wealth.wealth.to_numpy() == pytest.approx(1, abs=1e-12) and bare.wealth.wealth.std() > 0.005
    exposures = bare.exposures.query("date == date.min()").set_index("currency").exposure
    assert exposures.to_dict() == pytest.approx({"USD": 0.5, "EUR": 0.3, "JPY": 0.2})
    assert bare.attribution.local_assets.abs().max() < 1e-14


def test_a_split_is_hedged_by_currency_and_bought_in_its_own(tmp_path):
    rule = {"kind": "fixed_weights", "weights": {"WORLD": 1}, "hedge_ratio": {"JPY": 1, "EUR": 0.5}}
    given, book = study(None, rule, costs={"spot": 0.01}), holdings(tmp_path, 1e6, {})
    orders = ipo_core.run_rebalance(given, book, market=market_of(world())).orders
    assert dict(zip(orders.name, orders.base_value, strict=True)) == pytest.approx(
        {"WORLD": 1e6, "EURUSD": 1.5e5, "USDJPY": 2e5}
    )
    history = {"kind": "historical", "window": 36}
    result = backtest(
        holdings(tmp_path, 1e6, {"WORLD": 1e7}), "min_variance_hedge", history, world(), costs={}
    )
    assert result.exposures.query("currency != 'USD'").exposure.abs().max() < 1e-5
    parts = backtest(None, rule, history, world(), costs={}).risk_contributions
    assert parts.query("kind == 'asset'").contribution.abs().max() < 1e-12


def test_an_import_keeps_the_calendar_of_the_listed_assets(tmp_path):
    prices = private()[0]["prices"]
    for name in ("SYN_EU_EQ", "PE"):
        prices[name].dropna().to_csv(tmp_path / f"{name}.csv")
    (tmp_path / "sources.yaml").write_text(
        "constant_rates: {EUR: 1}\nassets:\n"
        "  - {name: SYN_EU_EQ, file: SYN_EU_EQ.csv, currency: EUR, class: equity}\n"
        "  - {name: PE, file: PE.csv, currency: EUR, class: fund, tags: {proxy: SYN_EU_EQ, report_lag: 75}}\n"
    )
    words = ["data", "import", str(tmp_path / "sources.yaml"), "--out", str(tmp_path / "market")]
    assert CliRunner().invoke(app, words).exception is None
    imported = load_market(tmp_path / "market", "EUR").prices[:, -1]
    assert imported == pytest.approx(market_of(private()[0]).prices[:, -1], nan_ok=True)
