"""What options gain in a stress test."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.instruments.option_weights import OptionWeights, joined_greeks, log_growth
from ipo_core.instruments.options import Options
from ipo_core.instruments.state import MarketDate, MarketState
from ipo_core.market.volatility.surface import Surface


@dataclass(frozen=True, eq=False)
class OptionStress:
    """At the start of each period, a book has options of today's size, moneyness and time to expiry."""

    today: MarketState
    periods: Sequence[tuple[MarketState, Surface, float]]
    """The opening prices at today's spots, the closing smiles, and the time between."""
    _gains: dict[bytes, Floats] = field(default_factory=dict)

    @classmethod
    def shocked(cls, today: MarketDate, shifts: Floats) -> "OptionStress | None":
        """At once. At the money, every tenor's volatility moves by these (foreign currencies,) shifts."""
        if (surface := today.surface) is None:
            return None
        state, levels = today.quoting(surface), surface.volatilities[..., len(surface.wings)]
        return cls(state, [(state, surface.at_level(levels + shifts[:, None]), 0.0)])

    @classmethod
    def replayed(cls, today: MarketDate, rows: Sequence[int]) -> "OptionStress | None":
        """With the rates and smiles of these rows. A pair that had no quotes then has today's."""
        market, now = today.market, today.surface
        if now is None:
            return None

        def surface(row: int) -> Surface:
            then = market.surface(row)
            assert then
            return replace(
                then, volatilities=np.where(then.priced[:, None, None], then.volatilities, now.volatilities)
            )

        periods = []
        for start, end in pairwise(rows):
            curve = market.curve(start)._replace(spot=today.curve.spot)
            opening = MarketState(today.universe, curve, today.local_prices, surface(start))
            periods.append((opening, surface(end), market.time_ahead(end - start, start)))
        return cls(today.quoting(now), periods)

    def returns(self, options: OptionWeights, moves: Floats) -> Floats:
        """(periods,) on the test's (periods, variables) moves."""
        key = b"".join(np.r_[u.due, u.signs, u.strikes, u.amounts].tobytes() for u in options.units)
        if key not in self._gains:
            self._gains[key] = np.vstack(
                [self._period(options, at, own[None]) for at, own in enumerate(moves)]
            )
        return self._gains[key] @ options.sizes

    def _period(self, options: OptionWeights, number: int, moves: Floats) -> Floats:
        opening, closing, time = self.periods[number]
        units = tuple(self._struck_anew(unit, opening, time) for unit in options.units)
        own = OptionWeights(units, joined_greeks(units, opening), options.sizes)
        return own.gains(opening.quoting(closing), moves, time, log_growth(moves))

    def _struck_anew(self, options: Options, state: MarketState, time: float) -> Options:
        """One that would expire within the period is taken to last until its end."""
        left = options.due - self.today.curve.time
        due = state.curve.time + max(left, time)
        now, then = self.today.present_value(options.due), state.present_value(due)
        forwards = (then / then[0] / (now / now[0]))[options.currencies]
        return replace(options, strikes=options.strikes * forwards, due=due)
