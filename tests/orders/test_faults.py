"""The shared cases of wrong orders, each with the answer that its README gives."""

import datetime as dt

import pandas as pd
import pytest

import ipo_core
from tests.orders.support import applied


@pytest.fixture
def run(shared):
    def call(case, holdings="book.csv", data=None, **keys):
        folder = shared / "faults/orders" / case
        study = ipo_core.load_experiment(next(folder.glob("*.yaml")), data=data and folder / data)
        return ipo_core.run_rebalance(study, folder / holdings, **keys)

    return call


def test_one_cent_leaves_the_bands_in_force(run):
    assert run("bands-one-cent", "book_and_a_cent.csv").orders.empty


def test_a_closed_forward_leaves_no_dollars(run, shared):
    holdings = pd.read_csv(shared / "faults/orders/close-leaves-dollars/book.csv")
    after = applied(holdings, run("close-leaves-dollars").orders, "EUR")
    assert after.query("kind == 'cash'").amount.abs().max() < 1


def test_a_book_that_meets_every_rule_has_no_breach(run):
    assert run("false-breach-inf").breaches.empty


@pytest.mark.parametrize("day", [2, 12, 17, 19, 26])
def test_a_ladder_is_not_churned_in_mid_month(run, day):
    assert run("ladder-mid-month", today=dt.date(2024, 1, day)).orders.empty


def test_lots_leave_no_more_cash_idle_than_they_must(run):
    assert run("lots-leave-cash-idle").orders.units.tolist() == [1, 5, 2]


def test_an_outsiders_history_changes_no_risk(run):
    old, young = run("risk-young-outsider"), run("risk-young-outsider", data="market_young")
    for name in ("stress", "risk"):
        pd.testing.assert_frame_equal(old.tables[name], young.tables[name])
