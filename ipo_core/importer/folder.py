"""Reads a market folder. A file in ipo's own format takes one plain read, and any other the full reader."""

import os
import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from ipo_core.errors import InputError, Note, nearest
from ipo_core.importer.dialect import Dialect
from ipo_core.importer.plain import plain_assets, plain_series
from ipo_core.importer.reader import read_records, read_series
from ipo_core.importer.tables.containers import TABLE_SUFFIXES
from ipo_core.importer.tables.grid import NoTableError
from ipo_core.market.assembly import TABLES, build_market
from ipo_core.market.assets import REQUIRED, name_key
from ipo_core.market.currencies import pair_named, sign_contradicts
from ipo_core.market.extent import Extent, extent_of
from ipo_core.market.market import Market

_ENDINGS = {suffix + packed for suffix in ("", *TABLE_SUFFIXES) for packed in ("", ".zip", ".gz")} - {""}
_NEEDED = {
    "prices": "a column of dates and a column of levels for each asset",
    "assets": "the columns asset, currency and class",
    "rates": "a column of dates and each currency's short rate in percent a year",
}


def load_market(
    folder: str | os.PathLike[str],
    base: str | None,
    *,
    stale_after: int | None = None,
    dialect: Dialect | None = None,
    parity: bool = False,
) -> Market:
    """The market in a folder. A `base` of None is the first asset's; `parity` ignores forwards.csv."""
    folder = Path(folder)
    files, notes = market_files(folder)
    for name, content in _NEEDED.items():
        if name not in files:
            raise InputError(f"{folder / name}.csv: there is no such file. Add it, with {content}.")
    may_be_plain = not (dialect and (dialect.decimal or dialect.separator or dialect.encoding))
    if not may_be_plain or (assets := plain_assets(files["assets"])) is None:
        assets = read_records(files["assets"], required=REQUIRED, numeric=("cost",), dialect=dialect)
    series, listed_assets = {}, set(map(name_key, assets["asset"]))
    held = re.findall("[A-Za-z]{3}", " ".join(assets.filter(regex="(?i)^currency.split$").to_numpy().ravel()))
    currencies = {code.upper() for code in (*assets["currency"], *held, base) if code}
    for name in (name for name in files if name != "assets" and not (parity and name == "forwards")):
        if may_be_plain and (plain := plain_series(files[name])) is not None:
            series[name] = plain
            continue
        try:
            wanted = partial(_is_wanted, name, listed_assets, currencies)
            series[name] = read_series(
                files[name],
                dialect=dialect,
                percent=name in ("rates", "yields", "volatilities"),
                wanted=wanted,
            )
        except NoTableError:
            # With one currency, a script may well write an fx.csv of dates alone.
            if name != "fx" or len(currencies) > 1:
                raise
    notes += [note for table in (assets, *series.values()) for note in table.attrs["notes"]]
    signs = series["prices"].attrs["units"]
    series["prices"] = _in_listed_order(series["prices"], assets)
    market = build_market(
        series["prices"],
        assets.rename_axis("line"),
        series["rates"],
        series.get("fx"),
        base=base,
        factors=series.get("factors"),
        benchmark=series.get("benchmark"),
        forwards=series.get("forwards"),
        traded_values=series.get("traded_values"),
        yields=series.get("yields"),
        volatilities=series.get("volatilities"),
        ppp=series.get("ppp"),
        stale_after=stale_after,
        source=str(folder),
        files={name: str(files.get(name, folder / f"{name}.csv")) for name in TABLES},
    )
    suspects = _contradicting_signs(signs, assets)
    return replace(market, notes=(*notes, *suspects, *market.notes), suspects={**market.suspects, **suspects})


def _is_wanted(table: str, assets: set[str], currencies: set[str], column: str) -> bool:
    """Hundredths such as GBX are told by their first two letters."""
    if table in ("prices", "traded_values"):
        return name_key(column) in assets
    codes = {"rates": [column.upper()], "fx": list(pair_named(column) or ())}.get(table)
    if codes is None:
        return True
    foreign = [code for code in codes if table == "rates" or code != "USD"]
    return any(code[:2] == own[:2] for code in foreign for own in currencies)


def market_files(folder: Path) -> tuple[dict[str, Path], list[Note]]:
    """The file of each table that the folder has, whatever its letter case and form."""
    try:
        if not folder.is_dir():
            beside = (
                [path.name for path in folder.parent.iterdir() if path.is_dir()]
                if folder.parent.is_dir()
                else []
            )
            problem = "this is a file" if folder.exists() else "there is no such folder"
            hint = f" {nearest(folder.name, beside)}" if beside and not folder.exists() else ""
            raise InputError(f"{folder}: {problem}. Name the folder with prices.csv and assets.csv.{hint}")
        paths = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(
            f"{folder}: the folder cannot be read ({error.strerror}). Check its permissions."
        ) from None
    files, notes = {}, []
    for name in TABLES:
        spellings = {
            stem + ending for ending in _ENDINGS for stem in (name, name.removesuffix("s"), f"{name}s")
        }
        found = [path for path in paths if path.name.lower() in spellings]
        exact = [path for path in found if path.name == f"{name}.csv"]
        if len(found) > 1:
            others = " and ".join(path.name for path in found if path not in exact)
            if not exact:
                raise InputError(f"{folder}: {others} could each be the {name}. Keep one.")
            notes.append(Note("file_ignored", f"{name}.csv is read, not {others}."))
        if found:
            files[name] = (exact or found)[0]
    return files, notes


def _contradicting_signs(signs: dict[str, str], assets: pd.DataFrame) -> dict[Note, Extent]:
    signs = {name_key(name): sign for name, sign in signs.items()}
    text = "Prices carry the sign of another unit than the listed one: {} in {}, listed in {}."
    return {
        Note("currency_sign", text.format(name, sign, code)): extent_of(prices=[name])
        for name, code in zip(assets["asset"], assets["currency"], strict=True)
        if (sign := signs.get(name_key(name))) and sign_contradicts(sign, code)
    }


def _in_listed_order(prices: pd.DataFrame, assets: pd.DataFrame) -> pd.DataFrame:
    """The list of assets gives their order, so that the layout of the prices changes no result."""
    places = {name_key(name): at for at, name in enumerate(assets["asset"])}
    names = prices.columns.tolist()
    ordered = sorted(names, key=lambda name: places.get(name_key(name), -1))
    return prices if ordered == names else prices[ordered]
