import pytest

from ipo_core.errors import InputError
from ipo_flows.running.clock import today_in
from ipo_flows.servers.schedules import EXAMPLE, read_schedules
from ipo_tasks.results import read_result
from tests.flows.driving import prefect_client, read_csv, until

EAST, WEST = "Pacific/Kiritimati", "Etc/GMT+12"


def test_a_run_takes_its_date_in_its_time_zone():
    assert (today_in(EAST) - today_in(WEST)).days in (1, 2)
    assert read_schedules(EXAMPLE)[0].parameters()["timezone"] == "Europe/London"


def test_the_examples_are_valid_and_off():
    found = [(each.name, each.flow, each.active) for each in read_schedules(EXAMPLE)]
    assert found == [("monthly-orders", "rebalance", False), ("weekly-backtest", "backtest", False)]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("cron: monthly", "line 2, schedules.0..cron: Give minute, hour"),
        ("cron: '0 7 1 * *', timezone: Europe/Londen", "Did you mean 'Europe/London'"),
        ("cron: '0 7 1 * *', holdings: book.csv", "the backtest flow does not take this key"),
        ("cron: '0 7 1 * *', experimnt: a.yaml", "Did you mean 'experiment'"),
        ("cron: '0 7 1 * *', experiment: gone.yaml", "gone.yaml"),
    ],
)
def test_a_mistake_is_placed(tmp_path, keys, message):
    file = tmp_path / "schedules.yaml"
    file.write_text(f"schedules:\n  - {{name: a, flow: backtest, {keys}}}\n")
    with pytest.raises(InputError, match=message):
        read_schedules(file)


@pytest.mark.servers
def test_a_schedule_refreshes_its_market_and_leaves_orders(up, services, inside, monkeypatch):
    monkeypatch.setenv("IPO_FETCH_MIRROR", services.url)
    inside(up.home, "data", "fetch", "--base", "EUR", "--country", "US", "--out", up.home / "market")
    services.end = "2020-07-31"
    (up.home / "book.csv").write_text("kind,name,amount\ncash,EUR,1000000\n")
    (up.home / "study.yaml").write_text(
        "data: {path: market, base: EUR}\nstrategies: [{name: e, model: equal_weight}]"
    )
    file = up.home / "schedules.yaml"

    def slugs():
        with prefect_client(up.prefect) as client:
            return [each.slug for each in client.read_deployment_by_name("rebalance/rebalance").schedules]

    file.write_text("schedules: [{name: soon}]")
    up.process.until(lambda: "earlier schedules stay" in up.process.output, "the mistake was reported")
    assert slugs() == ["monthly-orders"]
    # One of the two is always on another date than this machine.
    zone = next(zone for zone in (EAST, WEST) if today_in(zone) != today_in(""))
    days = {str(today_in(zone))}
    file.write_text(
        "schedules: [{name: soon, flow: rebalance, cron: '* * * * * */20',"
        f" timezone: {zone}, out: 'due/{{date}}', experiment: study.yaml, holdings: book.csv,"
        " refresh: true, max_age: 99999}]"
    )
    try:
        until(lambda: list(up.home.glob("due/20*/manifest.json")), "the orders")
    finally:
        file.write_text("schedules: []")
    orders = next(up.home.glob("due/20*/orders.csv"))
    assert len(read_csv(orders)) and orders.parent.name in days | {str(today_in(zone))}
    assert read_result(orders.parent).manifest["data"][0]["last_date"] == "2020-07-31"
    until(lambda: not slugs(), "the schedule to go")
