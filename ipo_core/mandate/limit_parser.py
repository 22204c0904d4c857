"""The `limits` language. It is parsed, never evaluated."""

import re
from itertools import pairwise
from typing import NamedTuple

from ipo_core.errors import InputError, nearest

MAX_LENGTH = 20_000
MAX_NESTING = 20

_SPELLINGS = {"≤": "<=", "≥": ">=", "=": "==", "−": "-"}  # noqa: RUF001
_FUNCTIONS = ("exposure", "cash", "hedge_ratio", "weighted", "active")


def token_pattern(more_signs: str = "") -> re.Pattern[str]:
    word = rf"""[^\s+\-−*<>=≤≥()"'`%{more_signs}]"""  # noqa: RUF001
    return re.compile(
        rf"""\s*(?:
          (?P<number>(?>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?))(?!{word})(?P<percent>\s*%)?
        | (?:(?P<column>{word}+):)?(?P<quoted>"[^"]*"|'[^']*'|`[^`]*`)
        | (?P<word>{word}+)
        | (?P<sign><=|>=|==|\S)
        )""",
        re.VERBOSE,
    )


class Term(NamedTuple):
    name: str
    column: str | None = None
    function: str | None = None
    active: bool = False
    """Less the benchmark's."""


# Coefficients by term, the constant under None.
Sum = dict[Term | None, float]


class _Token(NamedTuple):
    kind: str
    text: str
    at: int
    column: str | None = None


class Parser:
    pattern, noun, a_range = token_pattern(), "limit", "0.25 <= bond <= 0.35"

    def __init__(self, text: str) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(
                f"a {self.noun} may have {MAX_LENGTH:,} characters. Tag the assets and name the tag."
            )
        self.text, self.next = text.strip(), 0
        self.tokens = [*map(self._token, self.pattern.finditer(self.text)), _Token("end", "", len(self.text))]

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
            raise self.fail(f"Write a range as {self.a_range}.")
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
                raise self.fail(f"A {self.noun} is linear: multiply a term by a number only.")
            left = _add({}, right, left[None])
        return left

    def _a_term_follows(self) -> bool:
        token = self.tokens[self.next]
        return token.kind in ("word", "quoted") or token[:2] == ("sign", "(")

    def _bracketed(self, depth: int) -> Sum:
        if depth >= MAX_NESTING:
            raise self.fail(f"Use at most {MAX_NESTING} levels of brackets.")
        inner = self.sum(depth + 1)
        if not self.take(")"):
            raise self.fail("Close the bracket.")
        return inner

    def factor(self, depth: int) -> Sum:
        if self.take("("):
            return self._bracketed(depth)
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
        return self.call(token.text, depth)

    def call(self, function: str, depth: int) -> Sum:
        """What follows a function's name and its opening bracket."""
        if function.casefold() not in _FUNCTIONS:
            raise self.fail(f"'{function[:40]}' is not a function. {nearest(function, _FUNCTIONS)}")
        if function.casefold() == "active":
            inner = self._bracketed(depth)
            if any(not term or term.active or term.function == "hedge_ratio" for term in inner):
                raise self.fail(
                    "Put assets, classes, tags, exposure(), cash() or weighted() inside active()."
                )
            return {term._replace(active=True): factor for term, factor in inner.items() if term}
        argument = self.tokens[self.next]
        self.next += argument.kind in ("word", "quoted")
        if argument.kind not in ("word", "quoted") or not self.take(")"):
            if function.casefold() == "weighted":
                raise self.fail("Name a column of assets.csv, as in weighted(duration).")
            raise self.fail(f"Write {function}(EUR) or {function}(foreign).")
        return {Term(argument.text, function=function.casefold()): 1.0}


def _add(total: Sum, other: Sum, factor: float) -> Sum:
    for term, coefficient in other.items():
        total[term] = total.get(term, 0.0) + factor * coefficient
    return total


def well_formed(text: str) -> str:
    """`text`, or InputError if it is not a limit in any market."""
    Parser(text).comparisons()
    return text
