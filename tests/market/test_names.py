"""A name means the same in every key. The ticker BOND is one of the four assets of the class bond."""

import numpy as np
import pytest

import ipo_core
from ipo_core import InputError
from ipo_core.analysis.stress import shocked
from ipo_core.instruments.hedging import hedge_ratios
from ipo_core.ledger.costs import Costs, cost_rates
from ipo_core.ledger.weights import Weights
from ipo_core.mandate.limits import read_limit
from ipo_core.mandate.mandate import Mandate, resolve
from ipo_core.plugins.answers import target_weights
from ipo_core.study.preparation import prepare
from tests.support import experiment, market_of, tables


def market_with(ticker):
    frames, renamed = tables(periods=6), {"SYN_EU_BOND": ticker}
    frames["prices"], frames["assets"] = (
        frames["prices"].rename(columns=renamed),
        frames["assets"].replace(renamed),
    )
    return market_of(frames)


MARKET = market_with("BOND")
UNIVERSE, EVERY = MARKET.universe, np.ones(8, dtype=bool)


def case_with(name, **keys):
    strategies = [{"name": "s", "model": "equal_weight", "universe": [name]}]
    return prepare(experiment("equal_weight", strategies=strategies, **keys), "backtest", MARKET).cases[0]


READERS = {
    "weights": lambda name: Weights.named(UNIVERSE, {name: 1}).assets,
    "benchmark": lambda name: (
        case_with("equity", benchmark={"weights": {name: 1}}).references.paths["benchmark"].members
    ),
    "universe": lambda name: case_with(name).mandate.allowed,
    "limits": lambda name: read_limit(f"{name} <= 0.3", UNIVERSE).assets[0],
    "max_weight": lambda name: 1 - resolve(Mandate(max_weight={name: 0.5}), UNIVERSE, EVERY).max_weights,
    "costs": lambda name: cost_rates(Costs(asset={name: 0.01}), UNIVERSE).asset,
    "shocks": lambda name: np.nan_to_num(shocked({name: -0.1}, UNIVERSE))[:8],
    "plugin": lambda name: target_weights({name: 0.5, "USD": 0.5}, UNIVERSE, EVERY).assets,
    "hedge_ratio": lambda name: hedge_ratios({name: 1}, UNIVERSE).sum(axis=0),
}


@pytest.mark.parametrize("key", READERS)
def test_every_key_reads_a_name_alike(key):
    def read(name):
        return set(np.array(UNIVERSE.assets)[READERS[key](name) != 0])

    bonds = {name for name in UNIVERSE.assets if name.endswith("BOND")}
    assert len(bonds) == 4
    assert read("bond") == read("class:BOND") == bonds - ({"SYN_US_BOND"} if key == "hedge_ratio" else set())
    assert read("BOND") == read("asset:bond") == {"BOND"}
    with pytest.raises(InputError, match="Write asset:BOND or class:bond"):
        read("Bond")


def test_a_class_and_its_namesake_can_both_have_a_weight():
    assert Weights.named(UNIVERSE, {"bond": 0.8, "BOND": 0.2}).assets.max() == pytest.approx(0.4)
    with pytest.raises(InputError, match="given twice"):
        Weights.named(UNIVERSE, {"BOND": 0.5, "asset:bond": 0.5})


def test_a_ticker_spelt_as_a_class_is_refused_unless_a_rule_answers_by_ticker():
    universe = market_with("bond").universe
    with pytest.raises(InputError, match="Write asset:bond or class:bond"):
        target_weights({"equity": 0.6, "bond": 0.4}, universe, EVERY)
    assert (
        target_weights(dict.fromkeys(universe.assets, 1 / 8), universe, EVERY).assets.tolist() == [1 / 8] * 8
    )


def test_a_ticker_does_not_take_the_weight_of_its_class(shared):
    file = shared / "faults/studies/ticker-takes-class-weight/experiment.yaml"
    active = ipo_core.run_backtest(ipo_core.load_experiment(file)).active_weights
    bonds = active.query("strategy == 'policy' and name in ('BOND', 'EU_BD', 'JP_BD', 'GB_BD')")
    assert bonds.name.nunique() == 4 and bonds[["weight", "benchmark"]].to_numpy() == pytest.approx(0.1)
