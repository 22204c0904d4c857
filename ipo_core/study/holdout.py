"""The last years of a market, which a study does not see until it asks to."""

import datetime as dt
from collections.abc import Mapping

import pandas as pd

from ipo_core.errors import InputError, Note, within
from ipo_core.experiment.experiment import Experiment
from ipo_core.experiment.variant import Variant
from ipo_core.market.digest import with_digest
from ipo_core.market.market import Market
from ipo_core.study.case import Job


def last_seen(experiment: Experiment, market: Market) -> dt.date | None:
    """The last day before the holdout. Years count back from the backtest's end, and keep month ends."""
    holdout = experiment.evaluation.holdout
    if holdout is None or isinstance(holdout, dt.date):
        return holdout
    after = pd.Timestamp(min(market.date, experiment.backtest.end or market.date)) + pd.Timedelta(days=1)
    if market.frequency in ("monthly", "quarterly"):
        after = (after - pd.Timedelta(days=1)) + pd.offsets.MonthBegin()
    return (after - pd.DateOffset(months=max(1, round(12 * holdout))) - pd.Timedelta(days=1)).date()


def without_holdout(
    experiment: Experiment, markets: Mapping[Variant, Market], job: Job, notes: list[Note]
) -> dict[Variant, Market]:
    """Each market as if its files ended before the holdout, unless that is opened."""
    if experiment.evaluation.holdout is None:
        return dict(markets)
    is_open, seen, found = experiment.evaluation.open_holdout, {}, {}
    for market in dict.fromkeys(markets.values()):
        day = last_seen(experiment, market)
        assert day
        with within("evaluation", "holdout"):
            if not market.date_at(1) <= day < market.date:
                raise InputError(
                    f"it would begin after {day}, but the market runs from {market.date_at(0)} to "
                    f"{market.date}. Leave some dates on each side."
                )
        seen[market] = market if is_open else with_digest(market.as_of(day))
        opened = Note("holdout_opened", f"The holdout after {day} is open. It is a fair test only once.")
        notes.append(opened if is_open else Note("holdout_shut", f"All after {day} is held out, and unseen."))
    for variant, market in markets.items():
        found[variant if is_open else _before(variant, seen[market].date, job)] = seen[market]
    return found


def _before(variant: Variant, last: dt.date, job: Job) -> Variant:
    backtest, as_of = variant.experiment.backtest, variant.experiment.frontier.as_of
    keys, day = (
        (("frontier", "as_of"), as_of)
        if job in ("frontier", "scenarios")
        else (("backtest", "start"), backtest.start)
    )
    if day and day > last:
        with within(*keys):
            raise InputError(
                f"{day} is in the holdout, which follows {last}. Give an earlier date, or open it."
            )
    return (
        variant.with_each(lambda own: own.with_backtest(end=None))
        if backtest.end and backtest.end > last
        else variant
    )
