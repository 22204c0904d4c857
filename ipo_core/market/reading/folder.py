"""Reads a market folder."""

from pathlib import Path

from ipo_core.market.assembly import build_market
from ipo_core.market.market import Market
from ipo_core.market.reading.dialect import Dialect
from ipo_core.market.reading.table import read_records, read_series


def load_market(
    folder: Path, base: str, *, stale_after: int | None = None, dialect: Dialect | None = None
) -> Market:
    names = ("prices", "rates", "fx", "factors", "benchmark")
    series = {
        name: read_series(folder / f"{name}.csv") for name in names if (folder / f"{name}.csv").exists()
    }
    assets = read_records(folder / "assets.csv", required=("asset", "currency", "class"), numeric=("cost",))
    return build_market(assets=assets, base=base, stale_after=stale_after, source=str(folder), **series)
