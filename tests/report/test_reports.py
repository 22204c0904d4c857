"""The backtest and frontier reports, without a browser."""

import io
import re
from html import unescape

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import ipo_core
from ipo_core import InputError, report
from ipo_core.market.synthetic import synthetic_market, synthetic_tables
from ipo_core.report.blocks import Axis, Chart, Series, Table, cell
from ipo_core.report.marks import MOST_POINTS, marks
from ipo_core.report.static_charts import picture
from tests.analysis.support import CASH, COSTS, HISTORY, backtest, hedged, market_with_index, study, wide
from tests.support import experiment, market_with_returns

pytestmark = pytest.mark.filterwarnings("error")
CVAR = {"model": "mean_risk", "scenarios": HISTORY}
SHORT = {"start": "2020-12-31", "every": 6}


def text_of(result):
    """What a reader sees, without the charts."""
    page = re.sub(r"<(script|style).*?</\1>", "", result.to_html(), flags=re.S)
    text = unescape(re.sub(r"<[^>]+>", " ", page.replace("<wbr>", "")))
    assert not re.search(r"\b(nan|NaN|NaT|None|inf)\b", text)
    return text


def frontier(strategies, **keys):
    return ipo_core.run_frontier(study(strategies, **keys))


def alone(*names):
    return {name: {"kind": "fixed_weights", "weights": {name: 1}} for name in names}


def test_a_real_difference_is_reported_and_a_lucky_one_is_not():
    returns = np.random.default_rng(0).normal(0.005, 0.02, (120, 3))
    returns[:, 1] = returns[:, 0] + returns[:, 1] / 20 + 0.003
    result = backtest(alone("A0", "A1", "A2"), market_with_returns(returns), backtest={"every": 120})
    (sentence,) = [each for each in report.findings(result) if each.startswith("Against “A0”")]
    assert "“A1” had a higher return" in sentence
    assert "A2" not in sentence
    assert "No difference in volatility can be told from chance" in sentence


@pytest.mark.parametrize(("edge", "verdict"), [(0, "could be luck"), (0.4, "is more than luck would give")])
def test_luck_is_judged_on_the_lead_and_not_on_the_markets_return(edge, verdict):
    """Ten hedges of one rising market. Each month's is a coin's flip, but the last may know the currency."""
    rng = np.random.default_rng(5)
    local, currency = rng.normal(0.012, 0.02, (240, 1)), rng.normal(0, 0.02, (240, 1))
    is_open = rng.random((240, 10)) < 0.5
    is_open[:, -1] = rng.random(240) < 0.5 + edge * np.sign(currency[:, 0])
    market = market_with_returns(local + is_open * currency)
    result = backtest(alone(*market.universe.assets), market, backtest={"every": 240})
    assert result.deflated_sharpe.sharpe.min() > 1
    assert f"As the best of 10 trials, that lead {verdict}" in " ".join(report.findings(result))


def test_the_best_of_many_without_skill_could_be_luck():
    returns = np.random.default_rng(0).normal(0, 0.02, (120, 20))
    names = [f"A{at}" for at in range(20)]
    result = backtest(alone(*names), market_with_returns(returns), backtest={"every": 120})
    said = " ".join(report.findings(result))
    assert "As the best of 20 trials, that lead could be luck" in said
    assert "no difference in return, volatility or Sharpe ratio can be told from chance" in said


def test_understated_risk_is_a_finding():
    returns = np.random.default_rng(0).normal(0, 0.01, (100, 1)) * np.repeat([1, 3, 9, 20], 25)[:, None] / 2
    strategies = {"a": {"model": hedged(0), "scenarios": {"kind": "historical", "window": 25}}}
    result = backtest(strategies, market_with_returns(returns))
    assert "“a” understated risk" in " ".join(report.findings(result))


@pytest.mark.parametrize(
    ("strategies", "keys", "words"),
    [
        ({"a": hedged(0), "b": CVAR}, {"backtest": {"start": "2023-11-30"}}, "too short for intervals"),
        ({"cash": CASH}, {"backtest": SHORT}, "“cash” had an annual return"),
        ({"a": CASH, "b": CASH}, {"backtest": SHORT}, "for every strategy"),
        ({"a": hedged(1), "Year": hedged(1)}, {"backtest": SHORT}, "can be told from chance"),
        (
            {"a": CVAR},
            {"backtest": SHORT, "sweep": {"model.target_return": [None, 0.5]}},
            "not reach the target in 6 of 6",
        ),
        (
            {"a": hedged(0), "b": hedged(1)},
            {
                "backtest": SHORT,
                "sweep": {"data.base": ["USD", "JPY"], "backtest.end": ["2021-01-31", "2023-12-31"]},
            },
            "4 groups",
        ),
    ],
)
def test_awkward_backtests_have_a_report(strategies, keys, words):
    result = backtest(strategies, costs=COSTS, **keys)
    assert words in text_of(result)
    assert result.plot("attribution").axes[0].patches


@pytest.mark.parametrize(
    ("strategies", "keys", "words"),
    [
        ({"a": {"model": "risk_parity", "scenarios": HISTORY}}, {}, "Shares of risk"),
        ({"a": CVAR}, {"frontier": {"targets": [0.5]}}, "1 of 1 point is out of reach"),
        ({"a": {"model": hedged(1), "scenarios": HISTORY}}, {}, "“a” has an expected return"),
        ({"a": CVAR}, {"frontier": {"points": 12}, "mandate": {"max_weight": 0.3}}, "max_weight: 0.3"),
        (
            {"a": CVAR},
            {"frontier": {"points": 2}, "sweep": {"model.risk": ["cvar", "mad"]}},
            "cannot be compared",
        ),
        (
            {"a": CVAR},
            {
                "frontier": {"targets": [None, 0.005, 0.005, 0.5]},
                "sweep": {"mandate.hedging": ["none", "no_short"]},
            },
            "At a target of 0.500% and on the same scenarios",
        ),
    ],
)
def test_awkward_frontiers_have_a_report(strategies, keys, words):
    assert words in text_of(frontier(strategies, **keys))


def test_risks_on_different_scenarios_are_not_compared():
    result = frontier({"a": CVAR}, frontier={"targets": [0.003]}, sweep={"scenarios.window": [36, 60]})
    said = " ".join(report.findings(result))
    assert "each is measured on its own" in said
    assert "At a target" not in said


def test_keeping_the_last_portfolio_is_a_finding():
    mandate = {"max_turnover": 0, "limits": ["equity >= 0.5", "equity <= 0.5"]}
    result = backtest({"a": CVAR}, backtest=SHORT, mandate=mandate)
    text = text_of(result)
    assert "“a” kept the last portfolio for want of a new one in 5 of 6 decisions" in text
    assert "Mandate unmet (grave, 5)" in text
    assert [line.partition(":")[0] for line in report.overview(result).alerts] == [
        "“a”, on 5 dates from 2021-06-30 to 2023-06-30"
    ] * 2


def test_an_index_is_drawn_beside_the_strategies():
    result = backtest({"a": hedged(0)}, market_with_index(), evaluation={"benchmark": "WORLD"})
    text = text_of(result)
    assert "WORLD (index)" in text
    assert "Against “WORLD”" in text


def test_against_an_index_the_one_that_does_not_differ_is_not_counted_in():
    tables = synthetic_tables(periods=60, assets=1, currencies=1)
    index = tables["prices"].set_axis(["WORLD"], axis=1)
    market = ipo_core.build_market(**tables, benchmark=index, base="USD", synthetic=True)
    strategies = {
        f"s{share}": {"kind": "fixed_weights", "weights": {"SYN_US_EQ": share, "USD": 1 - share}}
        for share in (0.25, 0.5, 0.75, 1)
    }
    said = " ".join(report.findings(backtest(strategies, market, evaluation={"benchmark": "WORLD"})))
    assert "“s0.25”, “s0.5” and “s0.75” had a lower volatility" in said


def test_the_genetic_search_is_charted():
    model = {"kind": "mean_risk", "solver": "genetic"}
    result = frontier({"a": CVAR | {"model": model}}, frontier={"targets": [None]}, mandate={"max_assets": 2})
    assert "The genetic search" in text_of(result)
    best = result.plot("convergence").axes[0].lines[0].get_ydata()
    assert list(best) == list(result.convergence["best"].dropna())
    assert best[-1] == pytest.approx(result.frontier["risk"].item())


def test_letters_that_the_font_lacks_give_no_warning_and_names_stay_apart():
    figure = picture(Chart("日本", [Series(name, [0, 1], [0, 1]) for name in ("日", "本", "é€Ж", "भ")]))
    figure.savefig(io.BytesIO())
    assert [text.get_text().strip() for text in figure.legends[0].texts] == [
        "<65E5>",
        "<672C>",
        "é€Ж",
        "<92D>",
    ]


def test_hundreds_of_assets_each_day_make_a_small_page():
    market = synthetic_market(periods=1500, periods_per_year=252, assets=300)
    result = backtest({"a": hedged(0.5)}, market, backtest={"every": 10})
    small = backtest({"a": hedged(0.5)}, backtest=SHORT)
    assert len(result.to_html()) - len(small.to_html()) < 400_000
    assert "300 holdings, grouped by currency and class" in text_of(result)


def test_a_thinned_line_keeps_its_ends_and_extremes():
    values = np.random.default_rng(0).normal(size=10_001).cumsum()
    (mark,) = marks(Chart("", [Series("", np.arange(len(values)), values)]))
    assert len(mark.values) <= MOST_POINTS + 2
    assert {values[0], values[-1], values.min(), values.max()} <= set(mark.values)
    assert (values[mark.along] == mark.values).all()


def test_results_display_and_plot_themselves():
    result = backtest({"<b>$x^$": hedged(0), "_b": hedged(1)}, backtest=SHORT)
    shown = result._repr_html_()
    assert "&lt;b&gt;$x^$" in shown
    assert "Synthetic data" in shown
    assert "<script" not in shown
    figure = result.plot()
    assert figure.get_suptitle() == "Synthetic data"
    assert figure.axes[0].lines[1].get_ydata()[-1] == result.wealth.wealth.iloc[-1]
    assert len(figure.legends[0].texts) == 2
    assert report.headline(result)["Annual return"][1] == f"{wide(result).annual_return['_b']:.2%}"
    with pytest.raises(InputError, match="Did you mean 'drawdown'"):
        result.plot("drawdwn")
    images = report.images(result)
    assert {"wealth", "drawdown", "attribution"} <= set(images)
    assert all(np.asarray(Image.open(io.BytesIO(image))).std() > 10 for image in images.values())


def test_real_data_is_not_called_synthetic(shared):
    result = ipo_core.run_frontier(ipo_core.load_experiment(shared / "experiments/cvar-frontier.yaml"))
    assert "ynthetic" not in text_of(result)
    assert result.plot().get_suptitle() == ""


def test_gains_and_losses_stack_apart():
    series = [Series(name, [value], ["row"], "bars") for name, value in (("a", 2), ("b", -1), ("c", 3))]
    bars = picture(Chart("", series, Axis())).axes[0].patches
    assert [(bar.get_x(), bar.get_width()) for bar in bars] == [(0, 2), (0, -1), (2, 3)]


def test_cells():
    assert [cell(-1e-9, ".2%"), cell(0.5, "+.1f"), cell(1234, ",d"), cell(np.True_)] == [
        "0.00%",
        "+0.5",
        "1,234",
        "yes",
    ]
    assert Table(pd.DataFrame({"a": [np.nan, 1.0, 2.0]}), limit=2).text().a.tolist() == ["\N{EN DASH}", "1"]


def test_a_backtest_without_any_episode_has_a_report():
    result = ipo_core.run_backtest(
        ipo_core.load_experiment(
            {
                "data": {"synthetic": True, "base": "USD"},
                "strategies": [{"name": "a", "model": {"kind": "equal_weight"}, "scenarios": HISTORY}],
            }
        )
    )
    assert result.episodes.empty and "Past episodes" not in result.to_html()


@pytest.mark.parametrize(
    "model", [{"kind": "mean_risk", "best_ratio": True}, {"kind": "max_diversification"}]
)
def test_a_limits_price_in_a_ratio_is_called_that(model):
    tight, looser = (
        ipo_core.run_frontier(experiment(model, mandate={"max_weight": most})) for most in (0.17, 0.1701)
    )
    column = "ratio" if "best_ratio" in model else "diversification_ratio"
    gain = tight.rules.set_index("rule").gain_per_point_bp["max_weight: 0.17"]
    assert gain == pytest.approx(1e6 * (looser.frontier[column][0] - tight.frontier[column][0]), rel=0.02)
    assert "a higher ratio" in text_of(tight) and "less risk" not in text_of(tight)


def test_a_limits_price_in_distance_is_called_that():
    result = ipo_core.run_frontier(experiment({"kind": "hrp"}, mandate={"max_weight": 0.15}))
    assert "a smaller move from" in text_of(result)
