"""The language of views, such as `mean(US_EQ) - mean(DE_EQ) >= 2%`. It is parsed, never evaluated."""

from functools import lru_cache
from typing import Literal, NamedTuple, cast, get_args

import numpy as np

from ipo_core.arrays import Floats, Ints
from ipo_core.errors import InputError, nearest
from ipo_core.mandate.limit_parser import Parser, Sum, Term, token_pattern
from ipo_core.market.universe import Universe

Function = Literal["mean", "volatility", "correlation", "probability"]
Mix = tuple[tuple[Term, float], ...]
"""Series or groups, with their coefficients."""

_SIDES = {">=": 1, "==": 0, "<=": -1}


class Statistic(NamedTuple):
    function: Function
    mixes: tuple[Mix, ...]
    """One, or the two of a correlation."""
    level: float = 0.0
    """A probability is that of the mix returning this or less."""


class Comparison(NamedTuple):
    """sum(coefficient x statistic) against `value`. The positive coefficients sum to 1."""

    terms: tuple[tuple[Statistic, float], ...]
    side: int
    """1 for at least, 0 for equal, and -1 for at most."""
    value: float

    @property
    def function(self) -> Function:
        return self.terms[0][0].function


class _ViewParser(Parser):
    pattern, noun, a_range = token_pattern(","), "view", "4% <= mean(US_EQ) <= 6%"

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self.statistics: dict[Term, Statistic] = {}

    def _mix(self, total: Sum) -> Mix:
        mix = tuple((term, factor) for term, factor in total.items() if term and factor)
        if not mix or total.get(None) or any(term.function for term, _ in mix):
            raise self.fail(
                "Put assets, classes, tags or currencies inside the brackets, without a constant."
            )
        return mix

    def _event(self, depth: int) -> Statistic:
        returns, sign, level = self._mix(self.sum(depth)), self.take("<=", "<", ">=", ">"), self.sum(depth)
        if sign is None or set(level) != {None}:
            raise self.fail("Write an event as probability(US_EQ <= -10%).")
        turn = 1 if sign.startswith("<") else -1
        below = tuple((term, turn * factor) for term, factor in returns)
        # The next number down makes the inequality strict.
        edge = turn * level[None] if sign.endswith("=") else float(np.nextafter(turn * level[None], -np.inf))
        return Statistic("probability", (below,), edge)

    def call(self, function: str, depth: int) -> Sum:
        name = cast(Function, function.casefold())
        if name not in get_args(Function):
            raise self.fail(f"'{function[:40]}' is not a function. {nearest(function, get_args(Function))}")
        if depth > 10:
            raise self.fail("Use fewer levels of brackets.")
        if name == "probability":
            statistic = self._event(depth + 1)
        else:
            mixes = [self._mix(self.sum(depth + 1))]
            if name == "correlation":
                if not self.take(","):
                    raise self.fail("Name two series, as in correlation(US_EQ, US_BOND).")
                mixes.append(self._mix(self.sum(depth + 1)))
            statistic = Statistic(name, tuple(mixes))
        if not self.take(")"):
            raise self.fail("Close the bracket.")
        term = Term(repr(statistic), function=name)
        self.statistics[term] = statistic
        return {term: 1.0}

    def comparison(self, total: Sum, sign: str) -> Comparison:
        terms = [(term, factor) for term, factor in total.items() if term and factor]
        functions = {term.function for term, _ in terms}
        if len(functions) != 1 or None in functions:
            raise self.fail("Compare means, or probabilities, or one volatility or correlation.")
        if len(terms) > 1 and functions & {"volatility", "correlation"}:
            raise self.fail("Compare one volatility or correlation with a number.")
        turn = 1 if terms[0][1] > 0 else -1
        scale = turn * sum(max(turn * factor, 0.0) for _, factor in terms)
        scaled = tuple((self.statistics[term], factor / scale) for term, factor in terms)
        found = Comparison(scaled, turn * _SIDES[sign], -total.get(None, 0.0) / scale)
        least = 0.0 if found.function in ("volatility", "probability") and len(terms) == 1 else -1.0
        most = 1.0 if found.function in ("correlation", "probability") else 3.0
        if not least <= found.value <= most:
            raise InputError(
                f"'{self.text[:200]}' asks for a {found.function} of {found.value:g}, which is "
                f"{found.value:.0%}. Give {least:g} to {most:g}, and write 5% as 0.05 or with its sign."
            )
        return found


@lru_cache(maxsize=256)
def comparisons(text: str) -> tuple[Comparison, ...]:
    """One, or the two of a range. InputError if `text` is not a view in any market."""
    parser = _ViewParser(text)
    return tuple(parser.comparison(total, sign) for total, sign in parser.comparisons())


def well_formed(text: str) -> str:
    comparisons(text)
    return text


def mixes_in(text: str) -> list[Mix]:
    return [mix for each in comparisons(text) for statistic, _ in each.terms for mix in statistic.mixes]


def mix_weights(mix: Mix, universe: Universe, described: Ints) -> Floats | None:
    """Over the `described` variables, of which a group takes equal weights. None if a name has none there."""
    members = [universe.series(term.name, term.column)[described] for term, _ in mix]
    if not all(each.any() for each in members):
        return None
    return np.sum(
        [factor * each / each.sum() for (_, factor), each in zip(mix, members, strict=True)], axis=0
    )
