import pickle
import re
import subprocess
import sys
from pathlib import Path

import pytest

import ipo_core
from ipo_core import InputError
from tests.analysis.support import HISTORY, backtest, hedged, market_with_index, returns_of, wide

YEARLY = {"every": 12, "start": "2019-12-31"}
TWO = {"a": hedged(0), "b": hedged(1)}


def benchmarks(result):
    return dict(zip(result.differences.strategy, result.differences.benchmark, strict=True))


def test_the_default_benchmark_is_the_first_fixed_rule():
    strategies = {"parity": {"model": "risk_parity", "scenarios": HISTORY}, **TWO}
    assert benchmarks(backtest(strategies, backtest=YEARLY)) == {"parity": "a", "b": "a"}


def test_a_sweep_is_compared_at_the_same_values():
    result = backtest(TWO, backtest=YEARLY, sweep={"costs.asset": [0, 0.01]}, evaluation={"benchmark": "b"})
    assert benchmarks(result) == {f"a[costs.asset={cost}]": f"b[costs.asset={cost}]" for cost in (0, 0.01)}


def test_only_one_base_and_one_span_are_compared():
    sweep = {
        "data.base": ["USD", "JPY"],
        "backtest.start": ["2018-12-31", "2019-12-31"],
        "backtest.every": [6, 12],
    }
    result = backtest({"a": hedged(0)}, sweep=sweep)
    pairs = benchmarks(result)
    assert len(pairs) == 4
    assert all(name.replace("every=12", "every=6") == other for name, other in pairs.items())
    assert set(result.deflated_sharpe.trials) == {2}
    with pytest.raises(InputError, match="differ in base currency or in dates"):
        result.compare(result.study.cases[0].name, result.study.cases[-1].name)
    with pytest.raises(InputError, match="not a strategy"):
        result.compare("a", "b")


def test_an_index_is_turned_into_the_base():
    strategies = {"same": {"kind": "fixed_weights", "weights": {"SYN_EU_EQ": 1}}, "all": hedged(0)}
    result = backtest(
        strategies, market_with_index(), evaluation={"benchmark": "WORLD", "benchmark_currency": "eur"}
    )
    assert wide(result).tracking_error["same"] == 0
    active = returns_of(result, "all") - returns_of(result, "same")
    assert wide(result).information_ratio["all"] == pytest.approx(active.mean() / active.std() * 12**0.5)
    assert set(result.metrics.strategy) == set(strategies)


@pytest.mark.parametrize(
    ("evaluation", "message"),
    [
        ({"benchmark": "WORLF"}, "Did you mean 'WORLD'"),
        ({"benchmark": "WORLD"}, "no value on or before 2003-12-31"),
        ({"benchmark": "WORLD", "benchmark_currency": "EUX"}, "no column for EUX"),
        ({"benchmark": "a", "benchmark_currency": "EUR"}, "is a strategy"),
        ({"benchmark_currency": "EUR"}, "needs a `benchmark`"),
        ({"block": 16}, "at most 15"),
        ({"rolling_window": 61}, "at most 60"),
        ({"level": 0.999}, "5,000 resamples"),
    ],
)
def test_a_bad_evaluation_is_refused(evaluation, message):
    with pytest.raises(InputError, match=message) as caught:
        backtest(TWO, market_with_index(first=3), evaluation=evaluation)
    assert "evaluation" in str(caught.value)


def test_a_result_pickles_before_and_after_its_tables_are_computed():
    result = backtest(TWO, backtest=YEARLY)
    early = pickle.loads(pickle.dumps(result))
    tables = dict(result.tables)
    for copy in (early, pickle.loads(pickle.dumps(result))):
        assert list(copy.tables) == list(tables)
        assert all(copy.tables[name].equals(table) for name, table in tables.items())
    assert result.intervals is tables["intervals"]


def test_a_run_imports_nothing_that_only_reports_and_tests_need():
    code = (
        "import sys; from tests.analysis.support import backtest, hedged;"
        "result = backtest({'a': hedged(0), 'b': hedged(1)}, backtest={'every': 60});"
        "repr(result), dir(result), 'confidence_set' in result.tables;"
        "print({'arch', 'matplotlib', 'plotly', 'jinja2'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_manual_runs_and_names_every_table_column_and_metric():
    manual = (Path(__file__).parents[2] / "docs/results.md").read_text(encoding="utf-8")
    names = {}
    exec(re.search(r"```python\n(.*?)```", manual, re.S)[1], names)
    fund = ipo_core.load_experiment(Path(__file__).parents[2] / "experiments/pension-fund.yaml").to_dict()
    fund["backtest"]["start"] = "2023-03-31"
    used = set()
    for result in (names["result"], ipo_core.run_backtest(ipo_core.load_experiment(fund))):
        used |= {*result.tables, *result.metrics.metric}
        used |= {column for table in result.tables.values() for column in table}
    assert used - set(re.findall(r"\w+", manual)) == {"hedge_ratio_GBP", "hedge_ratio_JPY", "hedge_ratio_USD"}
