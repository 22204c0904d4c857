"""The accounting rules, contract by contract and name by name, with no code of the product."""

from collections import defaultdict
from functools import cache
from itertools import count

import numpy as np
import pandas as pd
from scipy.optimize import brentq


def months_later(day, months, to_month_end=False):
    later = day + pd.DateOffset(months=months)
    return later + pd.offsets.MonthEnd(0) if to_month_end or day.is_month_end else later


class Prices:
    """A market's tables as prices in the base. `year` is 365 on a daily calendar, which counts days."""

    def __init__(self, frames, base, year):
        self.base, self.year, self.dates = base, year, frames["prices"].index
        self.home = frames["assets"].set_index("asset").currency.to_dict()
        self.dollars = frames["fx"].assign(USD=1.0).to_dict("records")
        self.rates = (frames["rates"] / 100 / year).to_dict("records")
        self.levels = frames["prices"].to_dict("records")
        self.quotes = (
            frames["forwards"].to_dict("records") if "forwards" in frames else [{}] * len(frames["fx"])
        )
        self.calendar = pd.date_range(self.dates[0], periods=len(self.dates) + 600, freq=self.dates.freq)
        self.between, self.premium, self.worth = map(cache, (self.between, self.premium, self.worth))

    def between(self, t, later):
        return (self.calendar[later] - self.calendar[t]).days if self.year == 365 else later - t

    def spot(self, t, currency):
        return self.dollars[t][currency] / self.dollars[t][self.base]

    def premium(self, t, currency, left):
        known = {0: 0.0}
        for column, outright in self.quotes[t].items():
            if column[:3] == currency and outright == outright:
                months, day = int(column[7:-1]), self.dates[t]
                time = (months_later(day, months) - day).days if self.year == 365 else months * self.year / 12
                known[time] = np.log(outright / self.dollars[t][currency])
        slope = np.log((1 + self.rates[t]["USD"]) / (1 + self.rates[t][currency]))
        return np.interp(left, list(known), list(known.values())) + slope * max(0, left - max(known))

    def worth(self, t, currency, due):
        """Of one unit that is due on the row `due`."""
        left = self.between(t, due)
        forward = np.exp(self.premium(t, currency, left) - self.premium(t, self.base, left))
        return self.spot(t, currency) * forward * (1 + self.rates[t][self.base]) ** -left

    def roll_rows(self, start, months):
        first = self.calendar[start]
        ends_its_month = first.month != self.calendar[start + 1].month
        for times in count(1):
            yield self.calendar.searchsorted(months_later(first, times * months, ends_its_month), "right") - 1


class Ledger:
    def __init__(self, prices, costs):
        self.prices, self.costs, self.base = prices, defaultdict(float, costs), prices.base
        self.currencies = list(prices.dollars[0])
        self.units, self.cash = defaultdict(float), defaultdict(float, {self.base: 1.0})
        self.contracts, self.margin, self.settled = [], 0.0, {}
        """A contract is (pair, due, amount of the first currency, amount of the second)."""

    def run(self, start, targets, maturities):
        """Wealth from the row `start` on. `targets` are by row, and `maturities` gives a row's due rows."""
        prices, curve, end = self.prices, [], len(self.prices.dates) - 1
        for t in range(start, end + 1):
            self.t = t
            if t > start:
                self.accrue()
                rates, days = prices.rates[t - 1], prices.between(t - 1, t)
                for currency in self.cash:
                    self.cash[currency] *= 1 + rates[currency] * days
                self.cash[self.base] -= self.margin * max(rates[self.base], 0) * days
            curve.append(self.wealth())
            if t == end:
                break
            flowed = self.pay_flow()
            if due := [each for each in self.contracts if each[1] == t]:
                self.settled[t] = sum(self.legs(due).values())
                self.cash[self.base] += self.settled[t]
                self.contracts = [each for each in self.contracts if each[1] > t]
            if t in targets:
                self.last = targets[t]
                wealth = self.trade(lambda _: self.last, maturities(t))
                self.last_legs = {name: leg / wealth for name, leg in self.legs(self.contracts).items()}
            elif due or flowed:
                self.trade(self.kept, maturities(t))
        return curve

    def accrue(self):
        """For `Fund`, as are the next two."""

    def pay_flow(self):
        return False

    def asset_costs(self, trades, before):
        return self.costs["asset"] * sum(map(abs, trades.values()))

    def assets(self, t=None):
        prices, t = self.prices, self.t if t is None else t
        return {a: self.units[a] * prices.levels[t][a] * prices.spot(t, c) for a, c in prices.home.items()}

    def legs(self, contracts):
        found = defaultdict(float)
        for pair, due, *amounts in contracts:
            for currency, amount in zip((pair[:3], pair[3:]), amounts, strict=True):
                found[currency] += amount * self.prices.worth(self.t, currency, due)
        return found

    def wealth(self):
        cash = sum(amount * self.prices.spot(self.t, c) for c, amount in self.cash.items())
        return sum(self.assets().values()) + cash + sum(self.legs(self.contracts).values())

    def size(self, pair, due=None):
        """The worth of the first legs of a pair's open contracts."""
        own = [each for each in self.contracts if each[0] == pair and due in (None, each[1])]
        return self.legs(own)[pair[:3]]

    def pairs(self, target):
        named = (name for name in target if name not in self.prices.home and len(name) == 6)
        return {*named, *(each[0] for each in self.contracts)}

    def kept(self, wealth):
        last, home, assets, legs = self.last, self.prices.home, self.assets(), self.legs(self.contracts)
        foreign_cash = {c: last.get(c, 0) for c in self.currencies if c != self.base}
        room = 1 - sum(legs.values()) / wealth - sum(foreign_cash.values())

        def target(invested):
            weights = {a: invested * value / sum(assets.values()) for a, value in assets.items()}
            forwards = {pair: last.get(pair, 0) for pair in self.pairs(last)}
            for c in foreign_cash:
                then, now = (sum(each.get(a, 0) for a in home if home[a] == c) for each in (last, weights))
                if then > 0 and self.last_legs.get(c, 0) < 0:
                    from_new_crosses = sum(
                        ((pair[:3] == c) - (pair[3:] == c)) * (weight - self.size(pair) / wealth)
                        for pair, weight in forwards.items()
                        if pair[3:] != self.base
                    )
                    short = self.last_legs[c] / then * now - legs[c] / wealth - from_new_crosses
                    forwards[c + self.base] = self.size(c + self.base) / wealth + short
            cash = last.get(self.base, 0)
            if cash >= 0:
                cash = max(cash, self.costs["margin"] * sum(map(abs, forwards.values())))
            return weights | forwards | foreign_cash | {self.base: cash}

        return target(
            brentq(lambda invested: invested + target(invested)[self.base] - room, 0, 2, xtol=1e-16)
        )

    def trade(self, target_at, dues):
        prices, costs, t, held, before = self.prices, self.costs, self.t, self.assets(), self.wealth()

        def new_forwards(want, wealth):
            sizes = {
                (pair, due): want.get(pair, 0) * wealth / len(dues) - self.size(pair, due)
                for pair in self.pairs(want)
                for due in dues
            }
            return {key: size for key, size in sizes.items() if abs(size) > 1e-11 * wealth}

        def paid(wealth):
            want = target_at(wealth)
            trades = {a: want.get(a, 0) * wealth - value for a, value in held.items()}
            total = self.asset_costs(trades, before)
            for c in set(self.currencies) - {self.base}:
                for_assets = sum(trade for a, trade in trades.items() if prices.home[a] == c)
                for_cash = want.get(c, 0) * wealth - self.cash[c] * prices.spot(t, c)
                total += costs["spot"] * abs(for_assets + for_cash)
            sizes = new_forwards(want, wealth).values()
            return total + sum(
                costs["forward_spread"] * abs(s) + costs["forward_fixed"] * wealth for s in sizes
            )

        wealth = before
        for _ in range(12):
            wealth = before - paid(wealth)
        want = target_at(wealth)
        self.contracts += [
            (pair, due, size / prices.worth(t, pair[:3], due), -size / prices.worth(t, pair[3:], due))
            for (pair, due), size in new_forwards(want, wealth).items()
        ]
        for a, c in prices.home.items():
            self.units[a] = want.get(a, 0) * wealth / prices.levels[t][a] / prices.spot(t, c)
        for c in self.currencies:
            self.cash[c] = want.get(c, 0) * wealth / prices.spot(t, c)
        self.margin = costs["margin"] * sum(abs(self.size(pair)) for pair in self.pairs(want))
        return wealth


class Fund(Ledger):
    """The whole fund in real amounts, with flows, holding costs, tickets and impact.

    `flows` gives a row's (currency, amount) pairs from the book's value. `impact` gives the cost of a trade.
    """

    def __init__(self, prices, costs, capital, flows, impact):
        super().__init__(prices, costs)
        self.cash[self.base], self.in_issue, self.owed = capital, capital, 0.0
        self.flows, self.impact, self.unit_values = flows, impact, []

    def wealth(self):
        return super().wealth() - self.owed

    def accrue(self):
        costs, values = self.costs, self.assets(self.t - 1).values()
        yearly = sum(costs["holding"] * value if value > 0 else -costs["borrow"] * value for value in values)
        yearly += costs["funding_spread"] * max(0.0, self.margin - self.cash[self.base])
        self.owed += yearly * self.prices.between(self.t - 1, self.t) / self.prices.year

    def pay_flow(self):
        value = self.wealth()
        self.unit_values.append(value / self.in_issue)
        for currency, amount in (due := self.flows(self.t, value)):
            self.cash[currency] += amount
        self.larger_value = max(value, self.wealth())
        return bool(due)

    def trade(self, target_at, dues):
        self.cash[self.base], self.owed = self.cash[self.base] - self.owed, 0.0
        before, after = self.wealth(), super().trade(target_at, dues)
        self.in_issue = after / (self.unit_values[-1] * (1 - (before - after) / self.larger_value))
        return after

    def asset_costs(self, trades, before):
        costs = self.costs
        return sum(
            costs["asset_buy" if trade > 0 else "asset_sell"] * abs(trade)
            + costs["ticket"]
            + self.impact(self.t, name, abs(trade), before)
            for name, trade in trades.items()
            if trade
        )
