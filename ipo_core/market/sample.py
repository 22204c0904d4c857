"""The tutorial's files: the synthetic market, laid out in the different ways that providers use."""

import pandas as pd
import yaml

from ipo_core.market.synthetic import synthetic_tables

_HOLDINGS = """\
kind,name,amount,rate
asset,SYN_US_EQ,30000000,
asset,SYN_EU_EQ,15000000,
asset,SYN_EU_BOND,35000000,
asset,SYN_UK_BOND,10000000,
cash,EUR,3000000,
forward,EURUSD,10000000,{rate:.4f}
"""


def _csv(table: pd.DataFrame, dates: str = "%Y-%m-%d", separator: str = ",", decimal: str = ".") -> str:
    return table.to_csv(
        sep=separator, decimal=decimal, date_format=dates, float_format="%.4f", lineterminator="\n"
    )


def _sources(assets: pd.DataFrame, currencies: list[str]) -> str:
    files = {"equity": "synthetic-equities.csv", "bond": "synthetic-bonds.csv"}
    entries = {
        "assets": [
            {
                "name": name,
                "file": files[kind],
                "currency": code,
                "class": kind,
                "tags": {"caveat": "synthetic"},
            }
            for name, code, kind in assets[["asset", "currency", "class"]].itertuples(index=False)
        ],
        "fx": [{"file": "synthetic-fx.csv", "per": "EUR"}],
        "rates": [{"file": "synthetic-rates.csv", "currency": code} for code in currencies],
    }
    lines = ["# Which file is what. The tag `caveat: synthetic` labels every result as synthetic.\n"]
    for key, listed in entries.items():
        rows = (yaml.safe_dump(each, default_flow_style=True, sort_keys=False, width=200) for each in listed)
        lines += [f"{key}:\n", *(f"  - {row}" for row in rows)]
    return "".join(lines)


def sample_files() -> dict[str, str]:
    """Their text, by name."""
    tables = synthetic_tables()
    prices, assets, dollars = tables["prices"], tables["assets"], tables["fx"].assign(USD=1.0)
    equities, bonds = (prices[assets["asset"][assets["class"] == kind]] for kind in ("equity", "bond"))
    per_euro = dollars.rdiv(dollars["EUR"], axis=0).drop(columns="EUR")
    return {
        "synthetic-equities.csv": _csv(equities),
        "synthetic-bonds.csv": _csv(bonds.rename_axis("Datum"), "%d.%m.%Y", ";", ","),
        "synthetic-fx.csv": _csv(per_euro[::-1]),
        "synthetic-rates.csv": _csv(tables["rates"], "%m/%d/%Y"),
        "synthetic-holdings.csv": _HOLDINGS.format(rate=1.01 * per_euro["USD"].iloc[-1]),
        "sources.yaml": _sources(assets, list(tables["rates"].columns)),
    }
