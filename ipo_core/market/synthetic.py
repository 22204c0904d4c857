"""A seeded synthetic market with carry, fat tails and one crisis. No number in it is real."""

import numpy as np
import pandas as pd

from ipo_core.conventions.tenors import Tenor
from ipo_core.market.assembly import build_market
from ipo_core.market.calendar import USUAL_YEAR, Calendar, frequency_of
from ipo_core.market.market import Market
from ipo_core.market.volatility.settings import quoted_pair
from ipo_core.market.yields import years_between

# Currency: region, mean short rate in percent, dollars for one unit at the start, beta to world equity.
_CURRENCIES = {
    "USD": ("US", 2.5, 1.0, 0.0),
    "EUR": ("EU", 1.8, 1.1, 0.15),
    "GBP": ("UK", 4.0, 1.5, 0.25),
    "JPY": ("JP", 0.3, 0.009, -0.2),
    "AUD": ("AU", 4.8, 0.7, 0.4),
    "CHF": ("CH", 0.8, 0.9, -0.1),
    "CAD": ("CA", 2.8, 0.75, 0.3),
    "SEK": ("SE", 2.2, 0.12, 0.3),
}
_FREQUENCIES = {4: "QE", 12: "ME", 52: "W-FRI", 252: "B"}
_DURATION = 7


def synthetic_tables(
    seed: int = 0, *, periods: int = 240, periods_per_year: int = 12, assets: int = 8, currencies: int = 4
) -> dict[str, pd.DataFrame]:
    """The tables `prices`, `assets`, `fx` and `rates`, shaped like a market folder's files.

    Assets go round the currencies, first as equities, then as bonds, and so on. Shocks are Student t.
    Seven tenths of the way through, equities and high-yielding currencies fall for half a year.
    """
    rng = np.random.default_rng(seed)
    names = list(_CURRENCIES)[:currencies]
    regions, mean_rate, first_fx, fx_beta = zip(*(_CURRENCIES[name] for name in names), strict=True)
    step = 1 / periods_per_year
    crisis = np.zeros((periods, 1))
    crisis[int(0.7 * periods) :][: periods_per_year // 2] = 1.0
    scale = np.sqrt(step * 3 / rng.chisquare(5, (periods, 1))) * (1 + crisis)

    def shocks(columns: int) -> np.ndarray:
        return scale * rng.standard_normal((periods, columns))

    rates = np.tile(mean_rate, (periods + 1, 1))
    for t, shock in enumerate(0.6 * shocks(currencies)):
        rates[t + 1] = rates[t] + 0.3 * step * (np.array(mean_rate) - rates[t]) + shock
    world = 0.12 * shocks(1) - 0.8 * step * crisis
    home = np.arange(assets) % currencies
    turn = np.arange(assets) // currencies
    is_equity = turn % 2 == 0
    equity = 0.07 * step + rng.uniform(0.8, 1.2, assets) * world + 0.05 * shocks(currencies)[:, home]
    bond = 0.012 * step - 0.06 * world + 0.03 * shocks(1)
    own = np.where(is_equity, 0.07, 0.03) * shocks(assets)
    growth = rates[:-1, home] / 100 * step + np.where(is_equity, equity, bond) + own
    # Exchange rates do not drift to offset the gaps between interest rates: that is the carry.
    moves = np.array(fx_beta) * world + 0.05 * shocks(1) + 0.06 * shocks(currencies)

    dates = pd.date_range("2003-12-31", periods=periods + 1, freq=_FREQUENCIES[periods_per_year], name="date")
    labels = [
        f"SYN_{regions[c]}_{'EQ' if is_equity[i] else 'BOND'}{turn[i] // 2 or ''}" for i, c in enumerate(home)
    ]

    def levels(logs: np.ndarray) -> np.ndarray:
        return np.exp(np.vstack([np.zeros(logs.shape[1]), logs.cumsum(axis=0)]))

    described = {
        "asset": labels,
        "currency": [names[c] for c in home],
        "class": np.where(is_equity, "equity", "bond"),
        "region": [regions[c] for c in home],
    }
    return {
        "prices": pd.DataFrame(100 * levels(growth), dates, labels),
        "assets": pd.DataFrame(described),
        "fx": pd.DataFrame(np.array(first_fx) * levels(moves), dates, names).drop(columns="USD"),
        "rates": pd.DataFrame(rates, dates, names),
    }


def synthetic_forwards(tables: dict[str, pd.DataFrame], seed: int = 0) -> pd.DataFrame:
    """Outright rates at 1, 3 and 12 months for `synthetic_tables`. Their basis is about -0.25% a year."""
    rng, fx = np.random.default_rng([seed, 1]), tables["fx"]
    calendar = Calendar(days := fx.index.to_numpy().astype("datetime64[D]"), frequency_of(days))
    growth = np.log1p(tables["rates"] / 100 / calendar.time_a_year)
    memory = np.exp(-1 / USUAL_YEAR[calendar.frequency])
    shocks = 0.002 * np.sqrt(1 - memory**2) * rng.standard_normal(fx.shape)
    for row in range(1, len(shocks)):
        shocks[row] += memory * shocks[row - 1]
    columns = {}
    for code, basis in zip(fx.columns, shocks.T - 0.0025, strict=True):
        for tenor in (Tenor(1, "M"), Tenor(3, "M"), Tenor(12, "M")):
            premium = calendar.lengths(tenor) * (growth["USD"] - growth[code]) - basis * tenor.years**0.9
            columns[f"{code}USD {tenor}"] = fx[code] * np.exp(premium)
    return pd.DataFrame(columns)


def synthetic_yields(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Zero rates in percent for `synthetic_tables`. A currency's first bond is a zero bond on its curve."""
    prices, rates, assets = tables["prices"], tables["rates"], tables["assets"]
    days, columns = prices.index.to_numpy().astype("datetime64[D]"), {}
    steps = years_between(days[:-1], days[1:])
    for code in rates:
        long = rates[code].to_numpy() + 1.2
        for bond in assets["asset"][(assets["currency"] == code) & (assets["class"] == "bond")][:1]:
            # Its return is D y - (D - step) y', which is stable when it is solved backward for y.
            earned = 100 * np.diff(np.log(prices[bond].to_numpy()))
            for row in reversed(range(len(steps))):
                long[row] = (earned[row] + (_DURATION - steps[row]) * long[row + 1]) / _DURATION
        for tenor in (1, 2, 5, 10, 20, 30):
            short = max(0.0, 1 - tenor / 5)
            columns[f"{code} {tenor}Y"] = short * rates[code] + (1 - short) * long
    return pd.DataFrame(columns)


def synthetic_volatilities(tables: dict[str, pd.DataFrame], base: str = "USD") -> pd.DataFrame:
    """Volatility points for the pairs of `synthetic_tables` with a base: a smile at 1M, and ATM up to a year.

    Their level follows the pair's recent moves, and the riskier currency's puts are the dearer.
    """
    logs, columns = tables["fx"].assign(USD=1.0).map(np.log), {}
    a_year = USUAL_YEAR[frequency_of(logs.index.to_numpy().astype("datetime64[D]"))]
    for pair in (quoted_pair(code, base) for code in logs.columns if code != base and base in logs):
        moves = (logs[pair[:3]] - logs[pair[3:]]).diff().fillna(0.0)
        trend, recent = (each.ewm(halflife=a_year / 4).mean().to_numpy() for each in (moves, moves**2))
        skew = 0.04 * np.tanh(2.5 * a_year * trend) - 0.2 * (
            _CURRENCIES[pair[:3]][3] - _CURRENCIES[pair[3:]][3]
        )
        for tenor, share in (("1M", 0.5), ("3M", 0.4), ("1Y", 0.2)):
            columns[f"{pair} {tenor} ATM"] = 100 * np.sqrt(share * a_year * recent + (1 - share) * 0.09**2)
        wings = {"RR25": skew, "BF25": 0.025, "RR10": 1.85 * skew, "BF10": 0.08}
        columns |= {f"{pair} 1M {name}": part * columns[f"{pair} 1M ATM"] for name, part in wings.items()}
    return pd.DataFrame(columns, logs.index)


def with_durations(assets: pd.DataFrame) -> pd.DataFrame:
    return assets.assign(duration=np.where(assets["class"] == "bond", str(_DURATION), ""))


def synthetic_market(
    base: str = "USD", seed: int = 0, *, stale_after: int | None = None, quoted: bool = False, **shape: int
) -> Market:
    """The synthetic market; `shape` takes the keywords of `synthetic_tables`."""
    tables = synthetic_tables(seed, **shape)
    prices, assets, rates, fx = (tables[name] for name in ("prices", "assets", "rates", "fx"))
    quotes = synthetic_volatilities(tables, base.upper())
    return build_market(
        prices,
        with_durations(assets),
        rates,
        fx,
        base=base,
        forwards=synthetic_forwards(tables, seed) if quoted else None,
        yields=synthetic_yields(tables),
        ppp=tables["fx"].ewm(halflife=60).mean().iloc[::12] if len(tables["fx"].columns) else None,
        volatilities=quotes if len(quotes.columns) else None,
        stale_after=stale_after,
        source="the synthetic market",
        synthetic=True,
    )
