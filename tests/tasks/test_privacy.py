"""Orders are for their owner alone, and so is the cache."""

import os
import stat

import pandas as pd
import pytest

import ipo_core
from ipo_core.errors import InputError
from ipo_core.market.spreadsheet import csv_text
from ipo_core.runs.real_book import synthetic_holdings
from ipo_tasks.results import save_result
from ipo_tasks.store import cache
from ipo_tasks.store.home import folder, write_json
from ipo_tasks.store.publishing import publish
from ipo_tasks.store.result_folder import write_result
from tests.support import experiment

as_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a folder away")
NOBODY = 65534


@pytest.fixture(autouse=True)
def no_umask():
    earlier = os.umask(0)
    yield
    os.umask(earlier)


def modes(top):
    return {stat.S_IMODE(path.stat().st_mode) for path in (top, *top.rglob("*"))}


@pytest.mark.parametrize(
    ("job", "expected"),
    [("rebalance", {0o700, 0o600}), ("check", {0o700, 0o600}), ("backtest", {0o777, 0o666})],
)
def test_a_result_is_private_unless_it_is_a_study(tmp_path, job, expected):
    write_result(tmp_path / "own", {"t": pd.DataFrame({"x": [1]})}, "<p>", {"job": job, "complete": True})
    publish(tmp_path / "own", tmp_path / "new/out")
    assert modes(tmp_path / "own") == {0o700, 0o600} and modes(tmp_path / "new") == expected


def test_saved_orders_replace_open_ones_and_leave_the_users_folder_as_it_is(tmp_path):
    (tmp_path / "book.csv").write_text(csv_text(synthetic_holdings()))
    result, out = ipo_core.run_rebalance(experiment("equal_weight"), tmp_path / "book.csv"), tmp_path / "out"
    write_result(out, {"orders": result.orders}, None, {"job": "rebalance", "complete": True})
    for path in (out, *out.iterdir()):
        path.chmod(0o755)
    save_result(result, out)
    assert modes(out) == {0o755, 0o600} and (out / "orders.csv").stat().st_mode & 0o077 == 0


def test_a_new_home_is_private_and_an_opened_folder_is_closed_again(tmp_path, monkeypatch):
    monkeypatch.setenv("IPO_HOME", str(tmp_path / "new/home"))
    write_json(folder("live") / "up.json", {})
    for name in ("runs", "cache"):
        folder(name).chmod(0o755)
    folder("runs")
    pieces = cache.Cache()
    pieces.get("piece", int)
    # What is in the cache follows the umask, behind a folder that nobody else can enter.
    cache.clear()
    assert modes(tmp_path / "new") == {0o700, 0o600}


@pytest.mark.parametrize(
    ("place", "mode"), [("home/cache", 0o770), ("home/cache", 0o1777), ("home", 0o757), ("", 0o777)]
)
def test_a_cache_that_others_can_write_or_replace_is_refused_until_that_is_mended(tmp_path, place, mode):
    folder("cache")
    (tmp_path / place).chmod(mode)
    for _ in range(2):
        with pytest.raises(InputError, match=f"`chmod go-w {tmp_path / place}`, and run `ipo cache clear`"):
            cache.Cache()
    (tmp_path / place).chmod(mode & ~0o022)
    assert cache.Cache().folder == tmp_path / "home/cache"


def test_a_linked_cache_is_judged_where_it_is_and_a_sticky_folder_protects_it(tmp_path, home):
    (tmp_path / "disk/cache").mkdir(0o700, parents=True)
    home.mkdir(0o700)
    (home / "cache").symlink_to(tmp_path / "disk/cache")
    with pytest.raises(InputError, match="disk: another user"):
        cache.Cache()
    (tmp_path / "disk").chmod(0o1777)
    assert cache.Cache().folder == home / "cache"


@as_root
@pytest.mark.parametrize(
    ("place", "owners"), [("cache", (NOBODY, -1)), ("", (NOBODY, -1)), ("", (-1, NOBODY))]
)
def test_ones_own_group_may_write_above_the_cache_but_no_other_group_or_owner(home, place, owners):
    folder("cache").parent.chmod(0o775)
    cache.Cache()
    os.chown(home / place, *owners)
    with pytest.raises(InputError, match="another user can write here"):
        cache.Cache()
