import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ipo_core.scenarios.distributions.correlations import unit_diagonal
from ipo_core.scenarios.distributions.dcc import fit_dcc
from ipo_core.scenarios.distributions.garch import Garch, Volatility, fit_garch
from tests.scenarios.support import drawn, market_with, note_kinds, source_of

GARCH_KINDS = [("dcc_garch", {}), ("copula_garch", {}), ("vine", {"margins": "garch"})]


def case(shared, name):
    folder = shared / "cases"
    return pd.read_csv(folder / f"{name}.csv") / 100, json.loads((folder / f"{name}.json").read_text())


def simulated(rows, a=0.06, b=0.9, seed=0):
    """Two series from a literal DCC-GARCH recursion."""
    rng, target = np.random.default_rng(seed), np.array([[1, 0.4], [0.4, 1]])
    variance, q, returns = np.full(2, 4e-4), target, []
    for _ in range(rows):
        rho = q[0, 1] / np.sqrt(q[0, 0] * q[1, 1])
        first, second = rng.standard_normal(2)
        residual = np.array([first, rho * first + np.sqrt(1 - rho**2) * second])
        returns.append(np.sqrt(variance) * residual)
        variance = 2e-5 + 0.15 * returns[-1] ** 2 + 0.8 * variance
        q = (1 - a - b) * target + a * np.outer(residual, residual) + b * q
    return np.array(returns)


def test_the_published_garch_benchmark(shared):
    data, published = case(shared, "garch-dem-gbp")
    garch, residuals = fit_garch(data[["return_pct"]].to_numpy(), ["DEM"], Volatility(mean="fitted"))
    estimate = np.ravel([garch.mean * 100, garch.omega * 1e4, garch.alpha, garch.beta])
    np.testing.assert_allclose(estimate, published["estimate"], atol=5e-5)
    deviations = 100 * (data["return_pct"] - garch.mean[0]) / residuals[:, 0]
    likelihood = (stats.norm.logpdf(residuals[:, 0]) - np.log(deviations)).sum()
    assert likelihood == pytest.approx(published["loglik"], abs=0.01)


def rmgarch_margins(data, published):
    """The case's own GARCH parameters, run through the data from the sample variance as rugarch does."""
    known = published["dcc_norm"]["marginal_coefs"]
    mean, omega, alpha, beta = (
        np.array([known[f"[{stock}].{key}"] for stock in data]) for key in ("mu", "omega", "alpha1", "beta1")
    )
    first = ((data.to_numpy() - mean / 100) ** 2).mean(axis=0)
    return Garch(mean / 100, omega / 1e4, alpha, beta, first).through(data.to_numpy())


@pytest.mark.parametrize("name", ["dcc_norm", "dcc_t"])
def test_the_rmgarch_dcc_case_from_its_own_margins(shared, name):
    data, published = case(shared, "dcc-dow5")
    expected = published[name]["stage2"]
    garch, residuals = rmgarch_margins(data, published)
    dcc = fit_dcc(residuals, student=name == "dcc_t")
    assert dcc.a == pytest.approx(expected["dcca1"], abs=0.001)
    assert dcc.b == pytest.approx(expected["dccb1"], abs=0.02)
    assert (dcc.dof or 0) == pytest.approx(expected.get("mshape", 0), rel=0.02)
    forecast = unit_diagonal(dcc.q) * np.sqrt(np.outer(garch.variance, garch.variance))
    np.testing.assert_allclose(forecast * 1e4, published[name]["H1_forecast"], rtol=0.005)


def test_the_rmgarch_dcc_case_from_prices_but_for_its_local_optimum_on_boeing(shared):
    data, published = case(shared, "dcc-dow5")
    scenarios = drawn(market_with(data.to_numpy()), "dcc_garch", size=100_000, garch_mean="fitted")
    garch, dcc = scenarios.fitted.process.garch, scenarios.fitted.process.dcc
    forecast = unit_diagonal(dcc.q) * np.sqrt(np.outer(garch.variance, garch.variance))
    others = np.ix_(data.columns != "BA", data.columns != "BA")
    expected = np.array(published["dcc_norm"]["H1_forecast"]) / 1e4
    np.testing.assert_allclose(forecast[others], expected[others], rtol=0.03)
    np.testing.assert_allclose(np.cov(scenarios.stages[0].returns.T), forecast, rtol=0.03)

    def likelihoods(garch, residuals):
        return (stats.norm.logpdf(residuals) - np.log((data - garch.mean) / residuals)).sum()

    gain = likelihoods(*fit_garch(data.to_numpy(), data.columns, Volatility(mean="fitted"))) - likelihoods(
        *rmgarch_margins(data, published)
    )
    assert gain.pop("BA") > 25
    assert gain.abs().max() < 0.2


def test_known_dynamics_are_recovered():
    garch, residuals = fit_garch(simulated(12_000), ["A", "B"], Volatility())
    dcc = fit_dcc(residuals, student=False)
    np.testing.assert_allclose([garch.alpha, garch.beta], [[0.15] * 2, [0.8] * 2], atol=0.04)
    assert (dcc.a, dcc.b) == pytest.approx((0.06, 0.9), abs=0.02)


@pytest.mark.parametrize("dof", [None, 6.0])
def test_the_dcc_likelihood_equals_a_literal_one(dof):
    residuals = simulated(80) * 50
    dcc = replace(fit_dcc(residuals, student=False), a=0.1, b=0.7, dof=dof)
    q, total = dcc.q, 0.0
    for row in residuals:
        correlation = unit_diagonal(q)
        law = stats.multivariate_normal(cov=correlation)
        if dof:
            law = stats.multivariate_t(shape=correlation * (dof - 2) / dof, df=dof)
        total += law.logpdf(row)
        q = 0.2 * dcc.target + 0.1 * np.outer(row, row) + 0.7 * q
    assert dcc.log_likelihood(residuals) == pytest.approx(total / 80)


@pytest.mark.parametrize(("kind", "extra"), GARCH_KINDS)
def test_between_fits_parameters_stay_and_volatility_follows_the_data(kind, extra):
    returns = simulated(510)
    returns[504] = -0.2
    source = source_of(
        market_with(returns), kind, first_row=500, window=500, refit_every=10, size=8000, **extra
    )
    fitted, later, refitted = (source.fit(row)[0].parameters()["Margins"] for row in (500, 505, 510))
    kept = ["mean", "omega", "alpha", "beta"]
    pd.testing.assert_frame_equal(fitted[kept], later[kept])
    assert not np.allclose(fitted["alpha"], refitted["alpha"])
    variance = fitted["next_deviation"] ** 2
    for row in returns[500:505]:
        variance = fitted["omega"] + fitted["alpha"] * (row - fitted["mean"]) ** 2 + fitted["beta"] * variance
    np.testing.assert_allclose(later["next_deviation"], np.sqrt(variance))
    np.testing.assert_allclose(source.at(505).stages[0].returns.std(axis=0), np.sqrt(variance), rtol=0.04)


@pytest.mark.parametrize(("kind", "extra"), GARCH_KINDS)
def test_each_node_of_a_tree_inherits_its_own_volatility(kind, extra):
    scenarios = drawn(market_with(simulated(600)), kind, branching=[25, 4000], **extra)
    fit = {key: column.to_numpy() for key, column in scenarios.fitted.parameters()["Margins"].items()}
    shocks = scenarios.stages[0].returns - fit["mean"]
    expected = np.sqrt(fit["omega"] + fit["alpha"] * shocks**2 + fit["beta"] * fit["next_deviation"] ** 2)
    assert expected.max() > 1.25 * expected.min()
    np.testing.assert_allclose(
        scenarios.stages[1].returns.reshape(25, 4000, 2).std(axis=1), expected, rtol=0.06
    )


def test_each_node_of_a_tree_inherits_its_own_correlation():
    scenarios = drawn(market_with(simulated(1000, a=0.2, b=0.7)), "dcc_garch", branching=[25, 4000])
    garch, dcc = scenarios.fitted.process.garch, scenarios.fitted.process.dcc
    residuals = (scenarios.stages[0].returns - garch.mean) / np.sqrt(garch.variance)
    expected = [unit_diagonal(dcc.through(row[None]).q)[0, 1] for row in residuals]
    reached = [np.corrcoef(node.T)[0, 1] for node in scenarios.stages[1].returns.reshape(25, 4000, 2)]
    assert np.ptp(expected) > 0.3
    np.testing.assert_allclose(reached, expected, atol=0.05)


def test_a_long_horizon_reverts_to_the_long_run_variance():
    returns = simulated(1000)
    returns[-1] = -0.15
    scenarios = drawn(market_with(returns), "copula_garch", copula="gaussian", horizon=20, size=20_000)
    garch = scenarios.fitted.process.marginal.garch
    persistence = garch.alpha + garch.beta
    long_run = garch.omega / (1 - persistence)
    total = 20 * long_run + (garch.variance - long_run) * (1 - persistence**20) / (1 - persistence)
    np.testing.assert_allclose(np.log1p(scenarios.stages[0].returns).var(axis=0), total, rtol=0.08)


def test_a_fit_that_does_not_converge_keeps_a_constant_volatility(monkeypatch):
    from arch.univariate.base import ARCHModel

    monkeypatch.setattr(ARCHModel, "fit", lambda *_, **__: SimpleNamespace(convergence_flag=4))
    returns = simulated(200)
    scenarios = drawn(market_with(returns), "copula_garch", size=100)
    assert any("A0, A1: GARCH did not converge" in note.message for note in scenarios.notes)
    np.testing.assert_allclose(
        scenarios.fitted.parameters()["Margins"]["next_deviation"], returns.std(axis=0)
    )


@pytest.mark.parametrize(("kind", "extra"), GARCH_KINDS)
def test_the_mean_is_the_samples_unless_the_fitted_one_is_asked_for(kind, extra):
    returns = simulated(300) + 0.003
    fitted, sample = (
        drawn(market_with(returns), kind, size=50, **centre, **extra).fitted.parameters()["Margins"]
        for centre in ({"garch_mean": "fitted"}, {})
    )
    np.testing.assert_allclose(sample["mean"], returns.mean(axis=0))
    assert np.abs(fitted["mean"] - sample["mean"]).max() > 1e-5
    np.testing.assert_allclose(sample["alpha"], fitted["alpha"], atol=0.02)


def test_a_short_window_keeps_volatilities_and_correlations_constant():
    scenarios = drawn(market_with(simulated(30)), "dcc_garch", size=100)
    assert {"constant_volatility", "constant_correlation"} <= note_kinds(scenarios)
    assert scenarios.fitted.process.dcc.a == 0
