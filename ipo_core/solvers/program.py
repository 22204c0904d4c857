"""The Program: a portfolio problem in a form that no solver owns."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import accumulate
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import sparse

from ipo_core.arrays import Bools, Floats, Ints, product
from ipo_core.risk.covariance import Covariance
from ipo_core.risk.measure import RiskMeasure
from ipo_core.solvers.linear import Linear
from ipo_core.solvers.penalty import Penalty

TOLERANCE = 1e-7
"""By how much an accepted answer may miss an unscaled constraint."""
BY_DEFAULT = " (the default)"
"""Ends the label of a rule that the user did not write."""

# A tree's matrix is larger, differs on every date, and would only fill the memory.
_WORTH_KEEPING = 10_000


def compressed(row: Ints, column: Ints, value: Floats, shape: tuple[int, int]) -> sparse.csr_array:
    """The matrix of these triplets, repeats added up. It may be shared, so never change it.

    Dates of a backtest and nodes of a search mostly repeat a matrix, and SciPy takes longer to assemble
    one than the solver does to use it.
    """
    if len(value) > _WORTH_KEEPING:
        return sparse.csr_array((value, (row, column)), shape)
    places = (row * shape[1] + column).astype(np.int64, copy=False)
    return _compressed(places.tobytes(), value.astype(float, copy=False).tobytes(), shape)


@lru_cache(maxsize=32)
def _compressed(places: bytes, values: bytes, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array(
        (np.frombuffer(values), np.divmod(np.frombuffer(places, np.int64), shape[1])), shape
    )


class ConstraintLabel(NamedTuple):
    """Names a constraint in the user's words. A `fact`, such as a closed market, cannot be moved."""

    text: str
    unit: Literal["share", "count", "risk", "fact"] = "share"

    @property
    def is_stated(self) -> bool:
        """The user wrote this rule."""
        return self.unit != "fact" and not self.text.endswith(BY_DEFAULT)


@dataclass(frozen=True, eq=False)
class Rows:
    """lower <= A x <= upper, with A as triplets. Without a `label`, the rows are bookkeeping."""

    name: str
    label: ConstraintLabel | None
    row: Ints
    column: Ints
    value: Floats
    lower: Floats
    upper: Floats
    wealth: Ints | None = None
    """For each row, the variable that the rule is a share of, if that is not simply 1."""
    items: Sequence[str] = ()
    """What each of a node's rows is about, such as an asset."""

    @classmethod
    def of(
        cls,
        name: str,
        label: ConstraintLabel | None,
        sums: Linear,
        lower: Floats | float,
        upper: Floats | float,
    ) -> "Rows":
        return cls(
            name, label, *sums.triplets(), (lower - sums.constant).ravel(), (upper - sums.constant).ravel()
        )


@dataclass(frozen=True, eq=False)
class Bounds:
    """lower <= x[columns] <= upper."""

    label: ConstraintLabel | None
    columns: Ints
    lower: Floats | float
    upper: Floats | float
    items: Sequence[str] = ()
    """As in Rows."""


def _tightened(lower: Floats, upper: Floats, bounds: tuple[Bounds, ...]) -> tuple[Floats, Floats]:
    lower, upper = lower.copy(), upper.copy()
    for bound in bounds:
        lower[bound.columns] = np.maximum(lower[bound.columns], bound.lower)
        upper[bound.columns] = np.minimum(upper[bound.columns], bound.upper)
    return lower, upper


@dataclass(frozen=True, eq=False)
class Indicators:
    """On/off choices. Each is a 0-1 variable of the Program; off holds the variables it controls at 0.

    Counts are ordinary rows on these variables, and fixed costs are their coefficients in the returns.
    """

    names: tuple[str, ...]
    columns: Ints
    """(indicators,)"""
    controls: Ints
    """(indicators, 2): the amounts bought and sold of a forward or a trade, or a holding's size twice."""
    least: Floats
    """(indicators,): an asset's least weight when on."""
    least_label: ConstraintLabel | None

    @property
    def two_sided(self) -> Bools:
        return np.asarray(self.controls[:, 0] != self.controls[:, 1])

    def links(self, upper: Floats) -> Iterator[Rows]:
        """The rows that tie sizes to indicators, given the variables' upper bounds."""
        on = Linear.variables(self.columns[None])
        first, second = (Linear.variables(side[None]) for side in self.controls.T)
        size = first + second * self.two_sided.astype(float)
        yield Rows.of("switch", None, size - on * upper[self.controls].max(axis=1), -np.inf, 0.0)
        if self.least.any():
            sized = (first - on * self.least)[np.flatnonzero(self.least)]
            yield Rows.of("least holding", self.least_label, sized, 0.0, np.inf)


@dataclass(frozen=True, eq=False)
class Returns:
    """Scenario s returns payoff[s] @ (the loadings of its group) @ x + linear @ x + offset.

    A flat set has one group. In a tree a group is the leaves of one parent, and they are adjacent.
    """

    probability: Floats
    """(scenarios,)"""
    payoff: Floats
    """(scenarios, factors)"""
    loadings: sparse.csr_array
    """(groups x factors, variables), group by group."""
    linear: Floats
    """(variables,): what is the same in every scenario, such as costs."""
    offset: float = 0.0
    group: Ints | None = None
    """(scenarios,), or None for a flat set."""
    factor_model: Covariance | None = None
    """The payoff's covariance, to take in place of the scenarios' own."""

    @cached_property
    def covariance(self) -> Covariance:
        """Of a flat set's payoff."""
        return self.factor_model or Covariance.of(self.payoff, self.probability)

    @cached_property
    def centre(self) -> Floats:
        """(factors,): the mean payoff."""
        return self.probability @ self.payoff

    @cached_property
    def mean(self) -> Floats:
        """(variables,): the expected return is mean @ x + offset."""
        if self.group is None:
            loadings = self.loadings
            by_entry = self.centre.repeat(loadings.indptr[1:] - loadings.indptr[:-1]) * loadings.data
            return np.bincount(loadings.indices, by_entry, len(self.linear)) + self.linear
        return (self.probability @ self.blocks()) @ self.loadings + self.linear

    def blocks(self) -> sparse.csr_array:
        """(scenarios, groups x factors): each scenario's payoff under its own group's factors."""
        count, factors = self.payoff.shape
        first = np.zeros(count, dtype=np.intp) if self.group is None else self.group * factors
        columns = (first[:, None] + np.arange(factors)).ravel()
        starts = np.arange(count + 1) * factors
        return sparse.csr_array((self.payoff.ravel(), columns, starts), (count, self.loadings.shape[0]))

    def plus(self, certain: Linear) -> "Returns":
        """With this added to every scenario's return."""
        linear = self.linear + certain.vector(len(self.linear))
        return replace(self, linear=linear, offset=self.offset + certain.constant.item())

    def risk(self, measure: RiskMeasure, x: Floats) -> float:
        """`x` may have further variables, which play no part."""
        x = x[: len(self.linear)]
        if self.factor_model and measure.quadratic:
            return self.factor_model.deviation(self.loadings @ x)
        return measure.of(self.outcomes(x), self.probability)

    def expected(self, x: Floats) -> float:
        return float(self.mean @ x + self.offset)

    def outcomes(self, x: Floats) -> Floats:
        """(scenarios,): the return in each."""
        held = self.loadings @ x
        if self.group is None:
            varying = product(self.payoff, held)
        else:
            varying = np.einsum("sf,sf->s", self.payoff, held.reshape(-1, self.payoff.shape[1])[self.group])
        return varying + (self.linear @ x + self.offset)


@dataclass(frozen=True, eq=False)
class RiskCap:
    """scale x the risk of `returns` <= most. The returns may differ from the Program's by a reference."""

    label: ConstraintLabel
    measure: RiskMeasure
    returns: Returns
    most: float
    scale: float = 1.0
    """Turns the risk over the horizon into the unit that the user gave."""
    slack: int | None = None
    """A variable that is added to `most`."""
    of: int | None = None
    """A variable that `most` is a share of."""

    @property
    def unscaled(self) -> float:
        """The most risk over the horizon."""
        return self.most / self.scale

    def risk(self, x: Floats) -> float:
        return self.scale * self.returns.risk(self.measure, x)

    def excess(self, x: Floats) -> float:
        return float(self.risk(x) - self.limit(x))

    def limit(self, x: Any) -> Any:
        """At these values of the variables, or as an expression of cvxpy's."""
        most = self.most if self.of is None else self.most * x[self.of]
        return most if self.slack is None else most + x[self.slack]

    def gradient(self, x: Floats) -> Floats:
        """(variables,): of `risk`."""
        returns = self.returns
        own, slopes = x[: len(returns.linear)], np.zeros(len(x))
        if returns.factor_model and self.measure.quadratic:
            held = returns.loadings @ own
            by_factor, certain = (
                returns.factor_model.times(held) / (returns.factor_model.deviation(held) or 1.0),
                0.0,
            )
        else:
            by_scenario = self.measure.gradient(returns.outcomes(own), returns.probability)
            by_factor, certain = by_scenario @ returns.payoff, by_scenario.sum()
        slopes[: len(own)] = by_factor @ returns.loadings + certain * returns.linear
        return self.scale * slopes


class Constraints(NamedTuple):
    """A Program's bounds and rows, assembled."""

    lower: Floats
    upper: Floats
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    rows: tuple[Rows, ...]
    """The blocks of `matrix`, in order, the indicators' links last."""


@dataclass(frozen=True, eq=False)
class Program:
    """The feasible set and the returns of a portfolio problem. With an Objective, a solver finds

        minimise    aversion x risk(r) - reward x E[r]
        over        x >= 0
        subject to  lower <= x <= upper              `bounds`
                    row_lower <= A x <= row_upper    `rows`
                    z in {0, 1}, size <= most x z    `indicators`; z are entries of x
                    risk_k(r - reference_k) <= most_k    `caps`
                    E[r] >= target

    where scenario s returns r_s = payoff_s @ loadings @ x + linear @ x + offset (`returns`).
    """

    size: int
    bounds: tuple[Bounds, ...]
    rows: tuple[Rows, ...]
    returns: Returns
    indicators: Indicators | None = None
    node: Ints | None = None
    """(variables,): in a tree, the node that decides each, numbered stage by stage from the root, 0."""
    caps: tuple[RiskCap, ...] = ()
    """They are no part of `constraints` or of `violation`."""
    risk_returns: Returns | None = None
    """What the objective's risk is of, if that differs from `returns`. Only the reference solver takes it."""
    penalty: Penalty | None = None
    """A `penalised` Objective adds it."""

    @property
    def at_risk(self) -> Returns:
        return self.risk_returns or self.returns

    def with_caps(self, *caps: RiskCap) -> "Program":
        """With these caps alone. Its rows are not assembled again."""
        if caps == self.caps:
            return self
        program = replace(self, caps=caps)
        vars(program)["constraints"] = self.constraints
        return program

    @cached_property
    def uncapped(self) -> "Program":
        return self.with_caps()

    @cached_property
    def frontier_capped(self) -> "Program":
        """With only the last cap under which the most return is a point of a fast solver's frontier."""
        own = [cap for cap in self.caps if cap.returns is self.returns and cap.slack is None]
        return self.with_caps(*[cap for cap in own if cap.measure.has_fast_solver][-1:])

    def within_caps(self, x: Floats) -> bool:
        return all(cap.excess(x) <= cap.scale * TOLERANCE / 10 for cap in self.caps)

    @cached_property
    def constraints(self) -> Constraints:
        lower, upper = _tightened(np.zeros(self.size), np.full(self.size, np.inf), self.bounds)
        blocks = (*self.rows, *(self.indicators.links(upper) if self.indicators else ()))
        starts = [0, *accumulate(len(block.lower) for block in blocks)]
        row = np.concatenate([block.row + start for block, start in zip(blocks, starts, strict=False)])
        column, value, row_lower, row_upper = (
            np.concatenate([getattr(block, part) for block in blocks])
            for part in ("column", "value", "lower", "upper")
        )
        matrix = compressed(row, column, value, (starts[-1], self.size))
        return Constraints(lower, upper, matrix, row_lower, row_upper, blocks)

    @property
    def labels(self) -> tuple[ConstraintLabel, ...]:
        labels = [*(rows.label for rows in self.rows), *(bound.label for bound in self.bounds)]
        labels += [cap.label for cap in self.caps]
        labels.append(self.indicators.least_label if self.indicators else None)
        return tuple(dict.fromkeys(label for label in labels if label))

    def violation(self, x: Floats) -> float:
        """The most by which `x` misses a bound, a row or an indicator's 0 or 1."""
        lower, upper, matrix, row_lower, row_upper, _ = self.constraints
        sums = matrix @ x
        misses = [lower - x, x - upper, row_lower - sums, sums - row_upper]
        if self.indicators:
            misses.append(np.abs(x[self.indicators.columns] - x[self.indicators.columns].round()))
        return float(np.concatenate(misses).max(initial=0.0)) if np.isfinite(x).all() else np.inf

    def adding(self, *parts: Rows | Bounds) -> "Program":
        rows = tuple(part for part in parts if isinstance(part, Rows))
        bounds = tuple(part for part in parts if isinstance(part, Bounds))
        return replace(self, rows=self.rows + rows, bounds=self.bounds + bounds)

    def bounded(self, *bounds: Bounds) -> "Program":
        """A continuous Program with more bounds. Its rows are not assembled again, which suits a search."""
        assert self.indicators is None
        program, own = replace(self, bounds=self.bounds + bounds), self.constraints
        lower, upper = _tightened(own.lower, own.upper, bounds)
        vars(program)["constraints"] = own._replace(lower=lower, upper=upper)
        return program

    def without(self, labels: Collection[ConstraintLabel]) -> "Program":
        indicators = self.indicators
        if indicators and indicators.least_label in labels:
            indicators = replace(indicators, least=np.zeros_like(indicators.least), least_label=None)
        return replace(
            self,
            bounds=tuple(bound for bound in self.bounds if bound.label not in labels),
            rows=tuple(rows for rows in self.rows if rows.label not in labels),
            indicators=indicators,
            caps=tuple(cap for cap in self.caps if cap.label not in labels),
        )

    @cached_property
    def unlinked(self) -> "Program":
        """Without the rows that tie sizes to indicators, which become ordinary variables."""
        return replace(self, indicators=None)

    def relaxed(self) -> "Program":
        """The continuous Program in which indicators may be partly on."""
        return replace(self, rows=self.constraints.rows, indicators=None)

    def fixed(self, on: Bools) -> "Program":
        """The continuous Program, on the same variables, that one setting of the indicators leaves."""
        indicators = self.indicators
        assert indicators is not None
        sized = on & (indicators.least > 0)
        return self.unlinked.bounded(
            Bounds(None, indicators.columns, on.astype(float), on.astype(float)),
            Bounds(None, indicators.controls[~on].ravel(), 0.0, 0.0),
            Bounds(indicators.least_label, indicators.controls[sized, 0], indicators.least[sized], np.inf),
        )
