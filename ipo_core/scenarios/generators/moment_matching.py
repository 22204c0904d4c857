"""Scenarios with given moments and correlations (Hoyland, Kaut and Wallace, 2003)."""

from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from ipo_core.arrays import Bools, Floats
from ipo_core.errors import InputError, Note, within
from ipo_core.market.market import Market
from ipo_core.market.universe import Universe
from ipo_core.scenarios.distributions.matching import TOLERANCE, loadings_of, matched
from ipo_core.scenarios.distributions.moments import Moments, window_moments
from ipo_core.scenarios.drawn import Drawn
from ipo_core.scenarios.estimates import Estimated
from ipo_core.scenarios.generator import History
from ipo_core.scenarios.means.stated import by_variable
from ipo_core.scenarios.process import Children, Process
from ipo_core.settings import Number, Settings


class StatedMoments(Settings):
    """One series' moments over one period of the market. Those left out are the window's."""

    mean: Annotated[Number, Field(gt=-1, lt=1)] | None = None
    """The mean return."""
    deviation: Annotated[Number, Field(gt=0, lt=1)] | None = None
    """The standard deviation."""
    skewness: Number | None = None
    """The skewness."""
    kurtosis: Number | None = None
    """The raw kurtosis, which is 3 for a normal distribution."""


@dataclass(frozen=True, eq=False)
class Matched(Process):
    names: tuple[str, ...]
    targets: Moments
    """Over the horizon."""
    notes: tuple[Note, ...]

    def children(self, rng: np.random.Generator, state: Floats, count: int, last: bool) -> Children:
        targets, varies = self.targets, self.targets.deviation > 0
        standard = np.zeros((len(state), count, len(varies)))
        if varies.any():
            loadings = loadings_of(targets.correlation[np.ix_(varies, varies)])
            shape = targets.skewness[varies], targets.kurtosis[varies]
            standard[..., varies] = matched(rng, len(state), count, loadings, *shape)
        children = Children.of(targets.mean + targets.deviation * standard)
        if varies.any():
            children.miss = self._miss(children.returns)
        return children

    def _miss(self, returns: Floats) -> Floats:
        """(nodes,): in standardised units, measured on the finished returns."""
        targets, varies = self.targets, self.targets.deviation > 0
        standard = (returns - targets.mean)[..., varies] / targets.deviation[varies]
        squares = standard * standard
        correlation = standard.mT @ standard / returns.shape[1]
        errors = (
            standard.mean(axis=1),
            (squares * standard).mean(axis=1) - targets.skewness[varies],
            (squares * squares).mean(axis=1) - targets.kurtosis[varies],
            (correlation - targets.correlation[np.ix_(varies, varies)]).reshape(len(returns), -1),
        )
        return np.abs(np.hstack(errors)).max(axis=1)

    def draw_notes(self, miss: Floats, count: int) -> tuple[Note, ...]:
        if miss.max() <= TOLERANCE:
            return ()
        heaviest = int(self.targets.kurtosis.argmax())
        message = (
            f"{(miss > TOLERANCE).sum()} of {len(miss)} nodes missed a target, by up to {miss.max():.3g} in "
            f"standardised units. The highest kurtosis asked of {count} outcomes is "
            f"{self.targets.kurtosis[heaviest]:.1f} ({self.names[heaviest]}); more outcomes reach further."
        )
        return (Note("moments_missed", message),)

    def parameters(self) -> dict[str, pd.DataFrame]:
        return {"Targets over the horizon": self.targets.table(self.names)}


class MomentMatching(Drawn, Estimated):
    """Every node's children match four moments of each series, and all correlations."""

    kind: Literal["moment_matching"]
    moments: dict[str, StatedMoments] | None = None
    """Your own one-period targets, by asset, class, tag or currency."""
    correlations: dict[str, dict[str, Annotated[Number, Field(ge=-1, le=1)]]] | None = None
    """Your own correlations, as `US_EQ: {DE_EQ: 0.7}`. The others are the window's."""

    def check(self, market: Market, horizon: int) -> None:
        universe = market.universe
        with within("correlations"):
            self._stated_correlations(universe)
        with within("moments"):
            stated = self._stated_moments(universe)
        with within("expected_returns"):
            expected = by_variable(self.expected_returns or {}, universe, "expected returns")
        for name in sorted(stated["mean"].keys() & expected):
            raise InputError(f"moments.{name}.mean: expected_returns also sets it. Remove one of them.")

    @property
    def states_risk(self) -> bool:
        stated = {key for each in (self.moments or {}).values() for key in each.model_dump(exclude_none=True)}
        return bool(stated - {"mean"} or self.correlations) or super().states_risk

    def sample_means(self, universe: Universe) -> Bools:
        return ~np.isin(universe.variables, list(self._stated_moments(universe)["mean"]))

    def _stated_moments(self, universe: Universe) -> dict[str, dict[str, float]]:
        """By moment, then by variable."""
        given = {name: stated.model_dump(exclude_none=True) for name, stated in (self.moments or {}).items()}
        return {
            key: by_variable({name: own[key] for name, own in given.items() if key in own}, universe, key)
            for key in StatedMoments.model_fields
        }

    def _stated_correlations(self, universe: Universe) -> Floats:
        """(variables, variables); NaN where none is stated. Two groups state those of all their pairs."""
        stated = np.full((len(universe.variables),) * 2, np.nan)
        for first, others in (self.correlations or {}).items():
            for second, value in others.items():
                pairs = np.outer(universe.series(first), universe.series(second))
                pairs |= pairs.T
                if pairs.sum() > 1:
                    np.fill_diagonal(pairs, False)
                if (np.abs(stated[pairs] - value) > 0).any() or (pairs.trace() and value != 1):
                    raise InputError(
                        f"{first}.{second}: {value:g} contradicts the matrix's symmetry or its "
                        "diagonal of 1. Give each pair once."
                    )
                stated[pairs] = value
        return stated

    def check_history(self, history: History) -> None:
        super().check_history(history)
        self.process(history)

    def process(self, history: History) -> Process:
        moments, notes = window_moments(self, history)
        moments = self._with_correlations(self._with_moments(moments, history), history)
        targets = moments.compounded(history.horizon)
        varies = targets.deviation > 0
        series = loadings_of(targets.correlation[np.ix_(varies, varies)]).shape[1]
        self.require_outcomes(series + 1, series)
        return Matched(history.names, targets, notes)

    def _with_moments(self, moments: Moments, history: History) -> Moments:
        values = {key: getattr(moments, key).copy() for key in StatedMoments.model_fields}
        given = self._stated_moments(history.universe)
        for column, name in enumerate(history.names):
            if not (stated := {key: numbers[name] for key, numbers in given.items() if name in numbers}):
                continue
            for key, value in stated.items():
                values[key][column] = value
            if values["deviation"][column] == 0 and stated.keys() & {"skewness", "kurtosis"}:
                raise InputError(f"moments.{name}: the series is constant in the window. Give its deviation.")
            least = 1 + values["skewness"][column] ** 2
            if values["deviation"][column] > 0 and values["kurtosis"][column] < least:
                raise InputError(
                    f"moments.{name}: no distribution has this skewness and a kurtosis of "
                    f"{values['kurtosis'][column]:.3g}. Give at least {least:.3g}; the normal's is 3."
                )
        return replace(moments, **values)

    def _with_correlations(self, moments: Moments, history: History) -> Moments:
        if not self.correlations:
            return moments
        names, described = history.names, np.isin(history.universe.variables, history.names)
        stated = self._stated_correlations(history.universe)[np.ix_(described, described)]
        correlation = np.where(np.isnan(stated), moments.correlation, stated)
        values, vectors = np.linalg.eigh(correlation)
        if values[0] < -1e-10:
            involved = ", ".join(names[i] for i in np.argsort(-np.abs(vectors[:, 0]))[:4])
            raise InputError(
                f"correlations: with the window's other correlations, a portfolio mainly of {involved} "
                "would have a negative variance. State the correlations among these too, or add shrinkage."
            )
        return replace(moments, correlation=correlation)
