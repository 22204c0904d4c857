"""Most expected return while staying above a benchmark with a stated probability (Liu and Wei)."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from ipo_core.errors import InputError, Note, within
from ipo_core.ledger.costs import CostRates
from ipo_core.ledger.decision import Decision, ReferenceName
from ipo_core.ledger.weights import Weights
from ipo_core.mandate.mandate import ResolvedMandate
from ipo_core.mandate.references import Reference
from ipo_core.market.market import Market
from ipo_core.market.universe import Universe
from ipo_core.models.base.context import DecisionContext
from ipo_core.models.base.model import ChanceConstraint, Model, Score
from ipo_core.models.chance.threshold import Threshold
from ipo_core.scenarios.distributions.factors.observed import currency_column
from ipo_core.scenarios.generator import Generator
from ipo_core.settings import Currency, NonNegative, Positive, PositiveCount, Probability, normalise_key
from ipo_core.solvers.program import ConstraintLabel

if TYPE_CHECKING:
    from ipo_core.models.chance.formulation import ChanceFormulation
    from ipo_core.models.chance.problem import ChanceSolution

_FRESH_FOR_EACH_SAMPLE = 5
_METHOD_CHANGED = Note(
    "method_changed",
    "`method: alternating` was solved by `direct`. The paper's algorithm ends safer than asked, and so with "
    "less return: for that margin, raise `probability`.",
)


def _index_or_return(value: Any) -> Any:
    if isinstance(value, str):
        with suppress(ValueError):
            if value.strip().endswith("%"):
                value = float(value.strip()[:-1] + "e-2")
            elif abs(float(value)) < 1:
                value = float(value)
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError("Name a column of benchmark.csv, or give a fixed return such as -0.02")
    if not isinstance(value, str) and not -1 < value < 1:
        raise ValueError(
            f"{value:g} means a return of {value:.0%}. Give a decimal such as -0.02, or quote an index's name"
        )
    return value if isinstance(value, str) else float(value)


def _plausible_fraction(fraction: float) -> float:
    if fraction > 2:
        raise ValueError(f"{fraction:g} means {fraction:.0%} of the benchmark. Give a decimal such as 0.98")
    return fraction


Caps = NonNegative | dict[str, NonNegative] | None


class Chance(Model):
    """Wealth ends the horizon at `fraction` of the benchmark's or more, with `probability`."""

    report_part: ClassVar[str] = "chance"
    joins_index: ClassVar[bool] = True
    without_futures: ClassVar[str] = "its factor law and its surplus are those of assets that are paid for"

    kind: Literal["chance"]
    benchmark: Annotated[str | float, BeforeValidator(_index_or_return)] | None = None
    """A column of benchmark.csv, or a fixed return over the horizon: -0.02 caps the value at risk at 2%.
    Default: the experiment's `benchmark`."""
    benchmark_currency: Currency | None = None
    """The currency that the benchmark is quoted in, which may be any in fx.csv. Default: the base."""
    fraction: Annotated[Positive, AfterValidator(_plausible_fraction)] = 1.0
    """The share of the benchmark's final wealth to stay above."""
    probability: Probability = 0.9
    """How likely it must be to stay above, at most 1 - 1/`size`. A frontier's targets take its place."""
    trust_sample_means: bool = False
    """Let the constraint count on a window's average returns, as the paper does. Otherwise they only rank
    the portfolios, and the constraint expects of each asset what its beta to the benchmark earns. Your own
    means and views always count."""
    method: Literal["direct", "alternating"] = "direct"
    """`alternating`, the name of the paper's slower algorithm, is solved by `direct` too, with a note."""
    max_transfer_in: Caps = None
    """The largest net share of wealth, in assets and cash, that one trade moves into each foreign market.
    Give a number, or a table by currency. The first purchase counts, so on a frontier it caps each market."""
    max_transfer_out: Caps = None
    """The same limit on what one trade moves out of each foreign market."""
    check_size: Annotated[PositiveCount, Field(ge=100, le=10_000_000)] | None = None
    """Fresh samples to check each answer on. Default: five times scenarios.size."""

    @property
    def reference(self) -> ReferenceName | None:
        return "benchmark" if self.benchmark is None else None

    @property
    def option_ratios(self) -> Literal["none", "fixed", "chosen"]:
        return "none"

    @property
    def own_benchmark(self) -> Reference | None:
        if not isinstance(self.benchmark, str):
            return None
        return Reference(index=self.benchmark, currency=self.benchmark_currency)

    @property
    def _share(self) -> float:
        """Of the growth of the benchmark, or with a fixed return of its currency."""
        return self.fraction * (1 + self.benchmark) if isinstance(self.benchmark, float) else self.fraction

    def chance_constraint(self) -> ChanceConstraint:
        what = (
            f"a return of {self.benchmark:.2%}"
            if isinstance(self.benchmark, float)
            else self.benchmark or "the benchmark"
        )
        share = "" if self.fraction == 1 else f"{100 * self.fraction:.6g}% of "
        currency = f" in {self.benchmark_currency}" if self.benchmark_currency else ""
        return ChanceConstraint(
            self.probability, share + what + currency, self._share, self.benchmark_currency
        )

    def without_extras(self) -> Self:
        return self.model_copy(update={"check_size": 100})

    def scorer(self, context: DecisionContext) -> Callable[[Weights], Score]:
        formulation = self.formulate(context)

        def score(weights: Weights) -> Score:
            returns, kept = formulation.evaluate(weights)
            risk_scale = max(1 - kept, 1 - self.probability)
            return Score(
                "shortfall_probability", 1 - kept, returns.average(returns.mean), risk_scale, returns.spread
            )

        return score

    def check(
        self, market: Market, mandate: ResolvedMandate, costs: CostRates, generator: Generator | None
    ) -> None:
        mandate.check_margin(costs.margin)
        assert generator is not None
        with within("benchmark_currency"):
            self._check_currency(market, generator)
        nodes = generator.final_nodes(market) or ()
        samples = len(nodes[0]) if nodes else np.inf
        if len(nodes) > 1:
            raise InputError("the chance model has one period. Give its scenarios a size, not a branching.")
        if samples * (1 - self.probability) < 1 - 1e-9:
            with within("probability"):
                raise InputError(
                    f"{samples:,} samples cannot tell {self.probability:g} from certainty. Raise "
                    f"scenarios.size, best to {100 / (1 - self.probability):,.0f} or more."
                )
        for key in ("max_transfer_in", "max_transfer_out"):
            with within(key):
                _caps(getattr(self, key), market.universe)

    def _check_currency(self, market: Market, generator: Generator) -> None:
        """An index's is checked with the index, as any reference's."""
        if self.benchmark_currency is None or isinstance(self.benchmark, str):
            return
        if self.benchmark is None:
            raise InputError("it belongs to the model's own `benchmark`. Remove it.")
        currency_column(market, self.benchmark_currency)
        if self.benchmark_currency not in market.universe.currencies and not generator.keeps_factor_law:
            raise InputError("no asset is priced in it, so only `factor_copula` draws it. Use that kind.")

    def formulate(self, context: DecisionContext) -> "ChanceFormulation":
        from ipo_core.models.chance.formulation import ChanceFormulation, Transfer

        transfers: list[Transfer] = []
        for key, inward in (("max_transfer_in", True), ("max_transfer_out", False)):
            for currency, (label, cap) in _caps(getattr(self, key), context.universe).items():
                sides = (-np.inf, cap) if inward else (-cap, np.inf)
                transfers.append(Transfer(ConstraintLabel(f"{key}: {label}{cap:.12g}"), currency, *sides))
        judged, context = context, context.with_own_benchmark()
        if isinstance(self.benchmark, float):
            threshold = Threshold(self._share, currency=self.benchmark_currency or context.universe.base)
        else:
            threshold = Threshold(self._share, *context.references["benchmark"].index or ())
        if self.trust_sample_means and context.scenarios:
            context = replace(context, scenarios=replace(context.scenarios, sample_means=frozenset()))
        return ChanceFormulation(replace(context, relative_to=None), threshold, transfers, judged)

    def _decision(
        self, formulation: "ChanceFormulation", answer: "ChanceSolution", probability: float
    ) -> Decision:
        decision = formulation.decision(
            answer, probability, self.check_size or _FRESH_FOR_EACH_SAMPLE * formulation.sampler.size
        )
        return decision if self.method == "direct" else decision.noting(_METHOD_CHANGED)

    def decide(self, context: DecisionContext) -> Decision:
        formulation = self.formulate(context)
        return self._decision(formulation, formulation.solve(self.probability), self.probability)

    def check_targets(self, targets: Sequence[float | None]) -> None:
        if any(target is not None and not 0 < target < 1 for target in targets):
            raise InputError("the chance model's targets are probabilities. Give decimals between 0 and 1.")

    def _surest(self, formulation: "ChanceFormulation") -> tuple[float, "ChanceSolution"]:
        """The highest probability that is within reach, and that the samples can tell from certainty."""
        highest = 1 - 1 / max(formulation.sampler.size, 2)
        answer = formulation.solve(highest)
        return (highest if answer.satisfied else max(answer.probability * (1 - 1e-6), 1e-6)), answer

    def targets(self, context: DecisionContext, given: Sequence[float | None] | int) -> list[float | None]:
        if not isinstance(given, int):
            return list(given)
        formulation = self.formulate(context)
        highest = self._surest(formulation)[0]
        lowest = np.clip(formulation.top(highest).probability, 1e-6, highest)
        return [float(target) for target in np.linspace(highest, lowest, given)]

    def trace(self, context: DecisionContext, targets: Sequence[float | None]) -> list[Decision]:
        formulation, decisions, near = self.formulate(context), {}, None
        # From the surest down, each answer is a start that meets the next constraint too.
        for target in sorted(set(targets), key=lambda target: -(target or 1.0)):
            probability, near = self._surest(formulation) if target is None else (target, near)
            answer = formulation.solve(probability, [near.x] if near else [])
            near = answer
            if answer.satisfied or target is None:
                decisions[target] = self._decision(formulation, answer, probability)
            else:
                message = (
                    f"The likeliest book found keeps the promise with probability {answer.probability:.2%}."
                )
                decisions[target] = Decision("infeasible", notes=(Note("not_proven", message),))
        return [decisions[target] for target in targets]


def _caps(given: Caps, universe: Universe) -> dict[int, tuple[str, float]]:
    """By foreign currency: the key that set its cap, as a rule quotes it, and the cap."""
    foreign = range(1, len(universe.currencies))
    if not isinstance(given, dict):
        return {} if given is None else dict.fromkeys(foreign, ("", given))
    caps = {
        c: ("default: ", cap)
        for name, cap in given.items()
        if normalise_key(name) == "default"
        for c in foreign
    }
    for name, cap in given.items():
        if normalise_key(name) != "default":
            if universe.currency_index(name) == 0:
                raise InputError(f"{name} is the base, where transfers start. Name the foreign currencies.")
            caps[universe.currency_index(name)] = (f"{name.upper()}: ", cap)
    return caps
