import numpy as np
import pytest

import ipo_core
from ipo_core import InputError
from ipo_core.mandate.limits import read_limit
from tests.support import experiment, market_of, market_with_returns, tables

NAMES = ["BRK-B", "0005.HK", "AI.PA", "7203", "US Treasury 7-10", "S&P500", "GILT", "JGB"]


@pytest.fixture(scope="module")
def universe():
    frames = tables(periods=3)
    frames["prices"].columns = frames["assets"]["asset"] = NAMES
    frames["assets"]["desk"] = ["UK", "", "", "", "", "", "core", "core"]
    return market_of(frames).universe


@pytest.mark.parametrize(
    ("text", "holds"),
    [
        ("bond >= 0.3", lambda w, e, c: w[4:].sum() >= 0.3),
        ("BOND ≥ 45 %", lambda w, e, c: w[4:].sum() >= 0.45),
        ("0.25 <= bond <= 50%", lambda w, e, c: 0.25 <= w[4:].sum() <= 0.5),
        ("0.5 >= equity >= .25", lambda w, e, c: 0.25 <= w[:4].sum() <= 0.5),
        ("equity <= 2*bond - 4e-1", lambda w, e, c: w[:4].sum() <= 2 * w[4:].sum() - 0.4),
        ('-"BRK-B" + 2 0005.HK-AI.PA*0.5>=0', lambda w, e, c: -w[0] + 2 * w[1] - 0.5 * w[2] >= 0),
        ("0.5 * ('7203' + `US Treasury 7-10`) <= S&P500", lambda w, e, c: (w[3] + w[4]) / 2 <= w[5]),
        ("exposure(foreign) - exposure( jpy ) <= 0.4", lambda w, e, c: e[1] + e[2] <= 0.4),
        ('region:UK + desk:"UK" + core <= 0.5', lambda w, e, c: w[2] + w[6] + w[0] + w[6] + w[7] <= 0.5),
        ("currency:EUR <= 0.2", lambda w, e, c: w[1] + w[5] <= 0.2),
        ("cash - cash(USD) >= 0.1", lambda w, e, c: c[1:].sum() >= 0.1),
    ],
)
def test_a_limit_means_what_it_says(universe, text, holds):
    limit, rng, verdicts = read_limit(text, universe), np.random.default_rng(0), set()
    for _ in range(200):
        w, e, c = rng.dirichlet(np.ones(8)), rng.dirichlet(np.ones(4)), rng.random(4) / 10
        sums = limit.assets @ w + limit.exposures @ e + limit.cash @ c
        assert ((limit.lower <= sums) & (sums <= limit.upper)).all() == holds(w, e, c)
        verdicts.add(bool(holds(w, e, c)))
    assert verdicts == {True, False}


def test_equality(universe):
    limit = read_limit("GILT == 10%", universe)
    assert limit.lower == limit.upper == 0.1


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("bnod >= 0.3", "Did you mean 'bond'"),
        ("UK <= 0.3", "region:UK or desk:UK"),
        ("EUR <= 0.3", r"exposure\(EUR\)"),
        ("exposure(EUX) <= 0.3", "Did you mean 'EUR'"),
        ("exposur(EUR) <= 0.3", "Did you mean 'exposure'"),
        ("7203 + GILT <= 0.3", "quotes"),
        ("BRK-B <= 0.3", "matches no asset"),
        ("bond < 0.3", "Compare with"),
        ("bond", "Compare with"),
        ("bond >= 0,3", "with a point"),
        ("bond <= 30", "30%"),
        ("bond * equity <= 0.3", "linear"),
        ("0.1 <= bond >= 0.3", "range"),
        ("bond - bond <= 0.3", "limits nothing"),
        ("0.1 <= 0.3", "limits nothing"),
        ("1e999 bond <= 1", "too large"),
        ("(" * 50 + "bond" + ")" * 50 + " <= 1", "levels"),
        ("__import__('os') <= 1", "not a function"),
        ('"GILT <= 0.1', "name or a number"),
    ],
)
def test_a_bad_limit_names_its_remedy(universe, text, says):
    with pytest.raises(InputError, match=says):
        read_limit(text, universe)


@pytest.mark.parametrize("risk", ["cvar", "variance"])
def test_with_one_currency_the_foreign_exposure_is_zero(risk):
    market = market_with_returns(np.random.default_rng(0).normal(0.01, 0.03, (60, 3)))

    def risks(*limits):
        study = experiment(
            {"kind": "mean_risk", "risk": risk}, mandate={"limits": limits}, frontier={"points": 2}
        )
        return ipo_core.run_frontier(study, market=market).frontier.risk.tolist()

    assert risks("exposure(foreign) <= 0.4") == pytest.approx(risks())
    with pytest.raises(ipo_core.InfeasibleError, match=r"loosen by 0\.4"):
        risks("exposure(foreign) >= 0.4")


def test_a_ceiling_that_lacks_its_percent_sign_is_refused():
    def run(limits, **more):
        study = experiment("mean_risk", mandate={"limits": limits, **more}, frontier={"points": 1})
        return ipo_core.run_frontier(study)

    assert run(["bond <= 1", "3 * equity <= 2", "exposure(EUR) <= 2", "equity >= 0.1"]).notes.empty
    assert run(["SYN_JP_EQ <= 1.2"], max_borrowing=0.5).notes.empty
    with pytest.raises(InputError, match=r"'SYN_JP_EQ <= 5' has a ceiling above all of wealth.*add %"):
        run(["SYN_JP_EQ <= 5"])


def test_a_bond_without_a_duration_is_refused():
    frames = tables()
    frames["assets"]["duration"] = ["", "", "", "", "4", "", "12", "9"]
    with pytest.raises(InputError, match="no duration for SYN_EU_BOND, but does for others"):
        read_limit("weighted(duration) <= 3", market_of(frames).universe)
