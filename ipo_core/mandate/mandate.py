"""The mandate: the experiment's keys, and the same resolved against a universe."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from ipo_core.arrays import Bools, Floats
from ipo_core.errors import InputError, within
from ipo_core.ledger.custody import Custody
from ipo_core.ledger.weights import Weights
from ipo_core.mandate.limit_parser import well_formed
from ipo_core.mandate.limits import Limit, read_limit
from ipo_core.mandate.risk_limits import RiskLimit
from ipo_core.market.by_name import by_name
from ipo_core.market.universe import Universe
from ipo_core.settings import Count, NonNegative, Number, Positive, Settings, Share, one_or_more
from ipo_core.solvers.program import BY_DEFAULT, ConstraintLabel

LARGEST_FORWARD = 20.0
"""In multiples of wealth. An indicator needs some bound on what it controls."""
LARGEST_WEIGHT = 5.0
"""The same for an asset, long or short, and for borrowed cash."""

Weight = Annotated[Number, Field(ge=-LARGEST_WEIGHT, le=LARGEST_WEIGHT)]
_Size = Annotated[NonNegative, Field(le=LARGEST_WEIGHT)]
_Floor = Annotated[Number, Field(ge=-1, le=1)]

Hedging = Literal[
    "hedge_only",
    "none",
    "current_value",
    "expected_value",
    "full",
    "no_short",
    "foreign_only",
    "unrestricted",
]


def _no_hedging(value: Any) -> Any:
    return "none" if value is None or value is False else value


def _tracking_limit(most: float) -> RiskLimit:
    return RiskLimit.model_construct(risk="variance", relative_to="benchmark", max_annual_risk=most)


def _a_tracking_error(most: float) -> float:
    _tracking_limit(most).check()
    return most


class Mandate(Settings):
    """Every size is a share of wealth after trading."""

    hedging: Annotated[Hedging, BeforeValidator(_no_hedging)] = "hedge_only"
    """Which currency exposures forwards may create. Under `hedge_only`, each foreign currency is sold forward
    by between nothing and the assets held in it. `null` is the same as `none`."""
    pairs: Literal["base", "all"] | list[str] = "base"
    """Allow forwards against the `base` only, on `all` pairs, or on a list such as `[EURUSD, GBPJPY]`."""
    max_forward: Annotated[NonNegative, Field(le=LARGEST_FORWARD)] = 1.0
    """The largest size of one forward. It may be at most 20."""
    forward_bounds: dict[str, tuple[Number | None, Number | None]] = Field(default={})
    """The least and largest signed weight of single forwards, such as `EURUSD: [-0.2, 0]`. `null` leaves a
    side open."""
    max_overlay: NonNegative | None = None
    """The largest total overlay: half the sum, over all currencies, of the absolute net forwards."""
    max_forwards: Count | None = None
    """The most forwards open."""
    max_assets: Count | None = None
    """The most assets held. Cash is not counted."""
    max_assets_in: dict[str, Count] = Field(default={})
    """The most assets held by currency, class or tag, such as `{EUR: 3, bond: 2}`."""
    min_assets: Count | None = None
    """The fewest assets held. It needs `min_holding`, or any tiny weight would count."""
    min_holding: Share | None = None
    """The least weight of an asset that is held at all."""
    min_weight: _Floor | dict[str, _Floor] = 0.0
    """Each asset's least weight, or a table by asset, class, tag or currency. Below 0 it allows shorts."""
    max_weight: _Size | dict[str, _Size] = 1.0
    """Each asset's largest weight, or such a table. Above 1 it needs shorts or borrowing."""
    frozen: Annotated[list[str], BeforeValidator(one_or_more)] = Field(default=[])
    """Assets, classes or tags that no model or rule may trade. They drift, and count in every risk and
    limit."""
    max_gross: Annotated[NonNegative, Field(le=4 * LARGEST_WEIGHT)] | None = None
    """The largest sum of the assets' absolute weights."""
    max_borrowing: _Size = 0.0
    """The most base cash borrowed, for assets and for margin."""
    max_cash: Share = 0.0
    """The largest weight of cash, margin included. A margin with no room for cash is an error, since it would
    ban forwards silently."""
    max_turnover: NonNegative | None = None
    """The largest turnover of one trade: half the sum of absolute changes in the weights of assets and cash.
    The first purchase is exempt."""
    limits: Annotated[list[Annotated[str, AfterValidator(well_formed)]], BeforeValidator(one_or_more)] = (
        Field(default=[])
    )
    """Linear rules such as `bond >= 30%` or `exposure(foreign) <= 0.4`."""
    max_tracking_error: Annotated[Positive, AfterValidator(_a_tracking_error)] | None = None
    """The largest standard deviation of the return over the benchmark's, a year, whatever the model's
    `risk`."""
    risk_limits: list[RiskLimit] = Field(default=[])
    """Caps on risk, such as `{risk: cvar, relative_to: liabilities, max_risk: 4%}`."""

    def label(self, key: str, unit: Literal["share", "count", "risk", "fact"] = "share") -> ConstraintLabel:
        """A key as the user typed it."""
        value = getattr(self, key)
        shown = f"{value:.12g}" if isinstance(value, float) else str(value).replace("'", "")
        return ConstraintLabel(f"{key}: {shown}" + ("" if key in self.model_fields_set else BY_DEFAULT), unit)


@dataclass(frozen=True, eq=False)
class ResolvedMandate:
    """A mandate whose names have been found in a universe."""

    settings: Mandate
    universe: Universe
    allowed: Bools
    """(assets,): the strategy's part of the universe."""
    allowed_currencies: Bools
    """(currencies,): the base, and the currencies of the allowed assets. See also `with_currencies`."""
    listed: Bools
    """(pairs,): permitted by `pairs`."""
    limits: tuple[Limit, ...]
    forward_bounds: tuple[tuple[ConstraintLabel, int, float, float], ...]
    """(rule, pair, least, largest), in the pair's own direction."""
    asset_counts: tuple[tuple[ConstraintLabel, Bools, float, float], ...]
    """(rule, the assets counted, least, most)."""
    min_weights: Floats
    """(assets,), as is `max_weights`."""
    max_weights: Floats
    custody: Custody | None = None
    slack: Mapping[ConstraintLabel, float] = field(default_factory=dict)
    """How far rules are loosened on a date on which they cannot be met."""

    @cached_property
    def allows_shorts(self) -> bool:
        return bool((self.min_weights[self.allowed] < 0).any())

    @property
    def allows_leverage(self) -> bool:
        """The longs may be worth more than the book."""
        return self.allows_shorts or self.settings.max_borrowing > 0 or self.allows_futures

    @cached_property
    def trades_assets(self) -> bool:
        """The strategy has an asset that it may trade."""
        return not self.custody or (
            not self.custody.holds and bool((self.allowed & ~self.custody.frozen).any())
        )

    @property
    def may_borrow(self) -> bool:
        """By right, or because it has no choice today."""
        return self.settings.max_borrowing > 0 or self.settings.label("max_borrowing") in self.slack

    @cached_property
    def allows_futures(self) -> bool:
        return bool((self.allowed & self.universe.futures).any())

    @cached_property
    def risk_limits(self) -> dict[ConstraintLabel, RiskLimit]:
        settings = self.settings
        limits = {ConstraintLabel(limit.text, "risk"): limit for limit in settings.risk_limits}
        if most := settings.max_tracking_error:
            limits[settings.label("max_tracking_error", "risk")] = _tracking_limit(most)
        return limits

    @property
    def allowed_pairs(self) -> Bools:
        """(pairs,): both currencies belong to the strategy's part of the universe."""
        return (
            self.allowed_currencies[self.universe.pairs.bought]
            & self.allowed_currencies[self.universe.pairs.sold]
        )

    @property
    def usable(self) -> Bools:
        """(pairs,): a forward may be opened."""
        settings = self.settings
        banned = settings.hedging == "none" or 0 in (settings.max_forward, settings.max_forwards)
        return self.listed & self.allowed_pairs & (not banned)

    # Variants are kept, so that the rows built for one serve every date.
    def with_currencies(self, currencies: tuple[int, ...]) -> "ResolvedMandate":
        """For a date on which only these currencies can be held."""
        if currencies not in self._variants:
            allowed_currencies = np.isin(np.arange(len(self.allowed_currencies)), currencies)
            self._variants[currencies] = replace(self, allowed_currencies=allowed_currencies)
        return self._variants[currencies]

    def against(self, benchmark: Weights | None) -> "ResolvedMandate":
        """For a date on which `active` terms are measured from these weights."""
        if benchmark is None or all(limit.active is None for limit in self.limits):
            return self
        limits = tuple(limit.against(benchmark, self.universe) for limit in self.limits)
        key = tuple(side for limit in limits for side in (*limit.lower.tolist(), *limit.upper.tolist()))
        return self._variants.setdefault(("against", *key), replace(self, limits=limits))

    @cached_property
    def _variants(self) -> dict[tuple[object, ...], "ResolvedMandate"]:
        return {}

    @cached_property
    def without_overlay(self) -> "ResolvedMandate":
        """With no forwards, and none of the rules on exposures or forwards."""
        return replace(
            self,
            settings=self.settings.model_copy(update={"hedging": "none"}),
            limits=tuple(limit for limit in self.limits if not limit.exposures.any()),
            forward_bounds=(),
        )

    def without_leverage(self, *, shorts: bool) -> "ResolvedMandate":
        """Without borrowing, and unless `shorts` stay, without those."""
        if not self.allows_leverage:
            return self
        settings = self.settings.model_copy(update={"max_borrowing": 0.0})
        least = self.min_weights if shorts else self.min_weights.clip(0)
        return self._variants.setdefault(
            ("shorts", shorts), replace(self, settings=settings, min_weights=least)
        )

    @cached_property
    def without_crosses(self) -> "ResolvedMandate":
        return replace(self, listed=self.listed & (self.universe.pairs.sold == 0))

    @cached_property
    def without_pairs(self) -> "ResolvedMandate":
        return replace(self, listed=np.zeros_like(self.listed))

    def check_margin(self, margin: float, *, sells_options: bool = False) -> None:
        keeps_cash = not self.trades_assets or (self.custody and self.custody.band)
        if keeps_cash or not (margin > 0 and self.settings.max_cash == self.settings.max_borrowing == 0):
            return
        for banned, remedy, is_wanted in (
            ("forward", "set mandate.hedging to none", self.settings.max_overlay != 0 and self.usable.any()),
            ("future", "leave them out of `universe`", self.allows_futures),
            ("sold option", "sell none", sells_options),
        ):
            if is_wanted:
                raise InputError(
                    f"costs.margin of {margin:g} must be held in cash, but mandate.max_cash is 0, which "
                    f"would ban every {banned}. Raise mandate.max_cash, or {remedy}."
                )


def resolve(
    settings: Mandate, universe: Universe, allowed: Bools | None = None, custody: Custody | None = None
) -> ResolvedMandate:
    allowed = np.ones(len(universe.assets), dtype=bool) if allowed is None else allowed
    pairs = universe.pairs
    listed = (pairs.sold == 0) if settings.pairs == "base" else np.full(len(pairs), settings.pairs == "all")
    if isinstance(settings.pairs, list):
        with within("pairs"):
            listed[[pairs.find(name)[0] for name in settings.pairs]] = True
    limits = []
    for number, text in enumerate(settings.limits):
        with within("limits", number):
            limits.append(read_limit(text, universe))
    allowed_currencies = np.isin(
        np.arange(len(universe.currencies)), np.r_[0, universe.currencies_in(allowed)]
    )
    bounds, counts = _forward_bounds(settings, universe), _asset_counts(settings, universe)
    least, most = _weights(settings, "min_weight", universe), _weights(settings, "max_weight", universe)
    mandate = ResolvedMandate(
        settings,
        universe,
        allowed,
        allowed_currencies,
        listed,
        tuple(limits),
        bounds,
        counts,
        least,
        most,
        custody,
    )
    if most.max() > 1 and not mandate.allows_leverage:
        with within("max_weight"):
            raise InputError(
                f"{most.max():g} means that many times wealth, which needs shorts or borrowing. For a "
                f"percentage write {most.max():g}%."
            )
    for number, limit in enumerate(() if mandate.allows_leverage else limits):
        with within("limits", number):
            limit.check_ceiling()
    return mandate


def _weights(settings: Mandate, key: str, universe: Universe) -> Floats:
    """(assets,): an asset that a table does not name keeps the key's default."""
    given = getattr(settings, key)
    table = given if isinstance(given, dict) else {"default": given}
    with within(key):
        found = by_name(table, universe.assets, universe.group, "bounds")
    return np.nan_to_num(found, nan=Mandate.model_fields[key].default)


def _forward_bounds(
    settings: Mandate, universe: Universe
) -> tuple[tuple[ConstraintLabel, int, float, float], ...]:
    bounds = []
    for name, (least, largest) in settings.forward_bounds.items():
        low, high = -np.inf if least is None else least, np.inf if largest is None else largest
        with within("forward_bounds", name):
            pair, sign = universe.pairs.find(name)
            if low > high:
                raise InputError(f"{low:g} is above {high:g}. Give the least weight first.")
        label = ConstraintLabel(f"forward_bounds: {name}: [{low:g}, {high:g}]")
        bounds.append((label, pair, low, high) if sign > 0 else (label, pair, -high, -low))
    return tuple(bounds)


def _asset_counts(
    settings: Mandate, universe: Universe
) -> tuple[tuple[ConstraintLabel, Bools, float, float], ...]:
    everything = np.ones(len(universe.assets), dtype=bool)
    counts: list[tuple[ConstraintLabel, Bools, float, float]] = []
    if settings.max_assets is not None:
        counts.append((settings.label("max_assets", "count"), everything, -np.inf, settings.max_assets))
    if settings.min_assets:
        if not settings.min_holding:
            with within("min_assets"):
                raise InputError("any speck would count as a holding. Set min_holding as well.")
        counts.append((settings.label("min_assets", "count"), everything, settings.min_assets, np.inf))
    for name, most in settings.max_assets_in.items():
        with within("max_assets_in", name):
            counts.append(
                (
                    ConstraintLabel(f"max_assets_in: {name}: {most}", "count"),
                    universe.group(name),
                    -np.inf,
                    most,
                )
            )
    return tuple(counts)
