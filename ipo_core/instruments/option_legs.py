"""The legs of an option programme: the user's keys, and their strikes on any date."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ipo_core.arrays import Bools, Floats, Ints
from ipo_core.errors import InputError, within
from ipo_core.instruments.option_weights import NewOptions
from ipo_core.instruments.options import Options
from ipo_core.instruments.state import MarketState
from ipo_core.market.universe import Universe
from ipo_core.market.volatility.black import black
from ipo_core.market.volatility.smile import Smile
from ipo_core.pathwise import on_some_path
from ipo_core.settings import Currency, Number, Settings, normalise_key

_ZERO_COST = "zero_cost"
_Ratio = Annotated[Number, Field(ge=-5, le=5)]


def _a_strike(given: Any) -> str:
    text = re.sub(r"[\s-]", "", str(given)).upper().replace("DELTA", "D").replace("ATMF", "100%")
    if normalise_key(given) == _ZERO_COST or text == "ATM":
        return _ZERO_COST if text != "ATM" else text
    if found := re.fullmatch(r"(\d+(?:\.\d+)?)([D%])", text):
        least, most = (1, 50) if found[2] == "D" else (50, 200)
        if least <= float(found[1]) <= most:
            return f"{float(found[1]):g}{found[2]}"
    raise ValueError(
        f"'{given}' is not a strike. Write ATM, a delta from 1D to 50D, a share of the forward rate from 50% "
        "to 200%, or zero_cost"
    )


class Leg(Settings):
    kind: Literal["put", "call"]
    """A put is the right to sell the foreign currency for the base, and a call to buy it."""
    currency: Currency | None = None
    """Default: every foreign currency."""
    strike: Annotated[str, BeforeValidator(_a_strike)]
    """`ATM`, a delta such as `25D` in the pair's convention, a share of the forward rate such as `95%`, or
    `zero_cost`: the strike at which the premiums of the currency's legs cancel."""
    ratio: _Ratio | tuple[_Ratio, _Ratio]
    """Its amount over the assets held in the currency. Negative is sold. A range such as `[0, 1]` lets
    `mean_risk` or `multistage` choose."""

    @model_validator(mode="after")
    def _least_first(self) -> Self:
        if self.bounds[0] > self.bounds[1]:
            raise ValueError("Give the least ratio first")
        return self

    @property
    def bounds(self) -> tuple[float, float]:
        return self.ratio if isinstance(self.ratio, tuple) else (self.ratio, self.ratio)

    @property
    def is_chosen(self) -> bool:
        return self.bounds[0] < self.bounds[1]


@dataclass(frozen=True, eq=False)
class Legs:
    """An item for each leg in each of its currencies. Arrays are (items,)."""

    names: tuple[str, ...]
    currencies: Ints
    signs: Floats
    deltas: Floats
    """The size of the delta, 0 at the money, and NaN for other strikes."""
    moneyness: Floats
    """ln(strike / forward) where it is stated, and else NaN."""
    least: Floats
    most: Floats

    @classmethod
    def of(cls, legs: Sequence[Leg], universe: Universe, allowed: Bools) -> Self | None:
        """For the (currencies,) that a strategy is `allowed`. None if that leaves no item."""
        items: dict[str, tuple[int, Leg]] = {}
        for number, leg in enumerate(legs):
            with within("legs", number):
                own = [universe.currency_index(leg.currency)] if leg.currency else range(len(allowed))
                for at in (at for at in own if at and allowed[at]):
                    name = f"{universe.currencies[at]} {leg.kind} {leg.strike}"
                    if items.setdefault(name, (at, leg))[1] is not leg:
                        raise InputError(f"{name} is given twice. Give each currency's leg once.")
                if leg.currency == universe.base:
                    raise InputError(f"{leg.currency} is the base. Name the foreign currency.")
        _check_zero_cost(list(items.values()), universe)
        own_legs = [leg for _, leg in items.values()]
        if not own_legs:
            return None
        return cls(
            tuple(items),
            np.array([at for at, _ in items.values()]),
            np.array([1.0 if leg.kind == "call" else -1.0 for leg in own_legs]),
            np.array([0.0 if leg.strike == "ATM" else _number(leg.strike, "D") for leg in own_legs]),
            np.log([_number(leg.strike, "%") for leg in own_legs]),
            *np.array([leg.bounds for leg in own_legs], dtype=float).T,
        )

    def offer(self, state: MarketState, due: float, due_to_roll: Bools) -> NewOptions | None:
        """At today's strikes, for the (..., currencies) that are `due_to_roll`. None if there are none."""
        if not (rolling := due_to_roll[..., self.currencies]).any():
            return None
        problems, moneyness = (
            [state.unpriced(at) for at in self.currencies.tolist()],
            np.zeros(len(self.names)),
        )
        if not all(problems):
            moneyness = self._moneyness(state, due)
        for at in np.flatnonzero(on_some_path(np.isnan(moneyness))):
            problems[at] = (
                problems[at] or f"no strike gives {self.names[at]}. Choose other strikes or ratios."
            )
        # A currency's legs are dealt together, or not at all.
        failed = dict(filter(lambda each: each[1], zip(self.currencies.tolist(), problems, strict=True)))
        problems = [failed.get(at, "") for at in self.currencies.tolist()]
        present_value, priced = state.present_value(due), np.array([not each for each in problems])
        strikes = (
            present_value[..., self.currencies] / present_value[..., :1] * np.exp(np.nan_to_num(moneyness))
        )
        units = self.contracts(
            strikes, rolling * priced / state.curve.spot[..., self.currencies], due, due - state.curve.time
        )
        ratios = np.clip(0.0, self.least, self.most)
        return NewOptions(
            (units,),
            units.greeks(state),
            0 * strikes,
            self.least,
            self.most,
            ratios,
            rolling,
            tuple(problems),
        )

    def contracts(self, strikes: Floats, amounts: Floats, due: float, life: float) -> Options:
        return Options(self.names, self.currencies, self.signs, strikes, amounts, due, life)

    def _moneyness(self, state: MarketState, due: float) -> Floats:
        """(..., items): ln(strike / forward), and NaN where there is none."""
        assert state.surface
        smile, direction = (
            state.smile(due).take(self.currencies - 1),
            state.surface.direction[self.currencies - 1],
        )
        by_delta = smile.at_delta((np.nan_to_num(self.deltas) * self.signs * direction)[:, None])[..., 0]
        moneyness = np.where(np.isnan(self.deltas), self.moneyness, direction * by_delta)
        if (solved := np.isnan(self.deltas) & np.isnan(self.moneyness)).any():
            moneyness = np.where(solved, self._at_zero_cost(smile, direction, moneyness), moneyness)
        return moneyness

    def _at_zero_cost(self, smile: Smile, direction: Floats, moneyness: Floats) -> Floats:
        """The moneyness at which each item would pay for the others of its currency."""
        others = (self.currencies[:, None] == self.currencies) & ~np.eye(len(self.names), dtype=bool)

        def price(moneyness: Floats) -> Floats:
            deviation = smile.deviation(direction[:, None] * moneyness)
            return black(self.signs[:, None], moneyness, deviation)

        premiums = np.nan_to_num(price(moneyness[..., None])[..., 0] * self.least) @ others
        with np.errstate(all="ignore"):
            wanted = (-premiums / self.least)[..., None]
        return smile.solved(lambda at: np.log(price(at) / wanted), np.zeros(wanted.shape))[..., 0]


def _number(strike: str, unit: str) -> float:
    return float(strike[:-1]) / 100 if strike.endswith(unit) else np.nan


def _check_zero_cost(items: list[tuple[int, Leg]], universe: Universe) -> None:
    for at, leg in items:
        others = [other for place, other in items if place == at and other is not leg]
        is_sound = (
            not any(each.is_chosen for each in (leg, *others))
            and all(other.strike != _ZERO_COST for other in others)
            and any(other.bounds[0] * leg.bounds[0] < 0 for other in others)
        )
        if leg.strike == _ZERO_COST and not is_sound:
            with within("legs"):
                raise InputError(
                    f"`zero_cost` solves one strike in {universe.currencies[at]}, so that a sold leg pays "
                    "for a bought one. Give that currency both, with fixed ratios and one such strike."
                )
