"""Checks the table of assets, and matches it to the columns of prices."""

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ipo_core.arrays import read_only
from ipo_core.errors import InputError, Note, nearest
from ipo_core.market.currencies import currency_unit
from ipo_core.market.frames import listed, refuse_repeats
from ipo_core.market.universe import FUTURE, PROXY, SPLIT, Universe

REQUIRED = ("asset", "currency", "class")
_OPTIONAL = ("cost", "instrument", "multiplier", SPLIT, PROXY, "report_lag", "beta", "unsmoothing")
_PART = re.compile(r"([A-Za-z]{3})[\s:=]*(\d*[.,]?\d+) ?(%?)[\s,;|/]*")
_AMOUNT = re.compile(r"\d*[.,]?\d+ ?(%|bps?)?")


def name_key(name: str) -> str:
    """Equal for spellings of a name that differ in letter case, or in a space for an underscore."""
    return unicodedata.normalize("NFKC", name).casefold().replace(" ", "_")


def universe_of(
    assets: pd.DataFrame, priced: Sequence[str], base: str | None, where: str, prices_where: str
) -> tuple[Universe, list[Note]]:
    """The universe in the order of `priced`, and notes.

    Priced names that the table does not list are left out.
    An index named `line` gives the lines for messages. Without a base, the first asset's currency is it.
    """
    table = _with_known_columns(assets, where)
    lines = [
        f"line {line}" if table.index.name == "line" else f"row {at + 1}"
        for at, line in enumerate(table.index)
    ]
    text = {
        name: ["" if pd.isna(cell) else str(cell).strip() for cell in table[name].tolist()]
        for name in table.columns
    }
    names, units, rows = text.pop("asset"), [], dict[str, int]()
    for row, (name, code) in enumerate(zip(names, text.pop("currency"), strict=True)):
        try:
            if not name:
                raise InputError("the asset has no name. Add it, or remove the row.")
            if rows.setdefault(name_key(name), row) != row:
                raise InputError(f"'{name}' is already listed on {lines[rows[name_key(name)]]}. Keep one.")
            units.append(currency_unit(code))
        except InputError as error:
            raise InputError(f"{where}, {lines[row]}: {error}") from None
    costs = np.array(
        [
            _cost(cell, f"{where}, {line}")
            for cell, line in zip(text.pop("cost", [""] * len(names)), lines, strict=True)
        ]
    )

    columns = {name_key(name) for name in priced}
    unpriced = [name for name in names if name_key(name) not in columns]
    unlisted = [name for name in priced if name_key(name) not in rows]
    if unlisted and unpriced:
        name = (difflib.get_close_matches(unpriced[0], unlisted, 1, 0) or unlisted)[0]
        raise InputError(
            f"{prices_where}: the column '{name}' is not listed in {where}, and '{unpriced[0]}' has no "
            f"prices. {nearest(name, unpriced)} Use the same names in both."
        )
    for name in unpriced:
        raise InputError(
            f"{where}, {lines[rows[name_key(name)]]}: '{name}' has no column of numbers in {prices_where}. "
            "Add its prices, or remove the row."
        )
    order = [rows[name_key(name)] for name in priced if name_key(name) in rows]
    if not order:
        raise InputError(f"{where}: no asset is listed. Add a row for each.")
    if len(order) > len(names):
        twice = names[Counter(order).most_common(1)[0][0]]
        raise InputError(f"{prices_where}: two columns are named like '{twice}'. Rename or remove one.")
    for column, read in (("instrument", _instrument), (SPLIT, _split)):
        if column in text:
            text[column] = list(map(read, text[column], (f"{where}, {line}" for line in lines)))
    for split, kind, line in zip(text.get(SPLIT, ()), text.get("instrument", ()), lines, strict=False):
        if split and kind == FUTURE:
            raise InputError(f"{where}, {line}: a future holds no currency. Remove its `{SPLIT}`.")
    tags = {column: _one_spelling(cells) for column, cells in text.items()}
    notes = _notes(unlisted, text, tags, has_costs="cost" in table)
    held = [code for row in order if SPLIT in text for code in text[SPLIT][row].split()[::2]]
    currencies = tuple(dict.fromkeys([*filter(None, [base]), *(units[row][0] for row in order), *held]))
    for name in currencies[1:]:
        if name_key(name) in rows:
            raise InputError(
                f"{where}, {lines[rows[name_key(name)]]}: an asset has the name of the currency {name}, "
                "and results could not tell them apart. Rename the asset."
            )
    universe = Universe(
        assets=tuple(names[row] for row in order),
        currencies=currencies,
        currency_of=read_only(np.array([currencies.index(units[row][0]) for row in order], dtype=np.intp)),
        tags={column: tuple(cells[row] for row in order) for column, cells in tags.items()},
        own_cost=read_only(costs[order]),
        price_units=read_only(np.array([units[row][1] for row in order], dtype=float)),
    )
    return universe, notes


def _notes(
    unlisted: list[str], given: dict[str, list[str]], tags: dict[str, list[str]], *, has_costs: bool
) -> list[Note]:
    pairs = dict.fromkeys(pair for key in given for pair in zip(given[key], tags[key], strict=True))
    respelt = [f"'{old}' as '{new}'" for old, new in pairs if old != new]
    costs = [column for column in tags if "cost" in column.casefold()]
    uncharged = not has_costs and any(_AMOUNT.fullmatch(cell) for column in costs for cell in tags[column])
    found = (
        ("not_listed", unlisted, "Prices of assets that are not listed are left out: {}."),
        ("spelling", respelt, "Classes and tags are read in their usual spelling: {}."),
        (
            "cost_not_charged" if uncharged else "cost_ignored",
            [f"'{column}'" for column in costs],
            "Only a column named 'cost', in decimals, is charged. These are tags: {}.",
        ),
    )
    return [Note(kind, text.format(listed(items))) for kind, items, text in found if items]


def _one_spelling(cells: list[str]) -> list[str]:
    """`Bond` among `bond`s would escape a limit on bonds, so each takes the commonest spelling."""
    usual: dict[str, str] = {}
    for cell, _ in Counter(cells).most_common():
        usual.setdefault(name_key(cell).rstrip("."), cell)
    return [usual[name_key(cell).rstrip(".")] for cell in cells]


def _with_known_columns(assets: pd.DataFrame, where: str) -> pd.DataFrame:
    if not isinstance(assets, pd.DataFrame):
        raise InputError(f"{where}: this is a {type(assets).__name__}. Give a pandas DataFrame.")
    names = [str(name).strip() for name in assets.columns]
    refuse_repeats(names, f"{where}: two columns are")
    table = assets.set_axis(
        [name_key(n) if name_key(n) in (*REQUIRED, *_OPTIONAL) else n for n in names], axis=1
    )
    if "asset" not in table and (table.index.dtype.kind == "O" or str(table.index.name).lower() == "asset"):
        table = table.reset_index(names="asset")
    for name in REQUIRED:
        if name not in table:
            raise InputError(f"{where}: there is no column '{name}'. The table needs {', '.join(REQUIRED)}.")
    return table


def _cost(cell: str, where: str) -> float:
    try:
        cost = float(cell or "nan")
    except ValueError:
        cost = -1.0
    if cost < 0 or cost >= 1:
        raise InputError(
            f"{where}: a cost of {cell} is not possible. Give a decimal from 0 to 1, such as 0.001."
        )
    return cost


def _instrument(cell: str, where: str) -> str:
    """A future that was taken for a fund would be paid for, and miss the interest on its price."""
    if name_key(cell) in (FUTURE, f"{FUTURE}s"):
        return FUTURE
    if "fut" in name_key(cell) or difflib.get_close_matches(name_key(cell), [FUTURE], cutoff=0.75):
        raise InputError(
            f"{where}: the instrument is '{cell}'. Write `{FUTURE}` for a future, or another word."
        )
    return cell


def _split(cell: str, where: str) -> str:
    """In the form that a Universe reads."""
    parts = _PART.findall(cell)
    shares = {code.upper(): float(size.replace(",", ".") + "e-2" * bool(sign)) for code, size, sign in parts}
    if _PART.sub("", cell) or len(shares) < len(parts) or sum(shares.values()) > 1 + 1e-9:
        raise InputError(
            f"{where}: the `{SPLIT}` is '{cell}'. Write each currency once with its share, as in "
            "'EUR 25% JPY 10%'. The shares may add up to 100% at most."
        )
    return " ".join(f"{code} {share!r}" for code, share in shares.items() if share)
