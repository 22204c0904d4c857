"""Overfitting, the report's verdict and the holdout."""

import json
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.stats import rankdata

import ipo_core
from ipo_core import report
from ipo_core.analysis.overfitting import overfitting
from ipo_core.errors import InputError
from tests.support import experiment, market_of, market_with_returns, tables


def swept(returns, **keys):
    """Each asset alone, against equal weights."""
    names = [f"A{at}" for at in range(returns.shape[1])]
    given = experiment("equal_weight", None, sweep={"universe": names}, **keys)
    return ipo_core.run_backtest(given, market=market_with_returns(returns))


def test_the_shared_case_is_met_exactly(shared):
    case = json.loads((shared / "cases/pbo.json").read_text())
    table = pd.read_csv(shared / "data/outside/lustig-roussanov-verdelhan-monthly.csv")
    returns = table.filter(regex=r"^(all|developed) net P\d$").to_numpy()
    for rows in (448, len(returns[:463])):
        found = swept(returns[:rows]).overfitting
        assert round(found.pbo.item() * case["splits"], 6) == case["splits_with_logit_at_most_0"]


def test_it_agrees_with_the_papers_steps_ties_included():
    returns = np.random.default_rng(0).normal(0.003, 0.03, (4, 50))[[0, 1, 2, 3, 1]]
    blocks, ranks = np.arange(48).reshape(16, 3), []
    for half in combinations(range(16), 8):
        inside, outside = (
            returns[:, rows.ravel()] for rows in (blocks[list(half)], np.delete(blocks, half, 0))
        )
        ratios = [each.mean(axis=1) / each.std(axis=1) for each in (inside, outside)]
        ranks.append((ratios[0].argmax(), ratios[1]))
    winners, later = map(np.array, zip(*ranks, strict=True))
    relative = rankdata(later, axis=1)[np.arange(len(later)), winners] / 6
    found = overfitting(returns, 12)
    assert found.pbo == np.mean(np.log(relative / (1 - relative)) <= 0)
    assert found.median_rank == pytest.approx(6 - 6 * np.median(relative))
    assert np.isnan(overfitting(returns[:, :31], 12).pbo)


def test_a_planted_edge_leads_the_report_and_noise_does_not():
    noise, keys = (
        np.random.default_rng(3).normal(0, 0.03, (120, 8)),
        {"benchmark": {"weights": {"equity": 1}}},
    )
    plain, planted = (swept(noise + edge * (np.arange(8) == 5), **keys) for edge in (0, 0.015))
    assert report.opening(plain).startswith("The evidence favours no strategy")
    assert report.opening(planted).startswith("The evidence favours “s[universe=A5]”")
    assert planted.overfitting.pbo.item() < 0.05 < plain.overfitting.pbo.item()
    ranking = report.headline(planted)
    leads = ranking["Lead a year"].str.rstrip("%").astype(float)
    assert ranking.Strategy[0] == "s[universe=A5]" and leads.is_monotonic_decreasing


def test_a_sweeps_report_shows_each_parameter_and_pair():
    sweep = {"model.hedge_ratio": [0, 1], "universe": ["equity", "bond"], "bands.assets": [0, 0.02]}
    page = ipo_core.run_backtest(
        experiment("equal_weight", None, sweep=sweep, backtest={"start": "2020-12-31"})
    ).to_html()
    assert "by each parameter" in page and all(
        f"by {one} and {other}" in page for one, other in combinations(sweep, 2)
    )


FRAMES = tables(periods=96, assets=4, currencies=2)
MARKET = market_of(FRAMES)


def held_out(holdout=2, is_open=False, **keys):
    evaluation = {"holdout": holdout, "open_holdout": is_open}
    return experiment("equal_weight", {"kind": "historical", "window": 12}, evaluation=evaluation, **keys)


@pytest.mark.parametrize("job", [ipo_core.run_backtest, ipo_core.run_frontier, ipo_core.run_scenarios])
@pytest.mark.parametrize("holdout", [2, str(MARKET.date_at(72))])
def test_nothing_in_a_shut_holdout_reaches_a_result(job, holdout):
    other = FRAMES | {"prices": FRAMES["prices"].mul(np.where(np.arange(97) > 72, 100, 1), axis=0)}
    first, second = (job(held_out(holdout), market=market) for market in (MARKET, market_of(other)))
    assert all(first.tables[name].equals(second.tables[name]) for name in first.tables)
    assert first.study.cases[0].last_row == 72 and "holdout_shut" in set(first.notes.kind)


def test_an_opened_holdout_is_judged_apart():
    sweep = {"model.hedge_ratio": [0, 1]}
    shut, opened = (
        ipo_core.run_backtest(held_out(2, each, sweep=sweep), market=MARKET) for each in (False, True)
    )
    table, wealth = opened.holdout.set_index(["period", "strategy"]), opened.wealth.groupby("strategy").wealth
    assert table.annual_return["before"].to_numpy() == pytest.approx(
        shut.metrics.query("metric == 'annual_return'").value
    )
    assert table.annual_return["holdout"].to_numpy() == pytest.approx(
        (wealth.last() / wealth.nth(-25).to_numpy()) ** 0.5 - 1
    )
    assert any("ranked first before the holdout" in each for each in report.findings(opened))


def test_no_date_reaches_into_it():
    late = str(MARKET.date_at(80))
    with pytest.raises(InputError, match=r"frontier.as_of.*is in the holdout"):
        ipo_core.run_frontier(held_out(frontier={"as_of": late}), market=MARKET)
    with pytest.raises(InputError, match=r"backtest.start.*is in the holdout"):
        ipo_core.run_backtest(held_out(backtest={"start": late}), market=MARKET)
    with pytest.raises(InputError, match="Leave some dates on each side"):
        ipo_core.run_backtest(held_out(9), market=MARKET)
    ended = ipo_core.run_backtest(held_out(str(MARKET.date_at(72)), backtest={"end": late}), market=MARKET)
    assert ended.wealth.date.max().date() == MARKET.date_at(72)
    replay = ipo_core.run_projection(held_out(projection={"years": 1, "replay": True}), market=MARKET)
    assert replay.paths.start.max().date() == MARKET.date_at(60)
