"""A limit's terms, found in a universe."""

from dataclasses import dataclass, replace

import numpy as np

from ipo_core.arrays import Bools, Floats
from ipo_core.errors import InputError, Note, nearest, some
from ipo_core.importer.tables.numbers import is_missing, number
from ipo_core.ledger.weights import Weights
from ipo_core.mandate.limit_parser import Parser, Term
from ipo_core.market.universe import Universe


@dataclass(frozen=True, eq=False)
class Limit:
    """lower <= assets @ asset weights + exposures @ exposures + cash @ cash weights <= upper, by row."""

    text: str
    assets: Floats
    exposures: Floats
    cash: Floats
    lower: Floats
    upper: Floats
    active: Floats | None = None
    """The coefficients, side by side, of the terms that are measured from the benchmark's weights."""
    blanks: tuple[Note, ...] = ()
    turned: Bools | bool = False
    """The rows whose terms all stood right of the sign, as in `40% <= equity`, and so were negated."""
    shift: Floats | float = 0.0
    """The benchmark's part, once it is in the bounds."""

    def as_written(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """The rows' values, lower bounds and upper bounds, in the terms of the text."""
        values, lower, upper = (each - self.shift for each in (values, self.lower, self.upper))
        turned = np.where(self.turned, 0.0 - np.array([values, upper, lower]), [values, lower, upper])
        return turned[0], turned[1], turned[2]

    def against(self, benchmark: Weights, universe: Universe) -> "Limit":
        """The same with the benchmark's part moved to the bounds."""
        if self.active is None:
            return self
        shift = (self.active @ np.r_[benchmark.assets, benchmark.exposure(universe), benchmark.cash]).round(
            13
        )
        return replace(self, lower=self.lower + shift, upper=self.upper + shift, active=None, shift=shift)

    def check_ceiling(self) -> None:
        """Without leverage, a ceiling above all that the book could hold is a 5 that was meant as 5%."""
        most = np.hstack([self.assets, self.cash]).max(axis=1)
        if (~self.exposures.any(axis=1) & np.isfinite(self.upper) & (self.upper > np.maximum(most, 1))).any():
            raise InputError(
                f"'{self.text}' has a ceiling above all of wealth, and would limit nothing. If it is a "
                "percentage, add %."
            )


def read_limit(text: str, universe: Universe) -> Limit:
    parser = Parser(text)
    for token in parser.tokens:
        if token.kind == "number" and token.text in universe.assets:
            raise InputError(f"{token.text} is both a number and an asset. Put quotes around the asset.")
    rows, lower, upper, active, turned, blanks = [], [], [], [], [], list[Note]()
    for terms, sign in parser.comparisons():
        bound = -terms.pop(None, 0.0)
        if not sum(map(abs, terms.values())) + abs(bound) < 1e9:
            raise InputError(f"'{text}' holds a number that is too large. Use shares of wealth.")
        parts = {
            term: factor * _coefficients(term, universe, blanks) for term, factor in terms.items() if term
        }
        row = sum(parts.values(), np.zeros(1))
        size = sum(max(abs(terms[term]), np.abs(part).max()) for term, part in parts.items())
        active.append(sum((part for term, part in parts.items() if term.active), 0 * row))
        if ratio := next((term for term in terms if term and term.function == "hedge_ratio"), None):
            if len(terms) > 1:
                raise InputError(
                    f"'{text}' is not linear. Compare hedge_ratio({ratio.name}) with a number alone."
                )
            if abs(bound) > 5 * size:
                raise InputError(f"'{text}' asks for {abs(bound):g} times the assets. Write {abs(bound):g}%.")
            # Net sales / assets >= bound is linear once it is multiplied by the assets.
            row[: len(universe.assets)] -= bound * universe.membership[_currencies(ratio, universe)].sum(
                axis=0
            )
            bound = 0.0
        # With one currency nothing is foreign, and the limit is a sound one on a sum of zero.
        if not row.any() and not (len(universe.currencies) == 1 and any(map(_is_foreign, terms))):
            raise InputError(f"'{text}' limits nothing. Name an asset, a class, a tag or an exposure.")
        if abs(bound) > 5 * size:
            raise InputError(
                f"'{text}' allows {abs(bound):g} times wealth. For a percentage write {abs(bound):g}%."
            )
        rows.append(row)
        turned.append(all(factor < 0 for factor in terms.values()))
        lower.append(-np.inf if sign == "<=" else bound)
        upper.append(np.inf if sign == ">=" else bound)
    ends = np.cumsum([len(universe.assets), len(universe.currencies)])
    assets, exposures, cash = np.split(np.array(rows), ends, axis=1)
    relative = np.array(active) if np.any(active) else None
    bounds = np.array(lower), np.array(upper)
    return Limit(
        text, assets, exposures, cash, *bounds, relative, tuple(dict.fromkeys(blanks)), np.array(turned)
    )


def _is_foreign(term: Term | None) -> bool:
    return bool(term and term.function and term.name.casefold() == "foreign")


def _currencies(term: Term, universe: Universe) -> list[int]:
    return (
        list(range(1, len(universe.currencies)))
        if _is_foreign(term)
        else [universe.currency_index(term.name)]
    )


def _coefficients(term: Term, universe: Universe, blanks: list[Note]) -> Floats:
    """A term's coefficients on asset weights, then exposures, then cash."""
    assets, by_currency = np.zeros(len(universe.assets)), np.zeros((2, len(universe.currencies)))
    name = term.name.casefold()
    if term.function == "hedge_ratio":
        if 0 in (which := _currencies(term, universe)):
            raise InputError(f"{term.name} is the base, which is not hedged. Name a foreign currency.")
        # Net forward sales are assets and cash less the exposure.
        assets, by_currency[:, which] = universe.membership[which].sum(axis=0), [[-1], [1]]
    elif term.function == "weighted":
        assets = numeric_column(term.name, universe, blanks)
    elif term.function:
        by_currency[("exposure", "cash").index(term.function), _currencies(term, universe)] = 1
    elif term.column:
        assets[universe.group(term.name, term.column)] = 1
    elif name == "cash" and "asset" in universe.columns_with(name):
        raise InputError(
            f"'{term.name}' is both an asset and cash. Write asset:{term.name} or cash({universe.base})."
        )
    elif name == "cash" and not universe.columns_with(name):
        by_currency[1] = 1
    elif universe.names_currency(name):
        raise InputError(
            f"'{term.name}' alone could mean two things. Write exposure({term.name}) for the currency after "
            f"forwards, or currency:{term.name} for the assets priced in it."
        )
    else:
        assets[universe.group(term.name)] = 1
    return np.concatenate([assets, *by_currency])


def numeric_column(name: str, universe: Universe, blanks: list[Note]) -> Floats:
    """(assets,): a column of assets.csv. A class that has no values counts as 0, and goes into `blanks`."""
    column = next((key for key in universe.tags if key.casefold() == name.casefold()), None)
    if column is None:
        raise InputError(f"'{name}' is not a column of assets.csv. {nearest(name, universe.tags)}")
    values, empty = np.zeros(len(universe.assets)), []
    for at, (asset, cell) in enumerate(zip(universe.assets, universe.tags[column], strict=True)):
        if is_missing(cell):
            empty.append(asset)
            continue
        read = number(cell)
        # 1,234 could be either, but a point is taken as a decimal one.
        if read is None or ("," in cell and read.point is not None and read.comma is not None):
            raise InputError(
                f"the {column} of {asset} in assets.csv is '{cell}'. Write a number, such as 7.25."
            )
        values[at] = read.comma if read.point is None else read.point
    classes = dict(zip(universe.assets, universe.tags["class"], strict=True))
    filled = {classes[asset] for asset in classes.keys() - empty} - {""}
    if forgotten := [asset for asset in empty if classes[asset] in filled]:
        raise InputError(
            f"assets.csv gives no {column} for {some(forgotten)}, but does for others of the same class. "
            "Fill it in, with 0 if there is none."
        )
    if empty:
        blanks.append(
            Note("blank_as_zero", f"assets.csv gives no {column} for {some(empty)}, so it counts as 0.")
        )
    return values
