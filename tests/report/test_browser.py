"""Each kind of report in headless Chromium."""

import datetime as dt
import shutil

import pytest

import ipo_core
from ipo_core.runs.real_book import synthetic_holdings
from tests.analysis.support import COSTS, HISTORY, backtest, hedged, study

pytestmark = pytest.mark.servers
HOSTILE = [
    "</script><img src=x onerror=alert(1)>",
    "$x^$ %{y} <b>&amp;</b>",
    "=1+1",
    "{{ 7 * 7 }}" + "long" * 30,
]


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not chromium:
        pytest.skip("Chromium is not installed")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def opened(browser, tmp_path):
    """Opens a result's report on a phone's screen. Any request, message, error or dialog fails the test."""
    page, file, trouble = (
        browser.new_page(viewport={"width": 380, "height": 800}, offline=True),
        tmp_path / "r.html",
        [],
    )
    page.on("request", lambda request: request.url == file.as_uri() or trouble.append(request.url))
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda what: trouble.append(str(what)))

    def open_report(result):
        file.write_text(result.to_html(), encoding="utf-8")
        page.goto(file.as_uri(), timeout=120_000)
        page.wait_for_selector("body[data-drawn]", timeout=120_000)
        assert page.locator(".plot .main-svg").count()
        assert page.evaluate("document.documentElement.scrollWidth") <= 380
        assert page.locator(".synthetic").is_visible()
        return page

    yield open_report
    page.close()
    assert not trouble


def test_a_swept_backtest_with_hostile_names(opened):
    strategies = {
        name: {"model": hedged(0), "universe": ["equity", "bond"][at % 2]} for at, name in enumerate(HOSTILE)
    }
    keys = {
        "backtest": {"every": 12, "start": "2018-12-31"},
        "sweep": {"model.hedge_ratio": [0, 0.25, 0.5, 0.75, 1]},
    }
    result = backtest(strategies, name=HOSTILE[0], costs=COSTS, **keys)
    names, page = [case.name for case in result.study.cases], opened(result)
    assert page.locator("h1").text_content() == HOSTILE[0]
    assert not page.locator("main img, main b").count()
    section = page.locator("section", has=page.get_by_role("heading", name="Wealth and drawdown"))
    wealth, summary = section.locator("figure").first, page.locator("table").first
    wealth.scroll_into_view_if_needed()
    wealth.locator(".main-svg").first.wait_for()
    assert wealth.locator("button").all_text_contents() == names
    assert sorted(summary.locator("td:first-child").all_text_contents()) == sorted(names)
    assert names[5] in page.locator(".annotation-text").all_text_contents()

    plot = wealth.locator(".plot")
    plot.evaluate("plot => Plotly.Fx.hover(plot, [{curveNumber: 5, pointNumber: 9}])")
    assert wealth.locator(".hovertext").text_content().startswith(names[5])
    wealth.locator("button").nth(2).click()
    assert plot.evaluate("plot => plot.data.map(trace => trace.opacity == 1)") == [
        at == 2 for at in range(20)
    ]
    column = summary.locator("th").all_text_contents().index("Annual return")
    summary.locator("th").nth(column).click()
    cells = summary.locator(f"td:nth-child({column + 1})")
    returns = [float(text[:-1]) for text in cells.all_text_contents()]
    assert returns == sorted(returns, reverse=True)


def test_a_frontier_prints_with_every_fold_open(opened):
    strategies = {name: {"model": "mean_risk", "scenarios": HISTORY} for name in HOSTILE[:2]}
    page = opened(
        ipo_core.run_frontier(study(strategies, frontier={"points": 10}, mandate={"max_weight": 0.4}))
    )
    assert page.locator(".plot:empty").count()
    assert page.pdf().startswith(b"%PDF")
    assert not page.locator(".plot:empty").count()
    assert page.locator("details:not([open])").count()


def test_scenarios(opened):
    page = opened(ipo_core.run_scenarios(study({HOSTILE[0]: {"model": "mean_risk", "scenarios": HISTORY}})))
    assert HOSTILE[0] in page.locator("table").first.text_content()


def test_orders(opened, tmp_path):
    synthetic_holdings().to_csv(tmp_path / "book.csv", index=False)
    experiment = study({HOSTILE[0]: {"model": "mean_risk", "scenarios": HISTORY}}, costs=COSTS)
    page = opened(ipo_core.run_rebalance(experiment, tmp_path / "book.csv", today=dt.date(2023, 12, 31)))
    assert HOSTILE[0] in page.locator("main").text_content()
