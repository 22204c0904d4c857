import numpy as np
import pandas as pd
import pytest
from sklearn.covariance import ledoit_wolf

import ipo_core
from tests.support import experiment, market_of, tables


def drawn(horizon=1, **keys):
    study = experiment(
        "equal_weight", {"kind": "historical", "window": 30, **keys}, frontier={"horizon": horizon}
    )
    table = ipo_core.run_scenarios(study).scenarios
    return table.iloc[:, 4:], table.probability.to_numpy()


def history(horizon=1):
    frames = tables()
    return pd.concat([frames["prices"], frames["fx"]], axis=1).iloc[-31:].pct_change(horizon).dropna()


@pytest.mark.parametrize("horizon", [1, 4])
def test_history_is_every_run_inside_the_window(horizon):
    returns, chance = drawn(horizon)
    assert returns.to_numpy() == pytest.approx(history(horizon).to_numpy(), abs=1e-14)
    assert chance == pytest.approx(1 / (31 - horizon))


def test_exponential_weighting_is_that_of_pandas():
    returns, chance = drawn(half_life=6)
    assert chance @ returns.to_numpy() == pytest.approx(history().ewm(halflife=6).mean().iloc[-1].to_numpy())


def test_shrinkage_is_that_of_scikit_learn_on_standardised_returns():
    returns, chance = drawn(shrinkage="ledoit_wolf")
    past = history().to_numpy()
    shrunk, intensity = ledoit_wolf(past / past.std(axis=0))
    assert 0.05 < intensity < 0.95
    covariance = np.cov(returns.to_numpy(), rowvar=False, aweights=chance, ddof=0)
    assert covariance == pytest.approx(shrunk * np.outer(past.std(axis=0), past.std(axis=0)), abs=1e-15)
    assert chance @ returns.to_numpy() == pytest.approx(past.mean(axis=0), abs=1e-15)


def test_expected_returns_scale_growth():
    returns, chance = drawn(3, expected_returns={"SYN_US_EQ": "7%", "jpy": -0.02})
    means = history(3).mean()
    means[["SYN_US_EQ", "JPY"]] = 1.07**0.25 - 1, 0.98**0.25 - 1
    assert chance @ returns.to_numpy() == pytest.approx(means.to_numpy())
    growth = 1 + history(3)
    assert 1 + returns.to_numpy() == pytest.approx((growth * (1 + means) / growth.mean()).to_numpy())


@pytest.mark.parametrize(("views", "says"), [({"SYN_US_EG": 0.05}, "Did you mean"), ({"EUR": 5}, "write 5%")])
def test_bad_expected_returns_are_refused(views, says):
    with pytest.raises(ipo_core.InputError, match=says):
        drawn(expected_returns=views)


def test_a_high_inflation_base_allows_views_above_a_hundred_percent():
    frames, views = tables(periods=70), {"kind": "historical", "expected_returns": {"SYN_US_EQ": 1.5}}
    with pytest.raises(ipo_core.InputError, match="write 5%"):
        ipo_core.run_scenarios(experiment("mean_risk", views), market=market_of(frames))
    frames["rates"]["USD"] = 90.0
    drawn = ipo_core.run_scenarios(experiment("mean_risk", views), market=market_of(frames)).scenarios
    assert drawn.SYN_US_EQ.mean() == pytest.approx(2.5 ** (1 / 12) - 1)
