"""Scenarios with given moments and correlations (Hoyland, Kaut and Wallace, 2003)."""

from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from ipo_core.arrays import Floats
from ipo_core.errors import InputError, Note, nearest
from ipo_core.market.market import Market
from ipo_core.scenarios.distributions.matching import TOLERANCE, loadings_of, matched
from ipo_core.scenarios.distributions.moments import Moments, window_moments
from ipo_core.scenarios.drawn import Drawn
from ipo_core.scenarios.estimates import Estimated
from ipo_core.scenarios.generator import History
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
    """Your own one-period targets, by asset or currency."""
    correlations: dict[str, dict[str, Annotated[Number, Field(ge=-1, le=1)]]] | None = None
    """Your own correlations, as `US_EQ: {DE_EQ: 0.7}`. The others are the window's."""

    def check(self, market: Market, horizon: int) -> None:
        known, pairs = market.universe.variables, self.correlations or {}
        named = {
            "moments": [*(self.moments or {})],
            "correlations": [*pairs, *(n for p in pairs.values() for n in p)],
        }
        for key, names in named.items():
            for name in names:
                if name not in known:
                    raise InputError(
                        f"{key}: '{name}' is not an asset or a foreign currency. {nearest(name, known)}"
                    )
        for first, others in pairs.items():
            for second, value in others.items():
                if value != (1 if first == second else pairs.get(second, {}).get(first, value)):
                    raise InputError(
                        f"correlations.{first}.{second}: {value:g} contradicts the matrix's symmetry or its "
                        "diagonal of 1. Give each pair once."
                    )
        viewed = {name.casefold() for name in self.expected_returns or {}}
        for name, stated in (self.moments or {}).items():
            if stated.mean is not None and name.casefold() in viewed:
                raise InputError(f"moments.{name}.mean: expected_returns also sets it. Remove one of them.")

    def check_history(self, history: History) -> None:
        super().check_history(history)
        self.process(history)

    def process(self, history: History) -> Process:
        moments, notes = window_moments(self, history)
        moments = self._with_correlations(self._with_moments(moments, history.names), history.names)
        targets = moments.compounded(history.horizon)
        varies = targets.deviation > 0
        series = loadings_of(targets.correlation[np.ix_(varies, varies)]).shape[1]
        self.require_outcomes(series + 1, series)
        return Matched(history.names, targets, notes)

    def _with_moments(self, moments: Moments, names: tuple[str, ...]) -> Moments:
        values = {key: getattr(moments, key).copy() for key in StatedMoments.model_fields}
        for column, name in enumerate(names):
            if (stated := (self.moments or {}).get(name)) is None:
                continue
            for key, value in stated.model_dump(exclude_none=True).items():
                values[key][column] = value
            if values["deviation"][column] == 0 and (stated.skewness, stated.kurtosis) != (None, None):
                raise InputError(f"moments.{name}: the series is constant in the window. Give its deviation.")
            least = 1 + values["skewness"][column] ** 2
            if values["deviation"][column] > 0 and values["kurtosis"][column] < least:
                raise InputError(
                    f"moments.{name}: no distribution has this skewness and a kurtosis of "
                    f"{values['kurtosis'][column]:.3g}. Give at least {least:.3g}; the normal's is 3."
                )
        return replace(moments, **values)

    def _with_correlations(self, moments: Moments, names: tuple[str, ...]) -> Moments:
        if not self.correlations:
            return moments
        correlation = moments.correlation.copy()
        for first, others in self.correlations.items():
            for second, value in others.items():
                if first in names and second in names:
                    at = names.index(first), names.index(second)
                    correlation[at] = correlation[at[::-1]] = value
        values, vectors = np.linalg.eigh(correlation)
        if values[0] < -1e-10:
            involved = ", ".join(names[i] for i in np.argsort(-np.abs(vectors[:, 0]))[:4])
            raise InputError(
                f"correlations: with the window's other correlations, a portfolio mainly of {involved} "
                "would have a negative variance. State the correlations among these too, or add shrinkage."
            )
        return replace(moments, correlation=correlation)
