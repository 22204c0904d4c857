"""A strategy's options and futures, checked against its model, its mandate and its market."""

from collections.abc import Iterator, Sequence

import numpy as np

from ipo_core.arrays import Bools
from ipo_core.errors import InputError, Note, some, within
from ipo_core.experiment.variant import Variant
from ipo_core.instruments.option_legs import Legs
from ipo_core.ledger.option_programme import OptionProgramme
from ipo_core.ledger.simulator import maturities
from ipo_core.mandate.mandate import ResolvedMandate
from ipo_core.market.checks import check_market
from ipo_core.market.extent import Extent, extent_of
from ipo_core.market.market import Market
from ipo_core.market.volatility.settings import quoted_pair
from ipo_core.models.base.model import Model
from ipo_core.study.case import Job
from ipo_core.study.scheduling import schedule_of


def option_programme(
    variant: Variant,
    market: Market,
    mandate: ResolvedMandate,
    job: Job,
    windows: Sequence[int | None],
    notes: list[Note],
) -> OptionProgramme | None:
    with within("options"):
        legs = Legs.of(variant.options.legs, market.universe, mandate.allowed_currencies)
    if legs is None:
        return None
    with within("options", "legs"):
        _check_model(variant, legs)
    if variant.strategy.model.follows_mandate:
        mandate.check_margin(variant.costs.margin, sells_options=bool((legs.least < 0).any()))
    schedule = schedule_of(variant, market, job, windows, [], "options")
    if market.surfaces:
        rows = slice(schedule.rows[0], schedule.last_row + 1)
        longest = max(maturities(market, schedule, row + schedule.lag)[0] for row in schedule.rows)
        used = quotes_of(market, [market.currencies[at] for at in legs.currencies])
        with within("data"):
            check_market(
                market, variant.experiment.data.accept, [used.between(rows.start, schedule.last_row)]
            )
            notes += market.surfaces.check(legs.currencies, rows, longest)
    if variant.strategy.scenarios and any(map(schedule.rolls_before_next, schedule.rows)):
        message = (
            "Some options expire before the next decision. In the scenarios each meets only the share of a "
            "move that falls in its life, and is not rolled."
        )
        notes.append(Note("options_expire_early", message))
    return OptionProgramme(legs, schedule)


def _check_model(variant: Variant, legs: Legs) -> None:
    model, generator = variant.strategy.model, variant.strategy.scenarios
    remedy = "or give this strategy `options: {legs: []}`."
    if model.option_ratios == "none":
        raise InputError(f"`chance` and `robust` cannot value options. Choose another model, {remedy}")
    if model.option_ratios == "fixed" and (legs.least < legs.most).any():
        raise InputError(f"only `mean_risk` and `multistage` choose within a range. Give one ratio, {remedy}")
    if generator and generator.gives_covariance:
        raise InputError(f"`covariance: factor` describes no options. Use the sample's, {remedy}")


def quotes_used(
    variant: Variant, market: Market, mandate: ResolvedMandate, options: OptionProgramme | None
) -> Extent:
    """The volatilities that price a strategy's options or scale its scenarios."""
    generator, currencies = variant.strategy.scenarios, options.legs.currencies if options else ()
    if generator and generator.at_implied:
        currencies = np.flatnonzero(mandate.allowed_currencies)[1:]
    return quotes_of(market, [market.currencies[at] for at in currencies])


def quotes_of(market: Market, currencies: Sequence[str]) -> Extent:
    """Those of their pairs with the base, and of the dollar pairs that a model would take."""
    base, model = market.universe.base, market.surfaces and market.surfaces.settings.volatility_model
    pairs = [quoted_pair(code, base) for code in currencies]
    if currencies and model and model.method == "dollar_pairs":
        pairs += [quoted_pair(code, "USD") for code in (base, *currencies)]
    return extent_of(volatilities=pairs)


def without_unusable_futures(model: Model, allowed: Bools, market: Market, notes: list[Note]) -> Bools:
    """The (assets,) of a strategy, less the futures if its model holds none."""
    futures = allowed & market.universe.futures
    if not (model.without_futures and futures.any()):
        return allowed
    if not (allowed & ~futures).any():
        with within("model"):
            raise InputError(
                f"there are only futures, and it holds none: {model.without_futures}. Choose another."
            )
    names = some(np.array(market.universe.assets)[futures])
    notes.append(Note("futures_unused", f"It holds none of {names}: {model.without_futures}."))
    return allowed & ~futures


def leverage_notes(model: Model, mandate: ResolvedMandate) -> Iterator[Note]:
    if mandate.allows_futures and not model.is_benchmark and mandate.settings.max_gross is None:
        sizes = np.maximum(mandate.max_weights, -mandate.min_weights)[
            mandate.allowed & mandate.universe.futures
        ]
        message = (
            f"Futures stand outside the sum to 1, and the weights' bounds allow {sizes.sum():.3g} times "
            "wealth of them. Set mandate.max_gross."
        )
        yield from [Note("futures_uncapped", message)] if sizes.sum() > 1 else []
