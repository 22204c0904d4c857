"""The market that each of an experiment's variants runs on."""

import datetime as dt
from dataclasses import replace

from ipo_core.errors import InputError, Note, within
from ipo_core.experiment.experiment import Data, Experiment
from ipo_core.experiment.sweep import names_a_market, reads_a_market, variants
from ipo_core.experiment.variant import Variant
from ipo_core.importer.folder import load_market
from ipo_core.market.assembly import at_parity, quoted_as
from ipo_core.market.digest import with_digest
from ipo_core.market.market import Market
from ipo_core.market.synthetic import synthetic_market
from ipo_core.market.volatility.settings import Quoting


def markets_of(
    experiment: Experiment, market: Market | None, as_of: dt.date | None = None
) -> dict[Variant, Market]:
    """Variants with the same `data` share one."""
    for key in experiment.sweep if market is not None else ():
        if names_a_market(key) or reads_a_market(key):
            with within("sweep", key):
                raise InputError("it chooses or reads a market, but `market=` gives one. Remove one of them.")
    markets, found = dict[str, Market](), {}
    for variant in variants(experiment):
        data = variant.experiment.data
        if data.canonical() not in markets:
            whole = _market(data, market)
            whole = whole if data.quoting == Quoting() else quoted_as(whole, data.quoting)
            markets[data.canonical()] = with_digest(whole.as_of(as_of)) if as_of else whole
            if data.forward_prices == "quoted" and whole.curves.basis is None:
                with within("data", "forward_prices"):
                    raise InputError(
                        "the market has no forward quotes. Add forwards.csv, or remove this key."
                    )
        found[variant] = markets[data.canonical()]
    return found


def _market(data: Data, given: Market | None) -> Market:
    if given is not None:
        return _as_asked(data, given)
    if data.synthetic:
        with within("data", "base"):
            return synthetic_market(
                data.base, stale_after=data.stale_after, quoted=data.forward_prices == "quoted"
            )
    if data.path is None:
        with within("data"):
            raise InputError("it has no `path`. Name the market's folder there, or with --data.")
    return load_market(
        data.path,
        data.base,
        stale_after=data.stale_after,
        dialect=data.format,
        parity=data.forward_prices == "parity",
    )


def _as_asked(data: Data, market: Market) -> Market:
    """A Market that was given in place of files, with the keys of `data` applied to it."""
    if market.universe.base != data.base:
        with within("data", "base"):
            raise InputError(
                f"it is {data.base}, but the Market was built in {market.universe.base}. Change one."
            )
    if unread := [f"data.{key}" for key in ("path", "format") if getattr(data, key)]:
        note = Note(
            "market_given", f"`market=` gave the market, so {' and '.join(unread)} had no effect on it."
        )
        market = replace(market, notes=(*market.notes, note))
    market = at_parity(market) if data.forward_prices == "parity" else market
    return market if data.stale_after is None else with_digest(replace(market, stale_after=data.stale_after))
