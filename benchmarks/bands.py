"""How often what followed lay within a projection's band from the 5th to the 95th percentile.

The market has 14 real equity and bond indices in eight currencies, monthly from January 1991 to June 2023.
From each year end since 1995, 1,000 paths are drawn with the default settings and the data known then. What
followed is the backtest from that date. The bases are USD, EUR, GBP and JPY. `Balanced` holds 60% equities
and 40% bonds, half hedged, `Equities` are unhedged, and `Bonds` are fully hedged. The funding ratio is that
of the balanced fund in pounds, with level benefits over 50 years on the Bank of England's curve. The bases
share their assets, so the trials are not independent: they span 27 years, or about five five-year periods.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

import ipo_core
from benchmarks.harness import shared_folder
from ipo_core.importer.folder import load_market
from ipo_core.market.market import Market

TITLE = "A projection's bands against what followed"
PAGE = "evidence.md"
_MODELS = {
    "Balanced": {"weights": {"equity": 0.6, "bond": 0.4}, "hedge_ratio": 0.5},
    "Equities": {"weights": {"equity": 1}},
    "Bonds": {"weights": {"bond": 1}, "hedge_ratio": 1},
}


def _trials(market: Market, year: int, benefits: Path) -> Iterator[tuple[str, int, bool, bool]]:
    """What is judged, after how many years, and whether it ended below the band or above it."""
    strategies = [{"name": name, "model": {"kind": "fixed_weights", **own}} for name, own in _MODELS.items()]
    if market.universe.base == "GBP":
        benefits.write_text("date,amount\n" + "".join(f"{year + at}-06-30,4\n" for at in range(1, 51)))
        strategies += [
            strategies[0] | {"name": "Funding ratio", "liabilities": {"cash_flows": str(benefits)}}
        ]
    start, end = f"{year}-12-31", min(f"{year + 5}-12-31", str(market.date))
    study = {
        "data": {"base": market.universe.base},
        "backtest": {"start": start, "end": end, "capital": 100},
        "projection": {"as_of": start, "years": 5, "paths": 1000},
        "strategies": strategies,
    }
    experiment = ipo_core.load_experiment(study)
    bands = ipo_core.run_projection(experiment, market=market).percentiles
    followed = ipo_core.run_backtest(experiment, market=market)
    for name, own in followed.wealth.groupby("strategy", sort=False):
        quantity = "funding_ratio" if name == "Funding ratio" else "wealth"
        real = (own if quantity == "wealth" else followed.references)[quantity].to_numpy()
        band = (
            bands[(bands.strategy == name) & (bands.quantity == quantity)]
            .set_index(["year", "percentile"])
            .value
        )
        for years in (each for each in (1, 5) if 12 * each < len(real)):
            yield str(name), years, real[12 * years] < band[years, 5], real[12 * years] > band[years, 95]


def run(quick: bool) -> list[dict]:
    folder, found = shared_folder() / "data" / "g8-full", []
    with tempfile.TemporaryDirectory() as scratch:
        for base in ("GBP",) if quick else ("USD", "EUR", "GBP", "JPY"):
            market = load_market(folder, base)
            for year in range(1995, 2022, 9 if quick else 1):
                found += _trials(market, year, Path(scratch, "benefits.csv"))
    trials = pd.DataFrame(found, columns=["Of", "Years", "Below", "Above"])
    every = trials[trials["Of"] != "Funding ratio"].assign(Of="All three")
    return [
        {
            "Years": years,
            "Of": name,
            "Trials": len(own),
            "Inside": f"{1 - (own.Below | own.Above).mean():.0%}",
        }
        | {side: f"{own[side].mean():.0%}" for side in ("Below", "Above")}
        for (years, name), own in pd.concat([trials, every]).groupby(["Years", "Of"])
    ]
