"""Each market's assets on that market's factors, with factors and currency moves under one copula."""

from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ipo_core.arrays import Floats
from ipo_core.errors import InputError, Note, nearest, within
from ipo_core.market.calendar import USUAL_YEAR
from ipo_core.market.market import Market
from ipo_core.scenarios.distributions.copulas import Family
from ipo_core.scenarios.distributions.factors.factor_returns import (
    converted,
    factor_frequency,
    listed_factors,
    principal_components,
    residual_components,
    trading,
)
from ipo_core.scenarios.distributions.factors.law import Drivers, FactorLaw, Tails
from ipo_core.scenarios.distributions.factors.observed import (
    currency_column,
    observed_assets,
    observed_currencies,
)
from ipo_core.scenarios.distributions.factors.regression import regress
from ipo_core.scenarios.distributions.garch import DECAY, Decay, Volatility, deviation_change, fit_garch
from ipo_core.scenarios.drawn import Drawn
from ipo_core.scenarios.generator import History
from ipo_core.settings import Currency, PositiveCount, one_or_more

DEFAULT_COMPONENTS = 3
# Fewer periods than this for each estimated coefficient is worth a note.
_PERIODS_A_COEFFICIENT = 5
# A loading on a move that is less than this share of the market's would be noise, as with a peg.
_MATERIAL_MOVE = 0.1
# Today's volatility says little about later months, and `ewma` never returns to a usual level.
_EWMA_YEARS = 1 / 8

Names = Annotated[list[str], Field(min_length=1), BeforeValidator(one_or_more)]


class FactorCopula(Drawn):
    """Liu and Wei's model. A market is the assets priced in one currency."""

    has_factor_law: ClassVar[bool] = True
    refinements: ClassVar[tuple[str, ...]] = ("residuals", "volatility")

    kind: Literal["factor_copula"]
    copula: Family = "t"
    """`t` lets factors and currencies crash together; `gaussian` does not."""
    margins: Tails = "t"
    """The distribution of each factor and currency move. Degrees of freedom stay at 2.1 or more, so that a
    pegged currency has a variance."""
    factors: dict[Currency, Names] = Field(default={})
    """Columns of factors.csv by currency, with the market's return first, such as `USD: [US_MKT_RF, US_SMB]`.
    Default: principal components."""
    factor_currency: Currency | dict[Currency, Currency] | None = None
    """The currency that the factors are quoted in, or one for each market. Default: each market's own."""
    components: Annotated[PositiveCount, Field(le=20)] | None = None
    """The number of principal components for each market without `factors`. They also stand in, with a note,
    when there is no factors.csv. Default: 3."""
    residuals: Literal["correlated", "independent"] = "correlated"
    """`correlated` adds up to five factors for each market: the principal components of its residuals that
    are too large for chance, such as sectors. `independent` is the paper's model."""
    volatility: Literal["constant", "garch", "gjr", "ewma"] | None = None
    """Whether the volatilities of factors, currencies and the benchmark follow the newest returns. If they
    do, residuals follow `ewma`. Default: `ewma` if the scenarios end within six weeks, or `decay` is given;
    else, and on monthly data, `constant`."""
    decay: Decay = DECAY
    """Under `ewma`, the share of one period's variance that the next keeps."""
    covariance: Literal["sample", "factor"] = "sample"
    """`factor` takes variances from the loadings and residuals, and not from the drawn scenarios. Use it with
    more assets than scenarios."""

    @property
    def gives_covariance(self) -> bool:
        return self.covariance == "factor"

    @model_validator(mode="after")
    def _volatility_fits(self) -> Self:
        if self.volatility == "constant" and self.decay != DECAY:
            raise ValueError("decay needs a volatility other than constant. Remove it")
        if self.gives_covariance and (self.branching or self.views or self.reduce_to or self.means.tau):
            raise ValueError(
                "covariance: factor would ignore branching, views, reduce_to and tau. Remove one"
            )
        return self

    @model_validator(mode="after")
    def _factors_to_convert(self) -> Self:
        quoted = self.factor_currency
        if quoted is not None and not self.factors:
            raise ValueError("factor_currency needs factors to convert. List them, or remove it")
        for currency in sorted(set(quoted) - set(self.factors)) if isinstance(quoted, dict) else ():
            raise ValueError(f"factor_currency names {currency}, which has no factors. Remove it")
        return self

    def check(self, market: Market, horizon: int) -> None:
        super().check(market, horizon)
        universe, table = market.universe, market.factors
        for currency, names in self.factors.items():
            with within("factors", currency):
                if not (universe.currency_of == universe.currency_index(currency)).any():
                    raise InputError(f"no asset is priced in {currency}. Remove it.")
                if len(set(names)) < len(names):
                    raise InputError("a factor is listed twice. Remove one.")
                if table is not None:
                    _check_columns(market, names)
            with within("factor_currency"):
                currency_column(market, self._quoted_in(currency))
        markets = {universe.currencies[c] for c in universe.currency_of}
        if self.components is not None and table is not None and markets <= set(self.factors):
            with within("components"):
                raise InputError("every market has `factors`, so it has no effect. Remove it.")

    def _quoted_in(self, currency: str) -> str:
        quoted = self.factor_currency
        return quoted.get(currency, currency) if isinstance(quoted, dict) else quoted or currency

    def _volatility_model(self, history: History) -> Volatility | None:
        """None for constant volatilities."""
        market = history.market
        years = history.horizon * len(self.counts) / USUAL_YEAR[market.frequency]
        is_near = years <= _EWMA_YEARS and market.frequency != "monthly"
        kind = self.volatility or ("ewma" if is_near or self.decay != DECAY else "constant")
        return None if kind == "constant" else Volatility(kind, "sample", self.decay)

    def process(self, history: History) -> FactorLaw:
        market, window, universe = history.market, history.window, history.market.universe
        volatility = self._volatility_model(history)
        listed = self.factors if market.factors is not None else {}
        markets = {
            universe.currencies[c]: np.flatnonzero(universe.currency_of == c)
            for c in np.unique(universe.currency_of)
        }
        quoted = [self._quoted_in(currency) for currency in markets if currency in listed]
        currencies = list(dict.fromkeys([*universe.currencies, *quoted]))
        assets = observed_assets(market, window)
        moves = observed_currencies(
            market, window, [currency_column(market, name) for name in currencies[1:]]
        )
        count, foreign = len(universe.assets), len(universe.currencies) - 1
        # The drivers are the currencies, then each market's factors.
        names, returns = currencies[1:], [moves.returns]
        on_currencies = np.zeros((len(names), count + foreign))
        on_currencies[:foreign, count:] = np.eye(foreign)
        loadings, residual, notes = (
            [on_currencies],
            np.zeros(count + foreign),
            self._source_notes(market, markets),
        )
        for currency, members in markets.items():
            own = assets.returns[:, members]
            # The move of this currency against the factors', as a combination of the currency drivers.
            cross = np.zeros(len(currencies))
            if currency in listed:
                cross[currencies.index(currency)] += 1
                cross[currencies.index(self._quoted_in(currency))] -= 1
                factors, labels = self._listed(history, currency, own, notes), listed[currency]
            else:
                factors = principal_components(own, self.components or DEFAULT_COMPONENTS)
                labels = [f"PC{number + 1}" for number in range(factors.shape[1])]
            cross = cross[1:]
            move = moves.returns[:, cross != 0] @ cross[cross != 0]
            # The move is a regressor too, so a factor converted by the wrong rule leaves no currency risk.
            material = cross.any() and _deviation(move) > _MATERIAL_MOVE * _deviation(factors[:, 0])
            moved = [move] if material else []
            fit = regress(own, np.column_stack([factors, *moved]))
            if self.residuals == "correlated":
                shared = residual_components(fit.errors, 0 if currency in listed else len(labels))
                if shared.size:
                    labels = [*labels, *(f"residual PC{number + 1}" for number in range(shared.shape[1]))]
                    factors = np.hstack([factors, shared])
                    fit = regress(own, np.column_stack([factors, *moved]))
            if material:
                on_currencies[:, members] = np.outer(cross, fit.loadings[-1])
            loadings.append(np.zeros((len(labels), count + foreign)))
            loadings[-1][:, members] = fit.loadings[: len(labels)]
            held = np.array(universe.assets)[members]
            residual[members] = np.where(np.isnan(fit.residual), assets.variance[members], fit.residual)
            if volatility:
                residual[members] *= self._todays_share(fit.errors, held.tolist(), notes)
                # Published factors end weeks before prices do. Since then, each asset's own risk has to tell.
                if late := int(np.isnan(factors[::-1]).any(axis=1).argmin()):
                    change = deviation_change(own, late, self.decay)
                    loadings[-1][:, members] *= change
                    residual[members] *= change**2
            names += [f"{currency}:{label}" for label in labels]
            returns.append(factors)
            notes += _thin_notes(held, fit.periods, np.isnan(fit.residual), len(fit.loadings))
        drivers = Drivers.fit(names, np.hstack(returns), self.copula, self.margins, volatility)
        return FactorLaw(
            history.names,
            np.r_[assets.mean, moves.mean[:foreign]],
            np.vstack(loadings),
            residual,
            np.r_[assets.waiting, moves.waiting[:foreign]],
            drivers,
            history.horizon,
            len(market.dates) - 1,
            (*notes, *drivers.notes),
        )

    def _todays_share(self, errors: Floats, names: list[str], notes: list[Note]) -> Floats:
        """Today's variance of (window, assets) residuals over the window's."""
        garch, _ = fit_garch(errors, names, Volatility("ewma", decay=self.decay))
        notes += garch.notes
        usual = np.nansum(errors**2, axis=0) / np.maximum((~np.isnan(errors)).sum(axis=0), 1)
        return np.divide(garch.variance, usual, out=np.ones_like(usual), where=garch.variance > 0)

    def _listed(self, history: History, currency: str, own: Floats, notes: list[Note]) -> Floats:
        """(window, factors) in the market's currency, on the periods at both ends of which it was open."""
        market, window, names = history.market, history.window, self.factors[currency]
        factors, open_rows = listed_factors(market, window, names), trading(own)
        covered = int((open_rows & ~np.isnan(factors).any(axis=1)).sum())
        share = f"covers {covered} of the {open_rows.sum()} open periods of the {currency} market"
        if (quoted := self._quoted_in(currency)) != currency:
            pair = [currency_column(market, name) for name in (currency, quoted)]
            moves = observed_currencies(market, window, pair).returns
            factors = converted(factors, (1 + moves[:, 0]) / (1 + moves[:, 1]) - 1)
        factors[~open_rows] = np.nan
        if (~np.isnan(factors).any(axis=1)).sum() < len(names) + 3:
            raise InputError(
                f"factors.{currency}: factors.csv {share} to {market.date}, and too few of them can be used. "
                f"Add rows, and rates for {quoted} to fx.csv, or lengthen the window."
            )
        if covered < 0.95 * open_rows.sum():
            notes.append(Note("factors_missing", f"factors.csv {share}. Loadings come from those alone."))
        return factors

    def _source_notes(self, market: Market, markets: dict[str, np.ndarray]) -> list[Note]:
        if market.factors is None:
            message = "There is no factors.csv, so principal components stand in for the factors listed."
            return [Note("principal_components", message)] if self.factors else []
        unlisted = ", ".join(currency for currency in markets if currency not in self.factors)
        message = f"`factors` lists no column of factors.csv for {unlisted}: used principal components."
        return [Note("principal_components", message)] if unlisted and self.components is None else []


def _deviation(values: Floats) -> float:
    return float(np.nanstd(values))


def _check_columns(market: Market, names: list[str]) -> None:
    table = market.factors
    assert table is not None
    for name in names:
        if name not in table.columns:
            raise InputError(f"'{name}' is not a column of factors.csv. {nearest(name, table.columns)}")
        if table[name].min() <= -1:
            raise InputError(
                f"{name} in factors.csv loses 100% or more on {table[name].idxmin():%Y-%m-%d}. Give returns "
                "as decimals, not in percent."
            )
    if USUAL_YEAR[factor_frequency(market)] < USUAL_YEAR[market.frequency]:
        raise InputError("factors.csv has longer periods than prices.csv. Give factors at least as often.")


def _thin_notes(assets: np.ndarray, periods: np.ndarray, unfitted: np.ndarray, regressors: int) -> list[Note]:
    thin = ~unfitted & (periods < _PERIODS_A_COEFFICIENT * (regressors + 1))
    findings = (
        (unfitted, "too few prices in a row for a regression, so all of the risk counts as independent"),
        (
            thin,
            f"under {_PERIODS_A_COEFFICIENT} returns for each coefficient, so the loadings are unreliable",
        ),
    )
    return [
        Note("short_history", f"{', '.join(assets[which])}: {text}. Lengthen the window.")
        for which, text in findings
        if which.any()
    ]
