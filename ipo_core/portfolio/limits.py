"""The `limits` language. It is parsed, never evaluated."""

import re
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.errors import InputError, Note, nearest
from ipo_core.market.universe import Universe

MAX_LENGTH = 20_000
MAX_NESTING = 20

_WORD = r"""[^\s+\-−*<>=≤≥()"'`%]"""  # noqa: RUF001
_TOKEN = re.compile(
    rf"""\s*(?:
      (?P<number>(?>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?))(?!{_WORD})(?P<percent>\s*%)?
    | (?:(?P<column>{_WORD}+):)?(?P<quoted>"[^"]*"|'[^']*'|`[^`]*`)
    | (?P<word>{_WORD}+)
    | (?P<sign><=|>=|==|\S)
    )""",
    re.VERBOSE,
)
_SPELLINGS = {"≤": "<=", "≥": ">=", "=": "==", "−": "-"}  # noqa: RUF001
_FUNCTIONS = ("exposure", "cash", "hedge_ratio")


class Term(NamedTuple):
    name: str
    column: str | None = None
    function: str | None = None


# Coefficients by term, the constant under None.
Sum = dict[Term | None, float]


class _Token(NamedTuple):
    kind: str
    text: str
    at: int
    column: str | None = None


@dataclass(frozen=True, eq=False)
class Limit:
    """lower <= assets @ asset weights + exposures @ exposures + cash @ cash weights <= upper, by row."""

    text: str
    assets: Floats
    exposures: Floats
    cash: Floats
    lower: Floats
    upper: Floats

    @property
    def notes(self) -> tuple[Note, ...]:
        """Flags a ceiling above all that the book could hold, as when 5 is typed for 5%."""
        most = np.hstack([self.assets, self.cash]).max(axis=1)
        idle = ~self.exposures.any(axis=1) & np.isfinite(self.upper) & (self.upper > np.maximum(most, 1))
        message = f"'{self.text}' has a ceiling above all of wealth. If it is a percentage, add %."
        return (Note("idle_limit", message),) if idle.any() else ()


class _Parser:
    def __init__(self, text: str) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(f"a limit may have {MAX_LENGTH:,} characters. Tag the assets and name the tag.")
        self.text, self.next = text.strip(), 0
        self.tokens = [*map(self._token, _TOKEN.finditer(self.text)), _Token("end", "", len(self.text))]

    @staticmethod
    def _token(match: re.Match[str]) -> _Token:
        kind = next(name for name in ("number", "quoted", "word", "sign") if match[name] is not None)
        text = match[kind][1:-1] if kind == "quoted" else _SPELLINGS.get(match[kind], match[kind])
        return _Token(kind, text + "%" * bool(match["percent"]), match.start(kind), match["column"])

    def fail(self, remedy: str) -> InputError:
        token = self.tokens[self.next]
        place = "at its end" if token.kind == "end" else f"at '{token.text[:40]}' (character {token.at + 1})"
        return InputError(f"cannot read '{self.text[:200]}' {place}. {remedy}")

    def take(self, *signs: str) -> str | None:
        token = self.tokens[self.next]
        if token.kind != "sign" or token.text not in signs:
            return None
        self.next += 1
        return token.text

    def comparisons(self) -> list[tuple[Sum, str]]:
        """Each comparison as (left minus right, sign)."""
        sides, signs = [self.sum(0)], []
        while sign := self.take("<=", ">=", "=="):
            signs.append(sign)
            sides.append(self.sum(0))
        if not signs or self.tokens[self.next].kind != "end":
            raise self.fail("Compare with <=, >= or ==, and put quotes around a name with spaces or signs.")
        if len(signs) > 1 and signs not in (["<=", "<="], [">=", ">="]):
            raise self.fail("Write a range as 0.25 <= bond <= 0.35.")
        return [
            (_add(dict(left), right, -1), s) for (left, right), s in zip(pairwise(sides), signs, strict=True)
        ]

    def sum(self, depth: int) -> Sum:
        total: Sum = {}
        sign: str | None = self.take("+", "-") or "+"
        while sign:
            _add(total, self.product(depth), -1 if sign == "-" else 1)
            sign = self.take("+", "-")
        return total

    def product(self, depth: int) -> Sum:
        left = self.factor(depth)
        while self.take("*") or (set(left) == {None} and self._a_term_follows()):
            right = self.factor(depth)
            if set(left) != {None}:
                left, right = right, left
            if set(left) != {None}:
                raise self.fail("A limit is linear: multiply a term by a number only.")
            left = _add({}, right, left[None])
        return left

    def _a_term_follows(self) -> bool:
        token = self.tokens[self.next]
        return token.kind in ("word", "quoted") or token[:2] == ("sign", "(")

    def factor(self, depth: int) -> Sum:
        if self.take("("):
            if depth >= MAX_NESTING:
                raise self.fail(f"Use at most {MAX_NESTING} levels of brackets.")
            inner = self.sum(depth + 1)
            if not self.take(")"):
                raise self.fail("Close the bracket.")
            return inner
        token = self.tokens[self.next]
        if token.kind == "number":
            self.next += 1
            return {None: float(token.text[:-1]) / 100 if token.text.endswith("%") else float(token.text)}
        if token.kind not in ("word", "quoted"):
            raise self.fail("A name or a number belongs here.")
        if token.kind == "word" and re.fullmatch(r"[0-9]*,[0-9]+", token.text):
            raise self.fail("Write decimals with a point, as in 0.3.")
        self.next += 1
        if token.kind == "quoted" or not self.take("("):
            return {Term(token.text, token.column): 1.0}
        if token.text.casefold() not in _FUNCTIONS:
            raise self.fail(f"'{token.text[:40]}' is not a function. {nearest(token.text, _FUNCTIONS)}")
        argument = self.tokens[self.next]
        self.next += argument.kind in ("word", "quoted")
        if argument.kind not in ("word", "quoted") or not self.take(")"):
            raise self.fail(f"Write {token.text}(EUR) or {token.text}(foreign).")
        return {Term(argument.text, function=token.text.casefold()): 1.0}


def _add(total: Sum, other: Sum, factor: float) -> Sum:
    for term, coefficient in other.items():
        total[term] = total.get(term, 0.0) + factor * coefficient
    return total


def well_formed(text: str) -> str:
    """`text`, or InputError if it is not a limit in any market."""
    _Parser(text).comparisons()
    return text


def read_limit(text: str, universe: Universe) -> Limit:
    parser = _Parser(text)
    for token in parser.tokens:
        if token.kind == "number" and token.text in universe.assets:
            raise InputError(f"{token.text} is both a number and an asset. Put quotes around the asset.")
    rows, lower, upper = [], [], []
    for terms, sign in parser.comparisons():
        bound = -terms.pop(None, 0.0)
        size = sum(map(abs, terms.values()))
        if not size + abs(bound) < 1e9:
            raise InputError(f"'{text}' holds a number that is too large. Use shares of wealth.")
        row = sum(
            (factor * _coefficients(term, universe) for term, factor in terms.items() if term), np.zeros(1)
        )
        if ratio := next((term for term in terms if term and term.function == "hedge_ratio"), None):
            if len(terms) > 1:
                raise InputError(
                    f"'{text}' is not linear. Compare hedge_ratio({ratio.name}) with a number alone."
                )
            if abs(bound) > 5 * size:
                raise InputError(f"'{text}' asks for {abs(bound):g} times the assets. Write {abs(bound):g}%.")
            # Net sales / assets >= bound is linear once it is multiplied by the assets.
            row[: len(universe.assets)] -= bound * np.isin(universe.currency_of, _currencies(ratio, universe))
            bound = 0.0
        # With one currency nothing is foreign, and the limit is a sound one on a sum of zero.
        if not row.any() and not (len(universe.currencies) == 1 and any(map(_is_foreign, terms))):
            raise InputError(f"'{text}' limits nothing. Name an asset, a class, a tag or an exposure.")
        if abs(bound) > 5 * size:
            raise InputError(
                f"'{text}' allows {abs(bound):g} times wealth. For a percentage write {abs(bound):g}%."
            )
        rows.append(row)
        lower.append(-np.inf if sign == "<=" else bound)
        upper.append(np.inf if sign == ">=" else bound)
    ends = np.cumsum([len(universe.assets), len(universe.currencies)])
    assets, exposures, cash = np.split(np.array(rows), ends, axis=1)
    return Limit(text, assets, exposures, cash, np.array(lower), np.array(upper))


def _is_foreign(term: Term | None) -> bool:
    return bool(term and term.function and term.name.casefold() == "foreign")


def _currencies(term: Term, universe: Universe) -> list[int]:
    return (
        list(range(1, len(universe.currencies)))
        if _is_foreign(term)
        else [universe.currency_index(term.name)]
    )


def _coefficients(term: Term, universe: Universe) -> Floats:
    """A term's coefficients on asset weights, then exposures, then cash."""
    assets, by_currency = np.zeros(len(universe.assets)), np.zeros((2, len(universe.currencies)))
    name = term.name.casefold()
    if term.function == "hedge_ratio":
        if 0 in (which := _currencies(term, universe)):
            raise InputError(f"{term.name} is the base, which is not hedged. Name a foreign currency.")
        # Net forward sales are assets and cash less the exposure.
        assets[np.isin(universe.currency_of, which)], by_currency[:, which] = 1, [[-1], [1]]
    elif term.function:
        by_currency[_FUNCTIONS.index(term.function), _currencies(term, universe)] = 1
    elif name == "cash" and not term.column and name in universe.places:
        raise InputError(
            f"'{term.name}' is both an asset and cash. Write asset:{term.name} or cash({universe.base})."
        )
    elif (
        term.column
        or name not in ("cash", *map(str.casefold, universe.currencies))
        or _is_label(name, universe)
    ):
        assets[universe.group(term.name, term.column)] = 1
    elif name == "cash":
        by_currency[1] = 1
    else:
        raise InputError(
            f"'{term.name}' alone could mean two things. Write exposure({term.name}) for the currency after "
            f"forwards, or currency:{term.name} for the assets priced in it."
        )
    return np.concatenate([assets, *by_currency])


def _is_label(name: str, universe: Universe) -> bool:
    return any(name in map(str.casefold, values) for values in (universe.assets, *universe.tags.values()))
