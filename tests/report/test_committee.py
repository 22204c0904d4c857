"""What a committee reads first: the answer, the hedges' cost, a frontier's points and the workbook."""

import datetime as dt
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

import ipo_core
from ipo_core import report
from ipo_core.analysis.hedges import PARTS
from ipo_core.errors import InputError
from ipo_core.report import frontier
from ipo_core.runs.real_book import synthetic_holdings
from ipo_tasks.store.workbook import workbook
from tests.support import COSTS, HISTORY, experiment, legs, market_of, tables, with_smiles

FRAMES = with_smiles(tables(periods=60, assets=6, currencies=3, quoted=True))
MARKET = market_of(FRAMES)
LIABILITIES = {"weights": {"SYN_US_BOND": 1}, "funding_ratio": 0.8}


def sheets(result):
    return openpyxl.load_workbook(io.BytesIO(workbook(*report.workbook_contents(result))))


def test_a_hedges_gain_is_what_it_adds_to_the_same_book_without_it():
    given = experiment(
        "equal_weight", None, costs={"forward_spread": 0.0002}, sweep={"model.hedge_ratio": [0, 1]}
    )
    result = ipo_core.run_backtest(given, market=MARKET)
    plain, hedged = (
        own.wealth.pct_change().dropna().to_numpy() for _, own in result.wealth.groupby("strategy")
    )
    table = result.hedges.set_index("currency")
    whole = table.loc["all"]
    assert set(table.strategy) == {"s[model.hedge_ratio=1]"} and whole.basis != 0
    assert whole.gain == pytest.approx(12 * (hedged - plain).mean(), rel=0.1)
    assert whole.annual_volatility_without == pytest.approx(plain.std(ddof=1) * 12**0.5, rel=1e-3)
    assert table[list(PARTS)].sum(axis=1).to_numpy() == pytest.approx(table.gain)
    assert table.gain.drop("all").sum() == pytest.approx(whole.gain)
    assert f"{abs(whole.gain):.2%} a year in all" in report.opening(result)


def test_its_parts_are_those_of_the_attribution():
    keys = {"costs": COSTS | {"option_spread": 0.002, "margin": 0.1}, "options": legs(("put", "25D", 0.5))}
    result = ipo_core.run_backtest(
        experiment({"kind": "equal_weight", "hedge_ratio": 0.5}, None, **keys), market=MARKET
    )
    sources = result.attribution_by_source.set_index("source").annual.filter(regex="forward|option|margin")
    assert result.hedges.gain[0] == pytest.approx(sources.sum(), abs=1e-14)


def test_a_year_of_a_frontiers_point_pays_for_its_purchase_once():
    def annual(costs):
        result = ipo_core.run_frontier(experiment("equal_weight", None, costs=costs), market=MARKET)
        assert "scenarios_assumed" in set(result.notes.kind)
        return frontier.tables_by_point(result)["s"].frame["Forecast return, a year"].item(), result

    (free, result), (dear, _) = annual({}), annual({"asset": 0.01})
    assert free == pytest.approx((1 + result.frontier.forecast_return.item()) ** 12 - 1)
    assert free - dear == pytest.approx(0.01)


def test_a_relative_frontier_says_so_and_shows_what_is_held():
    model = {"kind": "mean_risk", "risk": "variance", "relative_to": "liabilities", "risk_aversion": 50}
    keys = {
        "liabilities": LIABILITIES,
        "mandate": {"max_weight": 0.45},
        "stress": [{"name": "fall", "shocks": {"equity": -0.3, "bond": 0.1}}],
    }
    result = ipo_core.run_frontier(experiment(model, HISTORY | {"window": 36}, **keys), market=MARKET)
    assert "a year over the liabilities" in report.opening(result)
    assert report.headline(result).Return.item() == "over the liabilities"
    point = frontier.tables_by_point(result)["s"].frame.iloc[0]
    assert point["Weight of SYN_US_BOND"] == pytest.approx(0.45)
    at_the_cap = result.positions.query("kind == 'asset' and weight > 0.45 - 1e-7").name
    assert result.rules.set_index("rule").names["max_weight: 0.45"].split(", ") == at_the_cap.tolist()
    stress, page = result.stress.iloc[0], result.to_html()
    assert stress.funding_ratio == pytest.approx(0.8 * (1 + stress.total_return) / 1.1)
    assert all(
        text in page for text in ("Weight held", "Exposure over the liabilities", "Funding ratio after it")
    )


def test_the_workbook_has_numbers_dates_and_text_that_stays_text():
    names = ["=1+1", "#N/A", "@a\x07", "007"]
    strategies = [
        {"name": name, "model": {"kind": "equal_weight", "hedge_ratio": at / 4}}
        for at, name in enumerate(names)
    ]
    result = ipo_core.run_backtest(
        experiment("equal_weight", None, name="=A1", strategies=strategies), market=MARKET
    )
    book = sheets(result)
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert not any(cell.data_type in "fe" for cell in cells) and book["Summary"]["A1"].value == "=A1"
    assert any(cell.value == report.opening(result).replace("\x07", "\ufffd") for cell in cells)
    headings, *rows = book["Metrics"].iter_rows()
    own = dict(zip((cell.value for cell in headings), rows[0], strict=True))
    assert [row[0].value for row in rows] == ["=1+1", "#N/A", "@a\ufffd", "007"]
    assert own["Annual return"].value == pytest.approx(result.metrics.value[0], rel=1e-14)
    assert own["Annual return"].number_format == "0.00%"
    assert book["Wealth"]["A2"].value == dt.datetime.combine(MARKET.date_at(0), dt.time())


def test_the_sheet_of_orders_is_orders_csv(tmp_path):
    synthetic_holdings().to_csv(tmp_path / "book.csv", index=False)
    result = ipo_core.run_rebalance(
        experiment({"kind": "equal_weight", "hedge_ratio": 1}, None), tmp_path / "book.csv"
    )
    sheet = pd.read_excel(io.BytesIO(workbook(*report.workbook_contents(result))), "Orders")
    assert list(sheet) == list(result.orders)[1:] and (sheet.value_date == result.orders.value_date).all()
    assert np.array_equal(sheet.amount, result.orders.amount)


def test_every_mistake_is_named_at_once():
    with pytest.raises(InputError) as raised:
        experiment(
            {"kind": "mean_risk", "rsik": "mad", "alpha": 2}, cost={}, backtest={"strat": 1, "evry": 2}
        )
    assert [line.split(": ")[0].split(", ")[1] for line in sorted(str(raised.value).splitlines())] == [
        *("backtest.evry", "backtest.strat", "cost"),
        *("strategies[0].model.alpha", "strategies[0].model.rsik"),
    ]


@pytest.mark.parametrize(
    ("rule", "value", "limit"),
    [
        ("20% <= equity", 0.25, 0.2),
        ("equity >= 20%", 0.25, 0.2),
        ("-10% <= active(equity) <= 10%", -0.15, -0.1),
        ("active(equity) <= 10%", -0.15, 0.1),
    ],
)
def test_a_check_shows_a_limit_in_its_own_terms(tmp_path, rule, value, limit):
    (tmp_path / "book.csv").write_text("kind,name,amount\nasset,SYN_US_EQ,250\nasset,SYN_US_BOND,750\n")
    keys = {"mandate": {"limits": [rule]}, "benchmark": {"weights": {"equity": 0.4, "bond": 0.6}}}
    result = ipo_core.run_check(
        experiment("equal_weight", None, **keys), tmp_path / "book.csv", market=MARKET
    )
    row = result.compliance.set_index("rule").loc[rule]
    assert (row.value, row.limit, abs(row.headroom)) == pytest.approx((value, limit, abs(value - limit)))
