import os
import re
import shutil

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
        opened = browser.new_page(viewport={"width": 1400, "height": 1000})
        opened.set_default_timeout(1000 * PATIENCE / 4)
        opened.route(re.compile(r"https?://(?!127\.0\.0\.1)"), lambda route: route.abort())
        yield opened
        browser.close()


def test_a_backtest_goes_from_prefects_form_to_curves_in_mlflow(up, study, page, tmp_path):
    page.goto(up.prefect)
    page.get_by_role("link", name="Deployments").first.click()
    page.wait_for_url("**/deployments*")
    page.locator("a[href*='/deployments/deployment/']", has_text="backtest").first.click()
    page.get_by_role("button", name="Run", exact=True).click()
    page.get_by_text("Custom run").click()
    page.get_by_role("textbox", name="experiment").fill(str(study.file))
    page.get_by_role("button", name="Submit").click()
    run_page = up.prefect + page.get_by_role("link", name="View run").get_attribute("href")
    page.goto("about:blank")
    until(lambda: flow_state(up.prefect, os.path.basename(run_page)).is_final(), "the run to end")

    page.goto(run_page)
    page.get_by_text("Completed", exact=True).first.wait_for()
    page.get_by_role("tab", name="Artifacts").click()
    page.get_by_role("heading", name="backtest-summary").click()
    page.get_by_role("cell", name="unhedged").wait_for()
    page.screenshot(path=tmp_path / "summary.png")
    page.goto(page.get_by_role("link", name="curves").get_attribute("href"))
    # MLflow draws two traces for each of the three runs.
    page.wait_for_function(f"() => ({CURVES})()[0]?.filter(([, y]) => y.length > 1).length >= 6")
    page.screenshot(path=tmp_path / "curves.png")
    (chart,) = page.evaluate(CURVES)
    wealth = study.backtest.wealth
    for strategy in ("unhedged", "equal"):
        shown = dict(chart)[strategy]
        assert shown == pytest.approx(list(wealth.loc[wealth["strategy"] == strategy, "wealth"]))
