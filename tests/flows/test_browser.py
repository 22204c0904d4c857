import re
import shutil
from pathlib import Path

import pytest

from tests.flows.driving import PATIENCE, flow_state, until

pytestmark = pytest.mark.servers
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


def submit_backtest(page, up, version, file):
    """Returns the address of the run's page, once the run has ended."""
    page.goto(f"{up.prefect}{version}/deployments")
    page.locator("a[href*='/deployments/deployment/']", has_text="backtest").first.click()
    page.wait_for_url("**/deployments/deployment/**")
    page.get_by_role("button", name="Run", exact=True).first.click()
    page.get_by_text("Custom run").click()
    if version:
        page.get_by_role("textbox", name="experiment").fill(str(file))
    else:
        page.locator(".schema-form-property", has_text="experiment").first.locator(
            "textarea, input"
        ).first.fill(str(file))
    with page.expect_response("**/create_flow_run") as created:
        page.get_by_role("button", name="Submit").click()
    run = created.value.json()
    assert run["parameters"]["experiment"] == str(file) and not run["parameters"].get("fresh")
    assert ("/v2/" in page.url) == bool(version)
    page.goto("about:blank")
    until(lambda: flow_state(up.prefect, run["id"]).is_final(), "the run to end")
    return f"{up.prefect}{version}/runs/flow-run/{run['id']}"


def assert_opens_the_report(link, name):
    with link.page.context.expect_page() as opened:
        link.click()
    opened.value.frame_locator("iframe").get_by_role("heading", name=name).first.wait_for()
    opened.value.close()


@pytest.mark.parametrize("version", ["", "/v2"], ids=["old UI", "new UI"])
def test_a_backtest_goes_from_prefects_form_to_its_report(up, study, page, tmp_path, version):
    import prefect

    if not version and not Path(getattr(prefect, "__ui_static_path__", "gone")).exists():
        pytest.skip("this Prefect has only its new UI")
    run_page = submit_backtest(page, up, version, study.file)
    page.goto(run_page)
    page.get_by_text("Completed", exact=True).first.wait_for()
    assert_opens_the_report(page.locator("a[href$='report.html']").first, study.file.parent.name)
    page.screenshot(path=tmp_path / "run.png")
    if version:
        page.get_by_role("tab", name="Artifacts").click()
        page.get_by_role("heading", name="backtest-summary").click()
        page.get_by_role("cell", name="unhedged").wait_for()
        page.goto(page.get_by_role("link", name="curves").get_attribute("href"))
        # MLflow draws two traces for each of the three runs.
        page.wait_for_function(f"() => ({CURVES})()[0]?.filter(([, y]) => y.length > 1).length >= 6")


def test_an_experiment_opens_in_mlflow_on_its_strategies_side_by_side(up, study, page, tmp_path):
    page.goto(f"{up.mlflow}/#/experiments")
    page.get_by_role("link", name=study.file.parent.name, exact=True).click()
    page.wait_for_function(f"() => ({CURVES})()[0]?.filter(([, y]) => y.length > 1).length >= 3")
    page.screenshot(path=tmp_path / "first view.png")
    wealth, metrics = study.backtest.wealth, study.backtest.metrics.query("metric == 'sharpe'")
    curves = dict(page.evaluate(CURVES)[0])
    for strategy in ("unhedged", "equal"):
        assert curves[strategy] == pytest.approx(list(wealth.loc[wealth["strategy"] == strategy, "wealth"]))
    bars = page.evaluate("() => document.querySelectorAll('.js-plotly-plot')[1].data[0].x")
    assert sorted(bars) == pytest.approx(sorted(metrics["value"]))
    assert_opens_the_report(page.get_by_role("link", name="Open the report"), study.file.parent.name)
