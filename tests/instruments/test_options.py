"""Option programmes on the ledger, against identities and a literal ledger, on synthetic markets."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import ipo_core
from ipo_core.errors import InputError
from ipo_core.market.paths import with_paths
from ipo_core.study.paths import run_on_paths
from ipo_core.study.policy import ModelPolicy
from ipo_core.study.preparation import prepare
from tests.support import COSTS, experiment, legs, market_of, tables, with_smiles

FRAMES = with_smiles(tables(periods=26, quoted=True))
WEIGHTS = {"SYN_US_EQ": 0.3, "SYN_EU_EQ": 0.3, "SYN_JP_EQ": 0.2, "SYN_JP_BOND": 0.2}
RULE = {"kind": "fixed_weights", "weights": WEIGHTS}
COLLAR = ("put", "25D", 1), ("call", "25D", -1)


def backtest(options, frames=FRAMES, model=RULE, base="USD", **keys):
    given = experiment(model, keys.pop("scenarios", None), base, options=options, **keys)
    return ipo_core.run_backtest(given, market=market_of(frames, base))


def flat(volatility, frames=FRAMES):
    return frames | {"volatilities": frames["volatilities"].filter(like="1M ATM") * 0 + volatility}


@pytest.mark.parametrize(("every", "tenor"), [(1, None), (3, None), (6, "3M")])
def test_a_put_less_a_call_is_a_forward_on_every_date(every, tenor):
    """Without foreign interest, a forward's weight is its amount at the spot, as an option's size is."""
    frames = {name: table for name, table in FRAMES.items() if name != "forwards"}
    frames["rates"] = frames["rates"].assign(EUR=0.0, JPY=0.0)
    keys = {"frames": frames, "backtest": {"every": every}, "forwards": {"tenor": tenor}}
    options = backtest(legs(("put", "100%", 0.8), ("call", "100%", -0.8)), **keys)
    forwards = backtest({}, model=RULE | {"hedge_ratio": 0.8}, **keys)
    assert options.wealth.wealth.to_numpy() == pytest.approx(forwards.wealth.wealth.to_numpy(), rel=1e-13)
    exposures = [each.drifted_exposures.exposure.to_numpy() for each in (options, forwards)]
    assert exposures[0][:-4] == pytest.approx(exposures[1][:-4], abs=1e-12)


@pytest.mark.parametrize("base", ["USD", "JPY"])
def test_a_put_less_a_call_is_worth_a_forward_at_any_strike_on_quoted_curves(base):
    frames = with_smiles(FRAMES, base)
    result = backtest(
        legs(("put", "95%", 1, "EUR"), ("call", "95%", -1, "EUR"), tenor="1Y"), frames, base=base
    )
    market = result.study.cases[0].market
    euro, held = market.universe.currencies.index("EUR"), result.options.query("kind == 'put'")
    values = result.options.groupby("date").weight.sum()
    assert len(held) == 27 and held.expiry.nunique() == 3
    for row, put in enumerate(held.itertuples()):
        present = market.curve(row).present_value(12 - row % 12)
        forward = put.size / market.fx[row, euro] * (put.strike * present[0] - present[euro])
        assert values[put.date] == pytest.approx(forward, abs=1e-14)


def literal(frames, weights, ratios, months, every, costs, volatility):
    """Wealth by date of a rule with 96% puts and 103% calls on flat smiles, in dollars and at parity."""
    home = frames["assets"].set_index("asset").currency[list(weights)]
    weights, rates = pd.Series(weights), frames["rates"] / 1200
    units, cash, options, posted, wealth = 0 * weights, 1.0, [], 0.0, []

    def priced(currency, sign, strike, left):
        if not left:
            return max(sign * (spot[currency] - strike), 0), 0
        discount, deviation = (1 + rate.USD) ** -left, volatility * np.sqrt(left / 12)
        forward = spot[currency] * (1 + rate[currency]) ** -left / discount
        d = np.log(forward / strike) / deviation + deviation / 2
        value = sign * (forward * norm.cdf(sign * d) - strike * norm.cdf(sign * (d - deviation)))
        return discount * value, discount * forward * norm.pdf(d) * np.sqrt(left / 12)

    for row, date in enumerate(frames["prices"].index):
        spot, rate = frames["fx"].assign(USD=1.0).loc[date], rates.loc[date]
        prices = frames["prices"].loc[date, weights.index] * spot[home].to_numpy()
        worth = sum(amount * priced(*terms, due - row)[0] for *terms, amount, due in options)
        wealth.append(before := units @ prices + cash + worth)
        if row % every == 0 or row % months == 0:
            shares = weights if row % every == 0 else units * prices / (units @ prices)
            new, options = [], [each for each in options if each[-1] > row]
            for currency, held in shares.groupby(home).sum().drop("USD").items() if not options else ():
                forward = spot[currency] * ((1 + rate.USD) / (1 + rate[currency])) ** months
                for sign, share, ratio in zip((-1, 1), (0.96, 1.03), ratios, strict=True):
                    new.append((currency, sign, share * forward, ratio * held / spot[currency], row + months))
            worth = sum(amount * priced(*terms, due - row)[0] for *terms, amount, due in options)
            premium = sum(amount * priced(*terms, months)[0] for *terms, amount, _ in new)
            vega = sum(abs(amount) * priced(*terms, months)[1] for *terms, amount, _ in new)
            old, fresh = (sum(max(-each[3], 0) * spot[each[0]] for each in own) for own in (options, new))
            after, margin = before, costs["margin"]
            for _ in range(20):
                invested = (after - worth - margin * old) / (1 + premium + margin * fresh)
                traded = invested * shares - units * prices
                paid = costs["asset"] * traded.abs().sum() + costs["option_spread"] * vega * invested
                after = before - paid - costs["spot"] * traded.groupby(home).sum().drop("USD").abs().sum()
            units, cash = invested * shares / prices, margin * (old + fresh * invested)
            options, posted = options + [(*each[:3], each[3] * invested, each[4]) for each in new], cash
        cash = cash * (1 + rate.USD) - posted * max(rate.USD, 0)
    return wealth


@pytest.mark.parametrize(("months", "every", "margin"), [(1, 1, 0.05), (4, 1, 0.0), (6, 2, 0.1), (1, 3, 0.0)])
def test_a_literal_ledger_agrees(months, every, margin):
    frames = flat(11.0, {name: table for name, table in FRAMES.items() if name != "forwards"})
    costs = COSTS | {"margin": margin, "option_spread": 0.002}
    options = legs(("put", "96%", 1), ("call", "103%", -0.6), tenor=f"{months}M")
    result = backtest(options, frames, costs=costs, backtest={"every": every})
    wanted = literal(frames, WEIGHTS, (1, -0.6), months, every, costs, 0.11)
    assert result.wealth.wealth.to_numpy() == pytest.approx(wanted, rel=1e-11)
    for table in (result.positions, result.drifted_positions):
        assert table.query("kind != 'forward'").groupby("date").weight.sum().to_numpy() == pytest.approx(1)


@pytest.mark.parametrize("given", [[("put", "ATM", 1)], COLLAR, [("put", "40D", 1), ("put", "10D", -1)]])
def test_on_a_market_drawn_at_the_implied_volatility_the_mean_gain_is_minus_the_spread(given):
    frames = flat(12.0, with_smiles(tables(periods=3)))
    frames["rates"] = frames["rates"] * 0 + frames["rates"].iloc[0]
    market, count = market_of(frames), 20_000
    drift = (1 + market.rates[0, 0] / 1200) / (1 + market.rates[0] / 1200)
    scores = norm.ppf((np.arange(count) + 0.5) / count)[:, None] * [0, 1, 1, 1]
    steps = drift * np.exp(0.12 / np.sqrt(12) * scores - 0.12**2 / 24 * (scores != 0))
    fx = market.fx[0] * steps ** np.array([0, 1, 1, 1])[:, None, None]
    still = (np.broadcast_to(each[0], (4, count, each.shape[1])) for each in (market.prices, market.rates))
    prices, rates = still
    prices = prices * (1 + market.rates[0, market.universe.currency_of] / 1200) ** np.arange(4)[:, None, None]
    keys = {"costs": {"option_spread": 0.004}, "backtest": {"end": str(market.date_at(1))}}
    study = experiment(RULE, None, options=legs(*given), **keys)
    policy = ModelPolicy(prepare(study, "backtest", market).cases[0])
    mean = run_on_paths(policy, with_paths(market, prices, fx, rates)).wealth[:, 1].mean()
    spread = ipo_core.run_backtest(study, market=market).decisions.cost_option_spread.item()
    assert spread > 1e-4
    assert mean / (1 + market.rates[0, 0] / 1200) - 1 == pytest.approx(-spread, abs=5e-7)


@pytest.mark.parametrize("base", ["USD", "EUR"])
@pytest.mark.parametrize("bought", [[("put", "25D", 1)], [("put", "ATM", 1), ("put", "15D", -1)]])
def test_a_zero_cost_strike_cancels_the_premiums(base, bought):
    options = legs(*bought, ("call", "zero cost", -1), tenor="3M")
    result = backtest(options, with_smiles(FRAMES, base), base=base, backtest={"every": 3})
    dealt = result.options[result.options.date.isin(result.decisions.date)]
    assert dealt.groupby(["date", "currency"]).weight.sum().abs().max() < 1e-12 < dealt.weight.abs().min()
    assert result.attribution.option_premium.abs().max() < 1e-12


def test_attribution_has_the_premiums_the_payoffs_and_the_spreads():
    keys = {"costs": {"option_spread": 0.002}, "backtest": {"end": str(FRAMES["fx"].index[24].date())}}
    result = backtest(legs(("put", "ATM", 1), tenor="3M"), **keys)
    wealth, parts = result.wealth.set_index("date").wealth, result.attribution.set_index("date")
    assert parts.drop(columns=["strategy", "total"]).sum(axis=1).to_numpy() == pytest.approx(parts.total)
    gains = parts.drop(columns="strategy").mul(wealth.to_numpy()[:-1], axis=0).sum()
    after = wealth * (1 - result.decisions.set_index("date").cost_option_spread)
    dealt = result.options[result.options.date.isin(wealth.index[:-1:3])].set_index("date")
    fx, paid = FRAMES["fx"].stack(), after[dealt.index].to_numpy()
    spot, final = (
        fx[list(zip(days, dealt.currency, strict=True))].to_numpy() for days in (dealt.index, dealt.expiry)
    )
    assert gains.option_premium == pytest.approx(-dealt.weight @ paid)
    assert gains.option_payoff == pytest.approx(dealt["size"] / spot * (dealt.strike - final).clip(0) @ paid)
    assert gains.cost_option_spread == pytest.approx(-0.2 * dealt.vega @ paid)
    first = result.cash_calls.settled.iloc[0]
    assert first == pytest.approx(-dealt.weight[wealth.index[0]].sum() * after.iloc[0])
    by_currency = result.attribution_by_currency.set_index("currency")
    assert (by_currency.option_premium < 0).to_dict() == {
        "USD": False,
        "EUR": True,
        "GBP": False,
        "JPY": True,
    }
    assert "Option premiums" in result.to_html()


def test_greeks_are_the_slopes_of_the_stress_tests():
    shocks = [{"name": str(move), "shocks": {"JPY": move, "EUR": 0}} for move in (1e-4, -1e-4)]
    tests = [*shocks, {"name": "volatility", "volatility": {"JPY": 1e-6}}]
    given = experiment(
        RULE, {"kind": "historical", "window": 24}, options=legs(*COLLAR[:1], tenor="6M"), stress=tests
    )
    result = ipo_core.run_frontier(given, market=market_of(flat(11.0)))
    (up, down, wider), put = result.stress.options, result.options.query("currency == 'JPY'").iloc[0]
    assert (up - down) / 2e-4 == pytest.approx(put.delta, rel=1e-5)
    assert (up + down) / 1e-8 * 0.01 == pytest.approx(put.gamma, rel=1e-4)
    assert wider * 1e4 == pytest.approx(put.vega, rel=1e-4)
    assert result.stress.total_return.iloc[2] == pytest.approx(wider)
    assert put.theta == pytest.approx(-(0.11**2) / 2 * 100 * put.gamma / 365)
    assert result.exposures.set_index("currency").overlay["JPY"] == pytest.approx(put.delta)


def test_an_episode_is_the_backtest_of_its_own_time():
    start, end = (str(day.date()) for day in FRAMES["fx"].index[[4, 13]])
    frames, options = with_smiles(tables(periods=26)), legs(("put", "98%", 1), ("call", "102%", -1))
    given = experiment(
        RULE,
        {"kind": "historical", "window": 24},
        options=options,
        stress=[{"name": "e", "start": start, "end": end}],
    )
    stress = ipo_core.run_frontier(given, market=market_of(frames)).stress.iloc[0]
    wealth = backtest(options, frames, backtest={"start": start, "end": end}).wealth.wealth
    assert abs(stress.options) > 0.005
    assert stress.total_return == pytest.approx(wealth.iloc[-1] - 1, abs=3e-4)


def test_a_lag_strikes_the_options_when_they_are_dealt():
    options, first = legs(*COLLAR, tenor="3M"), str(FRAMES["fx"].index[2].date())
    waited, later = backtest(options, backtest={"lag": 2}), backtest(options, backtest={"start": first})
    assert waited.wealth.wealth.to_numpy()[2:] / waited.wealth.wealth[2] == pytest.approx(later.wealth.wealth)


def test_later_quotes_change_no_earlier_number():
    quotes = FRAMES["volatilities"].copy()
    quotes.iloc[16:] *= 1.7
    one, other = (
        backtest(legs(*COLLAR, tenor="3M"), FRAMES | {"volatilities": each})
        for each in (FRAMES["volatilities"], quotes)
    )
    assert (one.wealth.wealth == other.wealth.wealth)[:17].tolist() == [True] * 16 + [False]


def test_daily_options_roll_monthly_and_wait_for_a_closed_currency():
    frames = with_smiles(tables(periods=90, periods_per_year=252))
    frames["fx"].loc["2004-02-27", "JPY"] = np.nan
    result = backtest(legs(*COLLAR), frames, backtest={"every": "week"})
    dealt = result.options.groupby(["currency", "expiry"]).date.min()
    assert [f"{day:%m-%d}" for day in dealt["EUR"]] == ["12-31", "01-30", "02-27", "03-31", "04-30"]
    assert f"{dealt['JPY'].iloc[2]:%m-%d}" == "03-01"


def test_only_a_held_currency_needs_quotes_and_a_model_says_so():
    def without(pair):
        return FRAMES | {
            "volatilities": FRAMES["volatilities"].drop(columns=FRAMES["volatilities"].filter(like=pair))
        }

    assert backtest(legs(*COLLAR), without("GBP")).wealth.equals(backtest(legs(*COLLAR)).wealth)
    with pytest.raises(InputError, match=r"USDJPY has no volatility on 2003-12-31.*volatility_model"):
        backtest(legs(*COLLAR), without("JPY"))
    data = {"base": "USD", "volatility_model": {"method": "realised", "premium": 0.01, "window": 6}}
    result = backtest(legs(*COLLAR), without("JPY"), data=data, backtest={"start": "2004-12-31"})
    assert result.options.groupby("currency").modelled.all().to_dict() == {"EUR": False, "JPY": True}
    assert "USDJPY on 2004-12-31" in result.notes.query("kind == 'prices_modelled'").message.item()
    assert "(modelled price)" in result.to_html()


def test_an_open_option_needs_a_quote_on_every_date():
    quotes = FRAMES["volatilities"].drop(index=FRAMES["volatilities"].index[4])
    with pytest.raises(InputError, match="has no volatility on 2004-04-30"):
        backtest(legs(*COLLAR, tenor="6M"), FRAMES | {"volatilities": quotes}, backtest={"every": 6})


@pytest.mark.parametrize(
    ("options", "keys", "message"),
    [
        (legs(("put", 0.95, 1)), {}, "'0.95' is not a strike"),
        (legs(("put", "25D", [1, 0])), {}, "least ratio first"),
        (legs(("put", "25D", [0, 1])), {}, "only `mean_risk` and `multistage` choose"),
        (legs(("put", "25D", 1, "USD")), {}, "USD is the base"),
        (legs(("put", "25D", 1, "JPX")), {}, "JPY"),
        (legs(("put", "25D", 1), ("put", "25d", 1, "EUR")), {}, "EUR put 25D is given twice"),
        (legs(("call", "zero_cost", -1)), {}, "sold leg pays for a bought one"),
        (
            legs(("put", "10D", 1), ("put", "ATM", -1), ("call", "zero_cost", -1)),
            {},
            "no strike gives EUR call",
        ),
        (legs(*COLLAR, tenor="1W"), {}, "options.tenor: 1W is shorter"),
        (legs(*COLLAR), {"costs": {"option_spread": 0.15}}, "15 volatility points"),
    ],
)
def test_bad_programmes_are_refused(options, keys, message):
    with pytest.raises(InputError, match=message):
        backtest(options, **keys)


def test_a_plugin_sees_the_quotes_and_its_options():
    seen = {}

    @ipo_core.rule("watches_options")
    def watches_options(past):
        seen[past.date] = past.volatilities, past.options
        return WEIGHTS

    result = backtest(legs(*COLLAR, tenor="3M"), model="watches_options")
    assert result.wealth.equals(backtest(legs(*COLLAR, tenor="3M")).wealth)
    quotes, options = seen[FRAMES["fx"].index[4].date()]
    assert quotes.to_numpy() == pytest.approx(FRAMES["volatilities"][quotes.columns][:5].to_numpy())
    assert options.name.tolist() == ["EUR put 25D", "JPY put 25D", "EUR call 25D", "JPY call 25D"]


def test_forwards_puts_and_collars_on_real_smiles(shared):
    """Every date has a zero-cost strike, and puts call for no more cash than their premiums."""
    file = Path(__file__).parents[2] / "experiments" / "hedge-with-what.yaml"
    result = ipo_core.run_backtest(ipo_core.load_experiment(file, data=shared / "data" / "g8-full"))
    premiums = result.attribution.groupby("strategy").option_premium
    assert premiums.get_group("zero-cost collars").abs().max() < 1e-10
    choices = result.hedge_choices.set_index(["strategy", "metric"])
    metrics = result.metrics.set_index(["strategy", "metric"]).value
    assert choices.value.to_numpy() == pytest.approx(metrics[choices.index].to_numpy())
    assert choices.value.between(choices.low, choices.high).all() and len(choices) == 24
    calls = choices.value.xs("worst_cash_call_12m", level="metric")
    assert (
        calls["25D puts"] <= -premiums.get_group("25D puts").rolling(12).sum().min() < calls["forwards"] / 2
    )
    assert "What to hedge with" in result.to_html()
