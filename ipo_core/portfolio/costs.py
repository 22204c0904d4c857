"""Costs: the experiment's keys, and the one definition that the ledger and the optimiser share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, NamedTuple, TypeVar

import numpy as np
from pydantic import AfterValidator

from ipo_core.arrays import Bools, Floats
from ipo_core.errors import InputError, LedgerError, Note, within
from ipo_core.market.universe import Universe
from ipo_core.portfolio.by_name import by_name
from ipo_core.settings import NonNegative, Settings, Share
from ipo_core.solvers.linear import Linear


def _plausible(rate: float) -> float:
    if rate >= 0.25:
        raise ValueError(
            f"{rate:g} means {rate:.0%} of the amount. Give a decimal: 5 basis points are 0.0005"
        )
    return rate


Rate = Annotated[NonNegative, AfterValidator(_plausible)]
_Amounts = TypeVar("_Amounts", Floats, Linear)
_Wealth = TypeVar("_Wealth", Floats, float)


class Costs(Settings):
    """Decimals. A table by name may hold the key `default` for the rest."""

    asset: Rate | dict[str, Rate] = 0.0
    """On each asset's value traded; by asset, class or tag. An asset's own `cost` overrides it."""
    spot: Rate | dict[str, Rate] = 0.0
    """On the net amount of each foreign currency bought or sold; by currency."""
    forward_spread: Rate | dict[str, Rate] = 0.0
    """On a forward's size, at every roll; by pair."""
    forward_fixed: Rate | dict[str, Rate] = 0.0
    """On wealth, for each open forward, at every roll; by pair."""
    margin: Share = 0.0
    """The share of the forwards' sizes to be held in base cash, without its interest."""


class Paid(NamedTuple):
    """The costs of one trade, in the units of the amounts traded."""

    asset: float
    spot: float
    forward_spread: float
    forward_fixed: float


class Charges(NamedTuple):
    """The costs of a trade by item: the fields of `Paid`, by asset, by currency, by pair and by pair."""

    asset: Floats
    spot: Floats
    forward_spread: Floats
    forward_fixed: Floats

    @property
    def total(self) -> Floats:
        """Arrays may have a first axis for the nodes of a tree, which stays."""
        return np.add.reduce(np.concatenate(self, axis=-1), axis=-1)

    @property
    def paid(self) -> Paid:
        return Paid(*[sum(charge.tolist(), 0.0) for charge in self])


@dataclass(frozen=True, eq=False)
class CostRates:
    """Costs as arrays over a universe's assets, currencies (0 for the base) and pairs."""

    universe: Universe
    asset: Floats
    spot: Floats
    forward_spread: Floats
    forward_fixed: Floats
    margin: float
    notes: tuple[Note, ...] = ()

    def charges(
        self, assets: _Amounts, currencies: _Amounts, forwards: _Amounts, opened: _Amounts
    ) -> tuple[_Amounts, ...]:
        """Each kind's cost by item, from the absolute amounts traded and wealth for each open forward."""
        return (
            assets * self.asset,
            currencies * self.spot,
            forwards * self.forward_spread,
            opened * self.forward_fixed,
        )

    def on_trade(self, assets: Floats, cash: Floats, forwards: Floats, wealth: Floats | float) -> Charges:
        """The costs of changing assets and cash by these amounts and opening (maturities, pairs) forwards.

        Every argument may have a first axis for the nodes of a tree.
        """
        currencies = assets @ self.universe.membership.T + cash
        sizes, opened = np.add.reduce(np.abs(forwards), -2), np.add.reduce(forwards != 0, -2) * wealth
        return Charges(*self.charges(np.abs(assets), np.abs(currencies), sizes, opened))

    @cached_property
    def margin_only(self) -> "CostRates":
        rates = self.asset, self.spot, self.forward_spread, self.forward_fixed
        asset, spot, spread, fixed = map(np.zeros_like, rates)
        return CostRates(self.universe, asset, spot, spread, fixed, self.margin)

    def rolled(self, times: int) -> "CostRates":
        """As a model sees them when its forwards are rolled so many times before its next decision."""
        if times and times not in self._rolled:
            spread, fixed = (1 + times) * self.forward_spread, (1 + times) * self.forward_fixed
            self._rolled[times] = replace(self, forward_spread=spread, forward_fixed=fixed)
        return self._rolled.get(times, self)

    @cached_property
    def _rolled(self) -> dict[int, "CostRates"]:
        return {}

    def forgone(self, base_interest: float) -> float:
        """The interest that margin loses for each unit of open forwards."""
        return float(forgone_interest(self.margin, base_interest)) if self.margin else 0.0


def forgone_interest(margin: Floats | float, base_interest: Floats | float) -> Floats:
    """Margin earns no interest, and is not spared a negative rate either."""
    return np.asarray(margin * np.maximum(base_interest, 0.0))


def after_costs(before: _Wealth, charges_at: Callable[[_Wealth], Charges]) -> tuple[_Wealth, Charges]:
    """Solves W + costs(W) = `before`: weights are shares of the wealth W that their own costs leave.

    The costs are piecewise linear in W with a slope far below 1, so a few secant steps end exactly.
    """
    wealth: Any = before
    tolerance, slope, last = 1e-15 * np.maximum.reduce(before, axis=None), 0.0, None
    for _ in range(500):
        charges = charges_at(wealth)
        total = charges.total
        miss = before - total - wealth
        if np.maximum.reduce(abs(miss), axis=None) <= tolerance:
            return wealth, charges
        if last:
            step = wealth - last[0]
            slope = (total - last[1]) * step / (step * step + 1e-300)
        last, wealth = (wealth, total), wealth + miss / (1 + slope * (abs(slope) < 0.9))
    raise LedgerError("the costs of the trade exceed what the portfolio is worth.")


def cost_rates(costs: Costs, universe: Universe) -> CostRates:
    notes: list[Note] = []
    pairs = universe.pairs

    def spread(
        key: str, names: tuple[str, ...], find: Callable[[str], Bools], exempt: Bools | None = None
    ) -> Floats:
        given = getattr(costs, key)
        if not isinstance(given, Mapping):
            return np.full(len(names), given)
        with within(key):
            rates = by_name(given, names, find, "costs")
        unnamed = np.isnan(rates) if exempt is None else np.isnan(rates) & ~exempt
        if unnamed.any():
            listed = ", ".join(np.array(names)[unnamed][:8])
            notes.append(Note("no_cost", f"costs.{key} has no `default`, so these are free: {listed}."))
        return np.nan_to_num(rates)

    def one_pair(name: str) -> Bools:
        return np.arange(len(pairs)) == pairs.find(name)[0]

    def one_currency(name: str) -> Bools:
        if universe.currency_index(name) == 0:
            raise InputError(f"{name} is the base, which bears no spot cost. Name the foreign currencies.")
        return np.array(universe.currencies) == name.upper()

    has_own, is_base = ~np.isnan(universe.own_cost), np.arange(len(universe.currencies)) == 0
    return CostRates(
        universe,
        asset=np.where(has_own, universe.own_cost, spread("asset", universe.assets, universe.group, has_own)),
        spot=np.where(is_base, 0.0, spread("spot", universe.currencies, one_currency, is_base)),
        forward_spread=spread("forward_spread", pairs.names, one_pair),
        forward_fixed=spread("forward_fixed", pairs.names, one_pair),
        margin=costs.margin,
        notes=tuple(notes),
    )
