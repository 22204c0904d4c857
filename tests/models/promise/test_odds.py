import numpy as np
import pytest

from ipo_core.models.promise.odds import Mixture
from ipo_core.models.promise.steps import Local
from ipo_core.portfolio.weights import Weights
from tests.models.promise.support import factor_market, factor_tables, formulated

OVERLAY = {"mandate": {"hedging": "unrestricted"}, "costs": {"asset": 0.001, "forward_spread": 0.0002}}


def point(dated, seed=0):
    x = np.random.default_rng(seed).random(dated.program.size)
    return x / x.sum()


@pytest.mark.parametrize(("base", "horizon"), [("USD", 1), ("EUR", 5)])
def test_partial_sampling_agrees_with_simulating_every_variable(base, horizon):
    market = factor_market(base)
    model = {"benchmark": "NIKKEI", "benchmark_currency": "JPY", "fraction": 0.99}
    keys = {"scenarios": {"size": 20_000, "copula": "t"}, "frontier": {"horizon": horizon}, **OVERLAY}
    dated = formulated(market, model=model, **keys)
    universe, law, rng, count = market.universe, dated.sampler.law, np.random.default_rng(1), 40_000
    assets, cash = 0.8 * rng.dirichlet(np.ones(12)), np.array([0.05, 0.1, 0.05])
    pair, sign = universe.pairs.find("EURUSD")
    weights = Weights(assets, cash, -0.2 * sign * (np.arange(3) == pair))
    x = np.zeros(dated.program.size)
    x[dated.odds.assets], x[dated.positions.cash.columns.ravel()] = assets, cash
    side = dated.positions.sold if sign > 0 else dated.positions.bought
    x[side.columns.ravel()[dated.positions.pairs == pair]] = 0.2

    growth = np.ones((count, len(law.names)))
    for _ in range(horizon):
        residuals = np.sqrt(law.residual) * rng.standard_normal(growth.shape)
        growth *= 1 + law.mean + law.drivers.surprises(rng, count) @ law.loadings + residuals
    grown = dict(zip(law.names, growth.T, strict=True)) | {base: np.ones(count)}
    deposit = {c: (1 + market.interest()[i]) ** horizon * grown[c] for i, c in enumerate(universe.currencies)}
    wealth = sum(w * grown[name] * grown[name[:3]] for name, w in zip(universe.assets, assets, strict=True))
    wealth += cash @ np.array(list(deposit.values())) - 0.2 * (deposit["EUR"] - deposit["USD"])
    brute = np.mean(wealth - 0.001 * 0.8 - 0.0002 * 0.2 >= 0.99 * grown["NIKKEI"] * grown["JPY"])

    error = np.sqrt(brute * (1 - brute) * (1 / count + 1 / 20_000))
    assert 0.6 < brute < 0.98
    assert dated.odds.lead(x).probability() == pytest.approx(brute, abs=3 * error)
    assert dated.sampler.fresh(weights, 20_000)[0] == pytest.approx(brute, abs=3 * error)


@pytest.mark.parametrize("blur", [0.0, 0.002])
def test_gradients_agree_with_finite_differences(blur):
    dated = formulated(factor_market("EUR"), **OVERLAY)
    odds, x, steps = dated.odds, point(dated), 1e-5 * np.eye(dated.program.size)
    tangent = odds.tangent(x, 0.9, blur)

    def differences(of):
        return [
            (of(odds.lead(x + h).blurred(blur)) - of(odds.lead(x - h).blurred(blur))) / 2e-5 for h in steps
        ]

    np.testing.assert_allclose(tangent.gradient, differences(lambda lead: lead.floor(0.9)), atol=2e-8)
    by_probability = differences(lambda lead: lead.probability(tangent.cushion))
    np.testing.assert_allclose(tangent.density * tangent.gradient, by_probability, atol=1e-7)


def test_the_local_model_has_the_cushion_s_curvature():
    dated = formulated(factor_market(), scenarios={"size": 20_000})
    odds, x = dated.odds, point(dated)
    tangent = odds.tangent(x, 0.9)
    local = Local.at(odds, x, tangent, tangent.cushion, 0.0, 0.9, 0.0)
    for seed in range(1, 4):
        y = x + 0.05 * (point(dated, seed) - x)
        model = local.constant + local.slope @ y - local.weight * np.linalg.norm(local.deviations * y)
        model -= np.sum((local.bend @ (y - x)) ** 2) / 2
        straight = tangent.cushion + tangent.gradient @ (y - x)
        assert model - straight == pytest.approx(odds.lead(y).floor(0.9) - straight, rel=0.1)


def test_without_residuals_the_probability_is_a_count():
    lead = Mixture(np.arange(-2.0, 8.0), np.zeros(10))
    assert (lead.probability(), lead.floor(0.8), lead.floor(0.81), lead.floor(0.95)) == (0.8, 0, -1, -2)


def test_the_benchmark_keeps_its_link_to_the_factors_through_holidays_and_conversion():
    tables = factor_tables(days=1500, holidays=0.1)
    for name, currency in (("INDEX", "USD"), ("NIKKEI", "JPY")):
        model = {"benchmark": name, "benchmark_currency": currency, "fraction": 1}
        keys = {"model": model, "scenarios": {"size": 5000, "window": 1400}}
        samples = formulated(factor_market(tables=tables), **keys).samples
        slope = np.polyfit(samples.hurdle, samples.returns[:, 3], 1)[0]
        assert samples.hurdle.std() == pytest.approx(np.hypot(0.006, 0.007), rel=0.07)
        assert slope == pytest.approx(1.4, abs=0.1)
