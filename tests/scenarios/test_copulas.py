"""Copulas, vines and margins recover what scipy, or a textbook construction, simulated."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.tsa.stattools import adfuller

from ipo_core.errors import InputError
from ipo_core.scenarios.checks.diagnostics import data_tests, joint_tails
from ipo_core.scenarios.distributions.copulas import fit_copula
from ipo_core.scenarios.distributions.margins import fit_empirical, fit_student
from ipo_core.scenarios.floors import floor_notes, raise_ruined
from tests.scenarios.support import drawn, market_with, source_of

CORRELATION = np.array([[1, 0.7, -0.3], [0.7, 1, 0.1], [-0.3, 0.1, 1]])


def student_sample(rows, dof=4):
    return stats.multivariate_t(shape=CORRELATION, df=dof, seed=1).rvs(rows)


def both_below(values, level):
    """The chance that the second column is below its `level` quantile, given that the first is."""
    low = values[:, :2] <= np.quantile(values[:, :2], level, axis=0)
    return low.all(axis=1).mean() / level


def test_a_t_copula_is_recovered_whatever_the_margins():
    copula = fit_copula(np.tanh(student_sample(6000) / 9) ** 3, "t")
    assert copula.dof == pytest.approx(4, abs=0.4)
    np.testing.assert_allclose(copula.correlation, CORRELATION, atol=0.03)
    assert copula.tail_dependence()[0, 1] == pytest.approx(
        2 * stats.t.cdf(-np.sqrt(5 * 0.3 / 1.7), 5), abs=0.03
    )
    levels = copula.sample(np.random.default_rng(0), 100_000)
    assert stats.kstest(levels[:, 2], "uniform").pvalue > 0.01
    assert both_below(levels, 0.01) == pytest.approx(both_below(student_sample(400_000), 0.01), abs=0.05)


def test_gaussian_data_shows_no_tail_dependence():
    values = stats.multivariate_normal(cov=CORRELATION, seed=2).rvs(5000)
    np.testing.assert_allclose(fit_copula(values, "gaussian").correlation, CORRELATION, atol=0.03)
    assert fit_copula(values, "t").tail_dependence()[0, 1] < 0.03


def test_missing_values_bias_nothing():
    values = student_sample(6000)
    values[np.random.default_rng(0).random(values.shape) < 0.25] = np.nan
    copula = fit_copula(values, "t")
    assert copula.dof == pytest.approx(4, abs=0.6)
    np.testing.assert_allclose(copula.correlation, CORRELATION, atol=0.03)
    np.testing.assert_allclose(fit_student(values, "abc").deviation, np.nanstd(values, axis=0))
    values[:, 1] = np.nan
    with pytest.raises(InputError, match="b has no return"):
        fit_student(values, "abc")


def test_weights_let_recent_dependence_rule():
    values = student_sample(3000)
    values[:2000, 0] *= -1
    weights = 0.5 ** (np.arange(3000)[::-1] / 150)
    assert fit_copula(values, "t", weights).correlation[0, 1] == pytest.approx(0.7, abs=0.08)


def test_student_margins_recover_their_freedom_and_keep_mean_and_variance():
    values = 0.01 + 0.02 * np.random.default_rng(0).standard_t([4, 8], (40_000, 2))
    margins = fit_student(values, "ab")
    np.testing.assert_allclose(margins.dof, [4, 8], rtol=0.1)
    law = stats.t(margins.dof, margins.mean, margins.scale)
    np.testing.assert_allclose([law.mean(), law.std()], [values.mean(axis=0), values.std(axis=0)])
    np.testing.assert_allclose(
        margins.quantile(np.full(2, 0.05)), np.quantile(values, 0.05, axis=0), atol=1e-3
    )


def test_a_pegs_freedom_is_held_above_two_and_recorded():
    peg = np.zeros((500, 1))
    peg[::50], peg[25::50] = 0.002, -0.002
    margins = fit_student(peg, ["HKD"])
    assert margins.dof[0] == pytest.approx(2.1, abs=1e-3)
    assert "HKD" in margins.notes[0].message


def test_empirical_margins_follow_the_weights():
    margins = fit_empirical(np.array([[3.0], [1.0], [2.0]]), np.array([0.5, 0.2, 0.3]))
    assert margins.quantile(np.array([[0.01], [0.19], [0.21], [0.51], [0.99]])).ravel().tolist() == [
        1,
        1,
        2,
        3,
        3,
    ]


def test_the_floor_raises_only_what_is_ruined():
    returns = np.array([[[-1.0, 0.1], [-0.995, -3.0], [-2.0, 0.0]]])
    (note,) = floor_notes(raise_ruined(returns)[0], ["A", "B"])
    assert returns[0].tolist() == [[-0.99, 0.1], [-0.995, -0.99], [-0.99, 0.0]]
    assert "A (2), B (1)" in note.message


def test_a_vine_recovers_its_structure_families_and_one_sided_tails():
    rng, rows = np.random.default_rng(0), 3000
    # Clayton with parameter 2 by Marshall and Olkin's frailty; a third series is Gaussian given the second.
    levels = (1 + rng.exponential(size=(rows, 2)) / rng.gamma(0.5, size=(rows, 1))) ** -0.5
    scores = stats.norm.ppf(levels)
    third = -0.6 * scores[:, 1] + 0.8 * rng.standard_normal(rows)
    returns = 0.01 * np.column_stack([scores, third])
    scenarios = drawn(market_with(returns), "vine", size=40_000, truncation=1)
    table = scenarios.fitted.parameters()["Vine"]
    pairs = {frozenset((pair.first, pair.second)): pair for pair in table.itertuples()}
    clayton, gaussian = pairs.pop(frozenset(("A0", "A1"))), pairs.pop(frozenset(("A1", "A2")))
    assert not pairs
    assert (clayton.family, clayton.rotation, gaussian.family) == ("clayton", 0, "gaussian")
    assert (float(clayton.parameters), float(gaussian.parameters)) == pytest.approx((2, -0.6), rel=0.06)
    assert (clayton.lower_tail, clayton.upper_tail) == pytest.approx((2**-0.5, 0), abs=0.02)
    outcomes = scenarios.stages[0].returns
    assert both_below(outcomes, 0.01) == pytest.approx(2**-0.5, abs=0.05)
    assert both_below(-outcomes, 0.01) < 0.06
    np.testing.assert_allclose(np.corrcoef(outcomes.T), np.corrcoef(returns.T), atol=0.03)


def test_a_vine_keeps_to_the_families_given():
    market = market_with(0.005 * student_sample(1500))
    table = drawn(market, "vine", size=100, families=["t"]).fitted.parameters()["Vine"]
    assert table["family"].tolist() == ["t"] * 3
    assert float(table["parameters"][0].split(",")[1]) == pytest.approx(4, abs=1.2)


def test_joint_tails_equal_a_count_and_follow_probabilities():
    values = student_sample(1000)
    assert joint_tails(values, np.full(1000, 1e-3))[0, 1] == pytest.approx(both_below(values, 0.1))
    repeats = np.random.default_rng(0).integers(1, 4, 1000)
    expanded = np.repeat(values, repeats, axis=0)
    np.testing.assert_allclose(
        joint_tails(values, repeats / repeats.sum()),
        joint_tails(expanded, np.full(len(expanded), 1 / len(expanded))),
    )


def test_the_data_tests_equal_the_formula_and_statsmodels():
    returns = np.column_stack([0.01 * student_sample(300)[:, 0], np.zeros(300)])
    table = data_tests(source_of(market_with(returns), "historical").history(300)[0])
    series = returns[:, 0]
    assert table["jarque_bera"][0] == pytest.approx(
        50 * (stats.skew(series) ** 2 + stats.kurtosis(series) ** 2 / 4)
    )
    for name, values in (("returns", series), ("levels", np.r_[0, np.log1p(series).cumsum()])):
        expected = adfuller(values, maxlag=0, autolag=None, result_object=False)[:2]
        assert tuple(table.loc[0, [f"dickey_fuller_{name}", f"dickey_fuller_{name}_p"]]) == pytest.approx(
            expected
        )
    assert table.iloc[1, 1:].isna().all()
