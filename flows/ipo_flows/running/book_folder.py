"""A folder that carries one book from month to month. It has a subfolder for each date of orders.

holdings.csv                  the first book, with its date
2024-01-31/orders/            written
2024-01-31/fills.csv          the user's answer to those
2024-02-29/custodian.csv      the user's, if there is one
2024-02-29/performance/       written, with the holdings that the next orders start from
"""

import datetime as dt
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ipo_core.errors import InfeasibleError, InputError
from ipo_core.experiment.experiment import Experiment
from ipo_core.orders.holdings import holdings_date
from ipo_core.study.case import Job
from ipo_core.study.markets import markets_of
from ipo_flows.running.run import day_in
from ipo_tasks.store.privacy import make_private_folder
from ipo_tasks.store.result_folder import read_manifest, read_result

RunJob = Callable[[Job, Path, dict[str, Any]], None]
"""Runs a job into a folder, with some of its flow's parameters."""


def close_month(
    experiment: Experiment,
    book: str | Path,
    today: dt.date,
    as_of: str | None,
    max_age: int | None,
    run: RunJob,
) -> None:
    """Up to the market's last date. A date that has its orders is never run again."""
    folder = Path(book).expanduser().resolve()
    if not book or not (first := _file(folder, "holdings")):
        raise InputError(
            f"{folder}: it has no holdings.csv. Name the book's folder, with its first holdings."
        )
    market = next(iter(markets_of(experiment, None, day_in(as_of) or today).values()))
    month = folder / str(market.date)
    done = [each for each in sorted(folder.glob("????-??-??")) if read_manifest(each / "orders")]
    if done and done[-1] >= month:
        raise InputError(
            f"{done[-1]} has its orders, and the market ends on {market.date}. Add later prices. To do that "
            "date again, move its `orders` away."
        )
    if not holdings_date(first, market, experiment.data.format, experiment.holdings):
        raise InputError(f"{first}: the holdings have no date. Add a column `date`.")
    holdings = _after_fills(done[-1], first, month, run) if done else first
    make_private_folder(month)
    run("rebalance", month / "orders", {"holdings": str(holdings), "as_of": as_of or "", "max_age": max_age})


def _after_fills(last: Path, first: Path, month: Path, run: RunJob) -> Path:
    """The holdings of `month`, from the book, the orders and the fills of the `last` one."""
    fills, opening, out = _file(last, "fills"), last / "performance" / "holdings.csv", month / "performance"
    if fills is None and read_result(last / "orders").manifest["tables"]["orders"]:
        raise InputError(
            f"{last}: there is no fills.csv. Copy its orders.csv there, and enter what was dealt."
        )
    files = {
        "holdings": opening if opening.exists() else first,
        "trades": fills,
        "orders": last / "orders" / "orders.csv",
    }
    files["custodian"] = _file(month, "custodian")
    run("performance", out, {key: str(path or "") for key, path in files.items()} | {"as_of": month.name})
    notes = read_result(out).table("notes")
    for message in notes["message"][notes["kind"].isin(["unreconciled", "doubtful_fill", "fills_left_out"])]:
        raise InfeasibleError(f"No orders are written. {message} Correct the files, and run it again.")
    return out / "holdings.csv"


def _file(folder: Path, name: str) -> Path | None:
    """In any of the forms that tables come in."""
    found = [path for path in folder.glob("*.*") if path.name.lower().split(".")[0] == name]
    if len(found) > 1:
        raise InputError(
            f"{folder}: {' and '.join(path.name for path in found)} could each be the {name}. Keep one."
        )
    return found[0] if found else None
