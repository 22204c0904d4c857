"""Costs: the experiment's keys, and the one definition that the ledger and the optimiser share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, NamedTuple, TypeVar

import numpy as np
from pydantic import AfterValidator, Field

from ipo_core.arrays import Bools, Floats
from ipo_core.errors import InputError, LedgerError, Note, within
from ipo_core.instruments.instrument import UNCHANGED
from ipo_core.instruments.option_weights import OptionWeights
from ipo_core.ledger.holding_costs import HoldingRates
from ipo_core.ledger.impact import impact_shape
from ipo_core.market.by_name import by_name
from ipo_core.market.universe import Universe
from ipo_core.pathwise import PerPath, any_path, at_least, total
from ipo_core.settings import NonNegative, Settings, Share
from ipo_core.solvers.linear import Linear


def _plausible(rate: float) -> float:
    if rate >= 0.25:
        raise ValueError(
            f"{rate:g} means {rate:.0%} of the amount. Give a decimal: 5 basis points are 0.0005"
        )
    return rate


def _in_volatility(spread: float) -> float:
    if spread >= 0.05:
        raise ValueError(
            f"{spread:g} means {100 * spread:g} volatility points. Give a decimal: 0.15 points are 0.0015"
        )
    return spread


Rate = Annotated[NonNegative, AfterValidator(_plausible)]
_OptionSpread = Annotated[NonNegative, AfterValidator(_in_volatility)]
_Factor = Annotated[NonNegative, Field(le=100)]
_Fee = Annotated[NonNegative, Field(lt=1)]
_Amounts = TypeVar("_Amounts", Floats, Linear)


class Costs(Settings):
    """Decimals. A table by name may hold the key `default` for the rest."""

    asset: Rate | dict[str, Rate] = 0.0
    """The rate on each asset's value traded. An asset's own `cost` in assets.csv overrides it."""
    spot: Rate | dict[str, Rate] = 0.0
    """The rate on the net amount of each foreign currency bought or sold. A table is by currency."""
    forward_spread: Rate | dict[str, Rate] = 0.0
    """The rate on each new forward's size, at every roll. A table is by pair."""
    forward_fixed: Rate | dict[str, Rate] = 0.0
    """A share of wealth that is paid for each new forward, at every roll. A table is by pair."""
    margin: Share = 0.0
    """Not a charge: this share of the sizes of forwards, futures and sold options is held in base cash, and
    earns no interest."""
    option_spread: _OptionSpread | dict[str, _OptionSpread] = 0.0
    """Half the spread in volatility, as a decimal. Each new option pays that times its vega. A table is by
    currency."""
    asset_buy: Rate | dict[str, Rate] | None = None
    """The rate on purchases, in place of `asset` and of an asset's own `cost`. Assets that a table does not
    name keep those."""
    asset_sell: Rate | dict[str, Rate] | None = None
    """The same for sales."""
    ticket: NonNegative | dict[str, NonNegative] = 0.0
    """An amount of the base, not a rate, that is paid for each asset traded."""
    impact: _Factor | dict[str, _Factor] = 0.0
    """The factor of the square-root law of market impact, usually near 1. It needs traded_values.csv."""
    holding: Rate | dict[str, Rate] = 0.0
    """The rate a year on the value of long positions, but for futures."""
    borrow: _Fee | dict[str, _Fee] = 0.0
    """The same for short positions."""
    roll: Rate | dict[str, Rate] = 0.0
    """The rate a year on the notional of futures, long or short. It stands for the cost of rolling them."""
    funding_spread: Rate = 0.0
    """The rate a year on borrowed cash, on top of the base's short rate."""


class Paid(NamedTuple):
    """The costs of one trade, in the units of the amounts traded."""

    asset: float
    spot: float
    forward_spread: float
    forward_fixed: float
    ticket: float
    impact: float
    option_spread: float


class Charges(NamedTuple):
    """The costs of a trade by item: the fields of `Paid`."""

    asset: Floats
    spot: Floats
    """By currency."""
    forward_spread: Floats
    """By pair, as is `forward_fixed`."""
    forward_fixed: Floats
    ticket: Floats
    """By asset, as is `impact`. Either is empty if there is no such cost."""
    impact: Floats
    option_spread: Floats
    """By currency, or empty without new options."""

    @property
    def by_asset(self) -> Floats:
        return sum((part for part in (self.ticket, self.impact) if part.size), self.asset)

    @property
    def total(self) -> PerPath:
        if self.asset.ndim == 1:
            return total(np.concatenate(self))
        return sum(total(part) for part in self if part.size)

    @property
    def paid(self) -> Paid:
        return Paid(*map(total, self))


@dataclass(frozen=True, eq=False)
class CostRates:
    """Costs as arrays over a universe's assets, currencies (0 for the base) and pairs."""

    universe: Universe
    asset: Floats
    """The mean of the buying and the selling rate."""
    spot: Floats
    forward_spread: Floats
    forward_fixed: Floats
    margin: float
    notes: tuple[Note, ...] = ()
    asset_skew: Floats | None = None
    """What buying costs more than `asset`, and selling less."""
    holding: HoldingRates | None = None
    ticket: Floats | None = None
    """(assets,): a share of wealth. It depends on the book's size, so `SizeCosts` sets it, and `impact`."""
    impact: Floats | None = None
    """(assets,): k in `ledger.impact`."""
    option_spread: Floats | None = None
    """(currencies,)"""

    def on_options(self, options: OptionWeights) -> Floats:
        """(..., items): the spread on a size of 1."""
        return options.greeks.vega * (
            0.0 if self.option_spread is None else self.option_spread[options.currencies]
        )

    def charges(
        self, change: _Amounts, assets: _Amounts, currencies: _Amounts, forwards: _Amounts, opened: _Amounts
    ) -> tuple[_Amounts, ...]:
        """The first four kinds' costs by item.

        From the signed `change` in each asset, the absolute amounts traded, and wealth for each new forward.
        """
        on_assets = assets * self.asset
        return (
            on_assets if self.asset_skew is None else on_assets + change * self.asset_skew,
            currencies * self.spot,
            forwards * self.forward_spread,
            opened * self.forward_fixed,
        )

    def by_size(self, change: Floats, before: PerPath, traded: Bools | None = None) -> tuple[Floats, Floats]:
        """The tickets and the impact of changing assets by these amounts, in a book worth `before`."""
        ticket = impact = change[..., :0]
        if self.ticket is not None:
            ticket = (
                before * self.ticket * (np.abs(change) > UNCHANGED * before if traded is None else traded)
            )
        if self.impact is not None:
            impact = before * self.impact * impact_shape(np.abs(change) / before)
        return ticket, impact

    def on_trade(
        self,
        assets: Floats,
        cash: Floats,
        forwards: Floats,
        wealth: PerPath,
        before: PerPath = 1.0,
        traded: Bools | None = None,
        options: OptionWeights | None = None,
    ) -> Charges:
        """The costs of these changes in assets and cash, and of (maturities, ..., pairs) forwards."""
        currencies = assets @ self.universe.paid_in.T + cash
        sizes = np.add.reduce(np.abs(forwards))
        opened = np.add.reduce(forwards != 0) * wealth if self._has_fixed_costs else sizes
        in_proportion = self.charges(assets, np.abs(assets), np.abs(currencies), sizes, opened)
        spreads = assets[..., :0]
        if options:
            spreads = (np.abs(options.sizes) * self.on_options(options)) @ options.by_currency(self.universe)
        return Charges._make((*in_proportion, *self.by_size(assets, before, traded), spreads))

    @cached_property
    def _has_fixed_costs(self) -> bool:
        return bool(self.forward_fixed.any())

    @cached_property
    def margin_only(self) -> "CostRates":
        rates = self.asset, self.spot, self.forward_spread, self.forward_fixed
        asset, spot, spread, fixed = map(np.zeros_like, rates)
        return CostRates(self.universe, asset, spot, spread, fixed, self.margin)

    def for_pairs_of(self, universe: Universe) -> "CostRates":
        """For the same universe, which may have no crosses."""
        spread, fixed = (rates[: len(universe.pairs)] for rates in (self.forward_spread, self.forward_fixed))
        return replace(self, universe=universe, forward_spread=spread, forward_fixed=fixed)

    def rolled(self, times: int) -> "CostRates":
        """As a model sees them when its forwards are rolled so many times before its next decision."""
        if times and times not in self._rolled:
            spread, fixed = (1 + times) * self.forward_spread, (1 + times) * self.forward_fixed
            self._rolled[times] = replace(self, forward_spread=spread, forward_fixed=fixed)
        return self._rolled.get(times, self)

    @cached_property
    def _rolled(self) -> dict[int, "CostRates"]:
        return {}

    def forgone(self, base_interest: PerPath) -> PerPath:
        """The interest that margin loses for each unit that it is held on."""
        return forgone_interest(self.margin, base_interest) if self.margin else 0.0


def forgone_interest(margin: PerPath, base_interest: PerPath) -> PerPath:
    """Margin earns no interest, and is not spared a negative rate either."""
    return margin * at_least(base_interest, 0.0)


def after_costs(before: PerPath, charges_at: Callable[[PerPath], Charges]) -> tuple[PerPath, Charges]:
    """Solves W + costs(W) = `before`: weights are shares of the wealth W that their own costs leave.

    The costs are piecewise linear in W with a slope far below 1, so a few secant steps end exactly.
    """
    wealth, tolerance, slope, last = before, 1e-15 * at_least(abs(before), 1e-3), 0.0, None
    for _ in range(500):
        charges = charges_at(wealth)
        costs = charges.total
        miss = before - costs - wealth
        if not any_path(np.logical_not(abs(miss) <= tolerance)):
            return wealth, charges
        if last:
            step = wealth - last[0]
            slope = (costs - last[1]) * step / (step * step + 1e-300)
        last, wealth = (wealth, costs), wealth + miss / (1 + slope * (abs(slope) < 0.9))
    raise LedgerError("the costs of the trade exceed what the portfolio is worth.")


def _table(costs: Costs, key: str, names: tuple[str, ...], find: Callable[[str], Bools]) -> Floats:
    """NaN where the key gives no rate."""
    given = getattr(costs, key)
    with within(key):
        is_table = isinstance(given, Mapping)
        return by_name(given, names, find, "costs") if is_table else np.full(len(names), given, dtype=float)


def by_asset(costs: Costs, key: str, universe: Universe, otherwise: Floats | float = 0.0) -> Floats:
    rates = _table(costs, key, universe.assets, universe.group)
    return np.where(np.isnan(rates), otherwise, rates)


def cost_rates(costs: Costs, universe: Universe) -> CostRates:
    """Without `ticket` and `impact`."""
    notes: list[Note] = []
    pairs = universe.pairs

    def spread(
        key: str, names: tuple[str, ...], find: Callable[[str], Bools], exempt: Bools | None = None
    ) -> Floats:
        rates = _table(costs, key, names, find)
        unnamed = np.isnan(rates) if exempt is None else np.isnan(rates) & ~exempt
        if unnamed.any():
            listed = ", ".join(np.array(names)[unnamed][:8])
            notes.append(Note("no_cost", f"costs.{key} has no `default`, so these are free: {listed}."))
        return np.nan_to_num(rates)

    def one_pair(name: str) -> Bools:
        return np.arange(len(pairs)) == pairs.find(name)[0]

    def one_currency(name: str) -> Bools:
        if universe.currency_index(name) == 0:
            raise InputError(f"{name} is the base, which bears no such cost. Name the foreign currencies.")
        return np.array(universe.currencies) == name.upper()

    has_own, is_base = ~np.isnan(universe.own_cost), np.arange(len(universe.currencies)) == 0
    asset = np.where(has_own, universe.own_cost, spread("asset", universe.assets, universe.group, has_own))
    buy, sell = (by_asset(costs, key, universe, asset) for key in ("asset_buy", "asset_sell"))
    holding, borrow, roll = (by_asset(costs, key, universe) for key in ("holding", "borrow", "roll"))
    fees = holding * universe.funded, borrow * universe.funded, roll * universe.futures
    return CostRates(
        universe,
        asset=(buy + sell) / 2,
        spot=np.where(is_base, 0.0, spread("spot", universe.currencies, one_currency, is_base)),
        forward_spread=spread("forward_spread", pairs.names, one_pair),
        forward_fixed=spread("forward_fixed", pairs.names, one_pair),
        margin=costs.margin,
        option_spread=spread("option_spread", universe.currencies, one_currency, is_base),
        notes=tuple(notes),
        asset_skew=(buy - sell) / 2 if (buy != sell).any() else None,
        holding=HoldingRates(*fees, costs.funding_spread) if np.any(fees) or costs.funding_spread else None,
    )
