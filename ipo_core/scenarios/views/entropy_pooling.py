"""Views as conditions on the scenarios' probabilities (Meucci, 2008).

To keep the conditions linear, a volatility holds its mean and a correlation its means and volatilities. Each
is held at its prior value, or if views of that kind name one of its series, at the value that they give it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ipo_core.arrays import Floats
from ipo_core.errors import InputError, Note
from ipo_core.risk.variance import StandardDeviation
from ipo_core.scenarios.tree import Stage
from ipo_core.scenarios.views.annual import ROUNDS, a_year, coefficients, nearest_that_meet, tangent
from ipo_core.scenarios.views.relative_entropy import effective_scenarios, least_relative_entropy
from ipo_core.scenarios.views.statements import Comparison, Mix, comparisons

_FEW = 0.25
"""Of the effective scenarios. Views that leave fewer get a warning."""
_deviation = StandardDeviation().of


@dataclass(frozen=True, eq=False)
class _Node:
    """One node's children."""

    stage: Stage
    weights: Mapping[Mix, Floats]
    years: float

    def returns(self, mix: Mix) -> Floats:
        return self.stage.returns @ self.weights[mix]

    def events(self, view: Comparison) -> Floats:
        """(scenarios,): what a view on probabilities is about the mean of."""
        return np.sum(
            [factor * (self.returns(each.mixes[0]) <= each.level) for each, factor in view.terms], 0
        )

    def annual_means(self, chances: Floats, rows: Floats) -> Floats:
        """(variables,): of the series in these (views, variables) rows; 0 for the others."""
        return a_year(chances @ self.stage.returns * rows.any(axis=0), self.years)

    def figure(self, view: Comparison, chances: Floats) -> float:
        """The view's left side under these probabilities, in the user's units."""
        if view.function == "probability":
            return float(chances @ self.events(view))
        if view.function == "mean":
            row = coefficients(view, self.weights)
            return float(row @ self.annual_means(chances, row[None]))
        series = [self.returns(mix) for mix in view.terms[0][0].mixes]
        deviations = [_deviation(each, chances) for each in series]
        if view.function == "volatility":
            return deviations[0] / self.years**0.5
        product = (series[0] - chances @ series[0]) * series[1]
        return float(chances @ product) / (deviations[0] * deviations[1] or np.nan)

    def posterior(self, texts: Sequence[str]) -> Floats | None:
        """None if no probabilities meet these views.

        Views on means are made linear around the last round's answer, until that stays. All are made so at
        one point, so those that agree a year also agree in every round.
        """
        views = [each for text in texts for each in comparisons(text)]
        if not (on_means := [view for view in views if view.function == "mean"]):
            return self._meeting(views, [])
        rows = np.array([coefficients(view, self.weights) for view in on_means])
        values, sides = np.array([view.value for view in on_means]), [view.side for view in on_means]
        annual = self.annual_means(self.stage.probability, rows)
        binding = (rows @ annual - values) * sides <= 0
        annual = nearest_that_meet(annual, rows[binding], values[binding])
        for _ in range(ROUNDS):
            weights, levels = tangent(rows, values, annual, self.years)
            gaps = weights @ self.stage.returns.T - levels[:, None]
            if (chances := self._meeting(views, list(zip(gaps, sides, strict=True)))) is None:
                return None
            before, annual = annual, self.annual_means(chances, rows)
            # What the tangent misses is of the order of this distance squared.
            if np.abs(annual - before).max() < 1e-7:
                return chances
        return None

    def _meeting(self, views: Sequence[Comparison], on_means: list[tuple[Floats, int]]) -> Floats | None:
        """`on_means` are the conditions of the views on means: (scenarios,) gaps, and their side."""
        prior, rows = self.stage.probability, list(on_means)
        solved: dict[str, Floats] = {}

        def held(function: str, mix: Mix) -> Floats:
            """The probabilities that give the mix's mean or volatility the value at which it is held."""
            stated = (each for view in views if view.function == function for each, _ in view.terms)
            named = any((self.weights[each.mixes[0]] * self.weights[mix]).any() for each in stated)
            return solved[function] if named else prior

        chances: Floats | None = prior
        for functions in (("mean", "probability"), ("volatility",), ("correlation",)):
            if not (own := [view for view in views if view.function in functions]):
                continue
            for view in own:
                if view.function == "probability":
                    rows.append((self.events(view) - view.value, view.side))
                if view.function in ("mean", "probability"):
                    continue
                mixes = view.terms[0][0].mixes
                gaps = [self.returns(mix) - held("mean", mix) @ self.returns(mix) for mix in mixes]
                rows += [(each, 0) for each in gaps]
                if view.function == "volatility":
                    rows.append((gaps[0] ** 2 - view.value**2 * self.years, view.side))
                    continue
                sizes = [_deviation(self.returns(mix), held("volatility", mix)) for mix in mixes]
                rows += [(each**2 - size**2, 0) for each, size in zip(gaps, sizes, strict=True)]
                rows.append((gaps[0] * gaps[1] - view.value * sizes[0] * sizes[1], view.side))
            conditions, sides = zip(*rows, strict=True)
            if (chances := least_relative_entropy(prior, np.array(conditions), np.array(sides))) is None:
                return None
            solved[functions[0]] = chances
        return chances

    def conflict(self, texts: Sequence[str]) -> str:
        """Names views that cannot hold together, none of which can be left out."""
        needed = next(([text] for text in texts if self.posterior([text]) is None), list(texts))
        for text in list(needed):
            if self.posterior(others := [other for other in needed if other != text]) is None:
                needed = others
        if len(needed) > 1:
            quoted = "; ".join(f"'{text}'" for text in needed)
            return f"these views cannot hold together on the scenarios: {quoted}. Soften or drop one."
        view, reach = comparisons(needed[0])[0], ""
        if view.function in ("mean", "probability"):
            is_mean, places = view.function == "mean", np.arange(len(self.stage.probability))
            values = self.stage.returns @ coefficients(view, self.weights) if is_mean else self.events(view)
            low, high = (self.figure(view, 1.0 * (places == at)) for at in (values.argmin(), values.argmax()))
            reach = f", and no weighting takes it beyond {low:.4g} to {high:.4g}"
        now = self.figure(view, self.stage.probability)
        return (
            f"the scenarios cannot reach '{needed[0]}'. It is {now:.4g} in them{reach}. "
            "Soften the view, or use more or wider scenarios."
        )


def pooled(
    stages: Sequence[Stage], texts: Sequence[str], weights: Mapping[Mix, Floats], years: float
) -> tuple[tuple[Stage, ...], Note, pd.DataFrame]:
    """The stages with the views held among every node's children; a note; and the root's table of views."""
    posteriors, counts, node = [], [], 0
    for stage in stages:
        parts = []
        for children in stage.families():
            own = _Node(children, weights, years)
            if (chances := own.posterior(texts)) is None:
                raise InputError(f"views: {f'at node {node}, ' * bool(node)}{own.conflict(texts)}")
            parts.append(chances)
            counts.append(
                [effective_scenarios(children.returns, each) for each in (chances, children.probability)]
            )
            node += 1
        posteriors.append(replace(stage, probability=np.concatenate(parts)))
    left, before = min(counts, key=lambda pair: pair[0] / pair[1])
    message = (
        f"Views leave {left:,.1f} effective scenarios of {before:,.1f}{' at the worst node' * (node > 1)}."
    )
    note = Note("views", message)
    if left < _FEW * before:
        note = Note("few_effective_scenarios", f"{message} Risks rest on those few: soften the views.")
    root, firsts = _Node(stages[0], weights, years), [comparisons(text)[0] for text in texts]
    table = {
        "view": list(texts),
        "method": "entropy_pooling",
        "prior": [root.figure(view, stages[0].probability) for view in firsts],
        "posterior": [root.figure(view, posteriors[0].probability) for view in firsts],
        "effective_scenarios": counts[0][0],
    }
    return tuple(posteriors), note, pd.DataFrame(table)
