import numpy as np
import pytest

from ipo_core.ledger.weights import Weights
from ipo_core.models.chance.convex_step import LocalModel
from ipo_core.models.chance.surplus import Mixture
from tests.models.chance.support import factor_market, factor_tables, formulated

OVERLAY = {"mandate": {"hedging": "unrestricted"}, "costs": {"asset": 0.001, "forward_spread": 0.0002}}


def point(formulation, seed=0):
    x = np.random.default_rng(seed).random(formulation.program.size)
    return x / x.sum()


@pytest.mark.parametrize(("base", "horizon"), [("USD", 1), ("EUR", 5)])
def test_partial_sampling_agrees_with_simulating_every_variable(base, horizon):
    market = factor_market(base)
    model = {"benchmark": "NIKKEI", "benchmark_currency": "JPY", "fraction": 0.99, "trust_sample_means": True}
    keys = {
        "scenarios": {"size": 20_000, "copula": "t", "volatility": "constant"},
        "frontier": {"horizon": horizon},
        **OVERLAY,
    }
    formulation = formulated(market, model=model, **keys)
    universe, law, rng, count = market.universe, formulation.sampler.law, np.random.default_rng(1), 40_000
    assets, cash = 0.8 * rng.dirichlet(np.ones(12)), np.array([0.05, 0.1, 0.05])
    pair, sign = universe.pairs.find("EURUSD")
    weights = Weights(assets, cash, -0.2 * sign * (np.arange(3) == pair))
    x = np.zeros(formulation.program.size)
    x[formulation.surplus.assets], x[formulation.positions.cash.columns.ravel()] = assets, cash
    side = formulation.positions.sold if sign > 0 else formulation.positions.bought
    x[side.columns.ravel()[formulation.positions.pairs == pair]] = 0.2

    growth = np.ones((count, len(law.names)))
    for _ in range(horizon):
        residuals = np.sqrt(law.residual) * rng.standard_normal(growth.shape)
        growth *= (
            1 + law.mean + law.drivers.surprises(rng, np.empty((count, 0)))[0] @ law.loadings + residuals
        )
    grown = dict(zip(law.names, growth.T, strict=True)) | {base: np.ones(count)}
    deposit = {
        c: (1 + market.curve().rates[i]) ** horizon * grown[c] for i, c in enumerate(universe.currencies)
    }
    wealth = sum(w * grown[name] * grown[name[:3]] for name, w in zip(universe.assets, assets, strict=True))
    wealth += cash @ np.array(list(deposit.values())) - 0.2 * (deposit["EUR"] - deposit["USD"])
    brute = np.mean(wealth - 0.001 * 0.8 - 0.0002 * 0.2 >= 0.99 * grown["NIKKEI"] * grown["JPY"])

    error = np.sqrt(brute * (1 - brute) * (1 / count + 1 / 20_000))
    assert 0.6 < brute < 0.98
    assert formulation.surplus.distribution(x).probability() == pytest.approx(brute, abs=3 * error)
    assert formulation.sampler.fresh(weights, 20_000)[0] == pytest.approx(brute, abs=3 * error)


@pytest.mark.parametrize("bandwidth", [0.0, 0.002])
def test_gradients_agree_with_finite_differences(bandwidth):
    formulation = formulated(factor_market("EUR"), **OVERLAY)
    surplus, x, steps = formulation.surplus, point(formulation), 1e-5 * np.eye(formulation.program.size)
    tangent = surplus.tangent(x, 0.9, bandwidth)

    def differences(of):
        return [
            (
                of(surplus.distribution(x + h).smoothed(bandwidth))
                - of(surplus.distribution(x - h).smoothed(bandwidth))
            )
            / 2e-5
            for h in steps
        ]

    np.testing.assert_allclose(
        tangent.gradient, differences(lambda mixture: mixture.lower_quantile(0.9)), atol=2e-8
    )
    by_probability = differences(lambda mixture: mixture.probability(tangent.quantile))
    np.testing.assert_allclose(tangent.density * tangent.gradient, by_probability, atol=1e-7)


def test_the_local_model_has_the_cushion_s_curvature():
    formulation = formulated(factor_market(), scenarios={"size": 20_000})
    surplus, x = formulation.surplus, point(formulation)
    tangent = surplus.tangent(x, 0.9)
    local = LocalModel.at(surplus, x, tangent, tangent.quantile, 0.0, 0.9, 0.0)
    for seed in range(1, 4):
        y = x + 0.05 * (point(formulation, seed) - x)
        model = local.constant + local.slope @ y - local.weight * np.linalg.norm(local.deviations * y)
        model -= np.sum((local.bend @ (y - x)) ** 2) / 2
        straight = tangent.quantile + tangent.gradient @ (y - x)
        assert model - straight == pytest.approx(
            surplus.distribution(y).lower_quantile(0.9) - straight, rel=0.1
        )


def test_without_residuals_the_probability_is_a_count():
    mixture = Mixture(np.arange(-2.0, 8.0), np.zeros(10))
    assert (
        mixture.probability(),
        mixture.lower_quantile(0.8),
        mixture.lower_quantile(0.81),
        mixture.lower_quantile(0.95),
    ) == (0.8, 0, -1, -2)


def test_the_benchmark_keeps_its_link_to_the_factors_through_holidays_and_conversion():
    tables = factor_tables(days=1500, holidays=0.1)
    for name, currency in (("INDEX", "USD"), ("NIKKEI", "JPY")):
        model = {"benchmark": name, "benchmark_currency": currency, "fraction": 1}
        keys = {"model": model, "scenarios": {"size": 5000, "window": 1400}}
        samples = formulated(factor_market(tables=tables), **keys).samples
        slope = np.polyfit(samples.required_return, samples.returns[:, 3], 1)[0]
        assert samples.required_return.std() == pytest.approx(np.hypot(0.006, 0.007), rel=0.07)
        assert slope == pytest.approx(1.4, abs=0.1)
