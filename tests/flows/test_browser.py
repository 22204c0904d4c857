import re
import shutil
from pathlib import Path

import httpx
import pytest

from ipo_tasks.addresses import view_link
from ipo_tasks.store import records
from tests.flows.driving import PATIENCE, flow_state, until

pytestmark = pytest.mark.servers
REPORT = "a[href*='/ipo/runs/']"
CURVES = (
    "() => [...document.querySelectorAll('.js-plotly-plot')].map(plot => plot.data.map(t => [t.name, t.y]))"
)


@pytest.fixture
def page():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not on PATH")
    with playwright.sync_playwright() as driver:
        quiet = ["--disable-background-networking", "--disable-component-update"]
        browser = driver.chromium.launch(executable_path=chromium, args=quiet)
        context = browser.new_context(viewport={"width": 1400, "height": 1000})
        context.set_default_timeout(1000 * PATIENCE / 4)
        context.route(re.compile(r"https?://(?!127\.0\.0\.1)"), lambda route: route.abort())
        yield context.new_page()
        browser.close()


def fill_in_the_form(page, site, file):
    page.goto(f"{site}/deployments")
    page.locator("a[href*='/deployments/deployment/']", has_text="backtest").first.click()
    page.wait_for_url("**/deployments/deployment/**")
    page.get_by_role("button", name="Run", exact=True).first.click()
    page.get_by_text("Custom run").click()
    old = page.locator(".schema-form-property", has_text="experiment").locator("textarea, input")
    page.get_by_role("textbox", name="experiment").or_(old).first.fill(str(file))


def assert_opens_the_report(link, name):
    """As a page of its own, whose sections can be reached on a desktop and on a phone."""
    with link.page.context.expect_page() as opened:
        link.click()
    report = opened.value
    for width, section in ((1400, "Attribution"), (390, "Wealth and drawdown")):
        report.set_viewport_size({"width": width, "height": 800})
        report.get_by_role("heading", name=name).first.wait_for()
        report.get_by_role("link", name=section, exact=True).click()
        assert 0 <= report.get_by_role("heading", name=section, exact=True).bounding_box()["y"] < 200
    with report.expect_download() as download:
        report.get_by_role("link", name="workbook").click()
    assert download.value.path().read_bytes().startswith(b"PK")
    address = report.url.partition("#")[0]
    report.close()
    return address


def test_a_backtest_goes_from_prefects_form_to_its_report_in_both_uis(up, study, page, tmp_path):
    import prefect

    # This one link also lets the browser into MLflow.
    page.goto(up.links[0])
    assert "token" not in page.url
    fill_in_the_form(page, f"{up.prefect.url}/v2", study.file)

    def submit():
        """Prefect answers 503 while another writer has its SQLite database, and a user then tries again."""
        with page.expect_response("**/create_flow_run") as created:
            page.get_by_role("button", name="Submit").click()
        assert created.value.ok or created.value.status == 503, created.value.text()
        return created.value.ok and created.value.json()

    run = until(submit, "Prefect to take the run")
    assert "/v2/" in page.url and run["parameters"]["experiment"] == str(study.file)
    page.goto("about:blank")
    until(lambda: flow_state(up.prefect, run["id"]).is_final(), "the run to end")

    page.goto(f"{up.prefect.url}/v2/runs/flow-run/{run['id']}")
    page.get_by_text("Completed", exact=True).first.wait_for()
    address = assert_opens_the_report(page.locator(REPORT).first, study.file.parent.name)
    assert address.startswith(up.mlflow.url) and httpx.get(address, trust_env=False).status_code == 401
    page.get_by_role("tab", name="Artifacts").click()
    page.get_by_role("heading", name="backtest-summary").click()
    page.get_by_role("cell", name="unhedged").wait_for()
    page.screenshot(path=tmp_path / "summary.png")
    # The summary's link names no port, so it outlasts these servers.
    link = page.get_by_role("link", name="Open the report").first.get_attribute("href")
    assert address == up.mlflow.url + link
    assert httpx.get(up.prefect.url + link, headers=up.prefect.login, trust_env=False).is_success
    page.goto(page.get_by_role("link", name="curves").get_attribute("href"))
    # MLflow draws two traces for each of the three runs.
    page.wait_for_function(f"() => ({CURVES})()[0]?.filter(([, y]) => y.length > 1).length >= 6")

    # Prefect 3.10 drops its old UI. That form must ask for the same run, which need not be made again.
    if Path(getattr(prefect, "__ui_static_path__", "gone")).exists():
        fill_in_the_form(page, up.prefect.url, study.file)
        page.route("**/create_flow_run", lambda route: route.abort())
        with page.expect_request("**/create_flow_run") as asked:
            page.get_by_role("button", name="Submit").click()
        given = asked.value.post_data_json["parameters"]
        assert "/v2/" not in page.url and "experiment" in given and given.items() <= run["parameters"].items()
        page.goto(f"{up.prefect.url}/runs/flow-run/{run['id']}")
        assert page.locator(REPORT).first.get_attribute("href") == address


def test_a_runs_link_opens_mlflow_on_its_strategies_side_by_side(
    up, first_runs, study, page, monkeypatch, tmp_path
):
    monkeypatch.setenv("IPO_HOME", str(up.home))
    page.goto(view_link(records.find(str(first_runs.folder / "mine"))))
    page.get_by_label("Token").fill(up.mlflow.token)
    page.get_by_role("button", name="Log in").click()
    page.wait_for_function(f"() => ({CURVES})()[0]?.filter(([, y]) => y.length > 1).length >= 3")
    page.screenshot(path=tmp_path / "first view.png")
    wealth, metrics = study.backtest.wealth, study.backtest.metrics.query("metric == 'sharpe'")
    curves = {name.partition(" \N{MIDDLE DOT} ")[0]: values for name, values in page.evaluate(CURVES)[0]}
    for strategy in ("unhedged", "equal"):
        assert curves[strategy] == pytest.approx(list(wealth.loc[wealth["strategy"] == strategy, "wealth"]))
    bars = page.evaluate("() => document.querySelectorAll('.js-plotly-plot')[1].data[0].x")
    assert sorted(bars) == pytest.approx(sorted(metrics["value"]))
    page.reload()
    page.get_by_text("Overview/Wealth by year").first.wait_for()
    assert_opens_the_report(page.get_by_role("link", name="Open the report"), study.file.parent.name)
