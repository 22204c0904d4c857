import numpy as np
import pytest

import ipo_core
from tests.support import experiment, market_of, tables


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sweep": {"data.base": ["USD", "EUR"]}}, "it is EUR, but the Market"),
        ({"data": {"base": "USD"}, "sweep": {"data.path": ["a", "b"]}}, "`market=` gives one"),
        ({"sweep": {"data.format.date_order": ["dmy", "mdy"]}}, "`market=` gives one"),
    ],
)
def test_a_given_market_never_ignores_a_data_key(market, keys, message):
    with pytest.raises(ipo_core.InputError, match=message):
        ipo_core.run_backtest(experiment("equal_weight", None, **keys), market=market)


def test_a_given_market_in_place_of_a_folder_is_recorded():
    study = experiment("equal_weight", None, data={"base": "USD", "path": "elsewhere"})
    notes = ipo_core.run_backtest(study, market=market_of(tables(periods=3))).notes
    assert notes.kind.tolist() == ["market_given"] and "data.path" in notes.message[0]


@pytest.mark.parametrize("given", [True, False])
def test_stale_after_applies_to_a_market_that_no_folder_holds(given):
    frames = tables(periods=8)
    frames["prices"].iloc[3:, 0] = np.nan
    study = experiment(
        "equal_weight", None, sweep={"data.stale_after": [0, 3]}, backtest={"end": "2004-08-31"}
    )
    result = ipo_core.run_backtest(study, market=market_of(frames) if given else None)
    assert [case.market.stale_after for case in result.study.cases] == [0, 3]
    if given:
        assert result.notes.query("kind == 'asset_gone'").date.dt.month.tolist() == [3, 6]
