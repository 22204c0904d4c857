"""Multistage mean-risk on a scenario tree, after Topaloglou, Vladimirou and Zenios (2008)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, Self

from ipo_core.arrays import Floats
from ipo_core.errors import InfeasibleError, InputError, Note
from ipo_core.ledger.costs import CostRates
from ipo_core.ledger.decision import Decision, RiskReturn
from ipo_core.mandate.mandate import ResolvedMandate
from ipo_core.market.market import Market
from ipo_core.models.base.context import DecisionContext
from ipo_core.models.base.optimiser import Optimiser, Problem, Solve, warm_solver
from ipo_core.models.base.ties import cheapest_forwards
from ipo_core.models.multistage.buy_and_hold import against_holding
from ipo_core.models.multistage.plan import Keep, TreePlan
from ipo_core.models.multistage.program import root_program, tree_program
from ipo_core.models.multistage.transitions import Transition, tree_transitions
from ipo_core.risk import RiskKind, risk_measure
from ipo_core.risk.measure import RiskMeasure
from ipo_core.scenarios.generator import Generator
from ipo_core.scenarios.tree import ForwardPricing, Scenarios
from ipo_core.solvers.program import Program
from ipo_core.solvers.solver import Objective, Solution, Solver

TIE_BREAK = 2e-5
"""The weight of expected return beside CVaR, which alone leaves every node outside the tail undecided."""
MOST_BYTES = 8 * 10**9
_DISCARDED = 1e-6
_OVERPAID = Note(
    "not_proven",
    "The solver lowered this measure by paying more than its trades cost, which the ledger does not do. The "
    "figures are the ledger's, and a slightly better plan may exist.",
)


@dataclass(frozen=True, eq=False)
class _TieBreaking:
    solver: Solver

    def solve(self, program: Program, objective: Objective) -> Solution:
        is_flat = program.returns.group is None
        return self.solver.solve(
            program, objective if objective.reward or is_flat else replace(objective, reward=TIE_BREAK)
        )


class Multistage(Optimiser):
    """Least risk of the return on starting wealth at a tree's leaves, trading at every node before them."""

    has_default_tenor: ClassVar[bool] = False
    report_part: ClassVar[str] = "multistage"
    withdrawn: ClassVar[dict[str, str]] = {
        "cash_flows": "the ledger never paid these. Remove them, and give the fund's payments as "
        "`backtest.flows` or `backtest.recurring_flows`, with `backtest.capital`: the tree plans for those, "
        "on a frontier too. They count as no gain or loss, so do not lower the target for them."
    }

    without_custody: ClassVar[str] = "its later nodes trade every asset, and make no calls. Use `mean_risk`"

    kind: Literal["multistage"]
    risk: RiskKind = "cvar"
    """The measure of risk at the leaves. A drawdown is not one, since it follows a single path."""
    later_forwards: ForwardPricing = "parity"
    """Price the forwards below the root by `parity`, or as the paper does at the `expected` spot, which makes
    later hedges free whatever the interest rates."""
    compare_holding: bool = True
    """Also solve with no trading after the root, and report what the later decisions are worth."""
    keep: Keep | None = None
    """How much of the plan to keep. `nodes` omits the leaves. Default: `leaves` on a frontier, else
    `nodes`."""

    def measure(self) -> RiskMeasure:
        return risk_measure(self.risk, self.alpha)

    @property
    def option_ratios(self) -> Literal["none", "fixed", "chosen"]:
        return "chosen"

    @property
    def takes_tenors(self) -> bool:
        return self.later_forwards == "parity"

    def check(
        self, market: Market, mandate: ResolvedMandate, costs: CostRates, generator: Generator | None
    ) -> None:
        super().check(market, mandate, costs, generator)
        if any(
            each.follows_path for each in (self.measure(), *(c.measure for c in mandate.risk_limits.values()))
        ):
            raise InputError(
                "a drawdown follows one path of history, and a tree has many. Use another measure."
            )
        if nodes := generator and generator.final_nodes(market):
            _check_size([len(stage) for stage in nodes], mandate)

    def formulate(self, context: DecisionContext, *, complete: bool = False) -> Problem:
        transitions = tree_transitions(context, self.later_forwards)
        program, decided = tree_program(
            context, transitions, complete=complete, before_costs=not self.measure().includes_mean
        )

        def read(objective: Objective, solution: Solution) -> Decision:
            assert decided[0].wealth is not None
            x = _smallest_forwards(context, transitions[0], objective, solution)
            plan = TreePlan.from_solution(context, transitions, decided, x)
            # Overpaying costs is the Program's way to shrink a book around what it cannot sell.
            if context.closed.any() and plan.trades[0].wealth[0] > decided[0].wealth.value(x) + _DISCARDED:
                raise InfeasibleError("No portfolio meets the mandate while today's markets are closed.")
            decision = self._decision(context, plan)
            if program.risk_returns and decision.risk > program.at_risk.risk(objective.risk, x) + _DISCARDED:
                return decision.noting(_OVERPAID)
            return decision

        return Problem(program, _TieBreaking(warm_solver(self, context)), read)

    def _decision(self, context: DecisionContext, plan: TreePlan) -> Decision:
        assert context.scenarios is not None
        transitions, periods, risk = plan.transitions, context.scenarios.horizon, self.measure()
        flows = sum((transition.probability @ transition.flows).sum() for transition in transitions)
        forecast = RiskReturn.of(plan.returns, transitions[-1].probability, risk, periods * len(transitions))
        if not risk.includes_mean:
            forecast = forecast._replace(risk=risk.of(plan.returns + plan.costs, transitions[-1].probability))
        return Decision(
            "feasible",
            plan.root,
            forecast._replace(relative_to=context.relative_to),
            first_stage=RiskReturn.of(plan.first_returns, transitions[0].probability, risk, periods),
            notes=self._notes(context, plan),
            diagnostics={"expected_cash_flow": float(flows)} if context.flows_ahead else {},
            tables=plan.tables(self.keep or "nodes"),
        )

    def later_pricing(self) -> ForwardPricing:
        return self.later_forwards

    def without_extras(self) -> Self:
        return self.model_copy(update={"compare_holding": False, "keep": "summary"})

    def scenario_notes(self, scenarios: Scenarios, mandate: ResolvedMandate) -> tuple[Note, ...]:
        """Records a tree that was tested for arbitrage at other forward prices than this model trades at."""
        tested = scenarios.fitted.tested_pricing() if scenarios.fitted else None
        if tested is None or not mandate.usable.any():
            return ()
        message = (
            f"The model has `later_forwards: {self.later_forwards}`, but the arbitrage test had `{tested}`, "
            "so its findings below the root do not hold for this model. Remove the scenarios' "
            "`arbitrage.later_forwards`."
        )
        return () if tested == self.later_forwards else (Note("arbitrage_pricing", message),)

    def _notes(self, context: DecisionContext, plan: TreePlan) -> tuple[Note, ...]:
        assert context.scenarios is not None
        mandate, settings, later = context.mandate, context.mandate.settings, plan.trades[1:]
        notes = list(self.scenario_notes(context.scenarios, mandate))
        discrete = {
            "costs.forward_fixed": context.costs.forward_fixed[mandate.usable].any(),
            "costs.ticket": context.costs.ticket is not None,
            "max_forwards": bool(settings.max_forwards) and mandate.usable.any(),
            "min_holding": bool(settings.min_holding),
            "the counts of assets": bool(mandate.asset_counts),
            "the caps on risk": bool(mandate.risk_limits),
        }
        if later and any(discrete.values()):
            keys = ", ".join(key for key, used in discrete.items() if used)
            notes.append(Note("root_only", f"Applied to today's decision only, not to later ones: {keys}."))
        most = settings.max_turnover
        if most is not None and any(
            (each.turnover > most * each.wealth + _DISCARDED).any() for each in later
        ):
            message = (
                "Some later nodes cannot meet the mandate within max_turnover, and the plan exceeds it there."
            )
            notes.append(Note("later_turnover", message))
        return tuple(notes)

    def decide(self, context: DecisionContext) -> Decision:
        return self._compared(context, [super().decide(context)], [self.target_return])[0]

    def safest_of(self, top: Decision, solve: Solve, objective: Objective) -> Decision:
        # Plans seldom tie at the top, and that corner has no interior: proving it can take minutes.
        return top

    def targets(self, context: DecisionContext, given: Sequence[float | None] | int) -> list[float | None]:
        return Optimiser.targets(self.model_copy(update={"keep": "summary"}), context, given)

    def trace(self, context: DecisionContext, targets: Sequence[float | None]) -> list[Decision]:
        decisions = Optimiser.trace(self.model_copy(update={"keep": self.keep or "leaves"}), context, targets)
        return self._compared(context, decisions, targets)

    def _compared(
        self, context: DecisionContext, decisions: list[Decision], targets: Sequence[float | None]
    ) -> list[Decision]:
        assert context.scenarios is not None
        decisions = [
            replace(each, status="feasible") if _OVERPAID in each.notes else each for each in decisions
        ]
        # Caps and options belong to a stage, which a portfolio that is held to the end does not have.
        by_stage = context.mandate.risk_limits or context.has_options or context.option_programme
        if not self.compare_holding or len(context.scenarios.stages) == 1 or by_stage:
            return decisions
        solver, objective = warm_solver(self, context, "holding"), self.least_risk(context)
        if self.is_single_point:
            targets = [decision.expected_return for decision in decisions]
        transitions = tree_transitions(context, self.later_forwards)
        return list(against_holding(context, transitions, solver, objective, decisions, targets))


def _smallest_forwards(
    context: DecisionContext, first: Transition, objective: Objective, solution: Solution
) -> Floats:
    """The solution with today's overlay built from the smallest forwards, where free ones tie."""
    assert solution.x is not None
    usable, x = context.mandate.usable, solution.x.copy()
    if context.universe.pairs.sold[usable].any() and not context.costs.forward_spread[usable].all():
        root, positions = root_program(context, first)
        today = replace(solution, x=x[: root.size])
        x[: root.size] = cheapest_forwards(
            root, positions, Objective(objective.risk), today, -root.returns.linear
        )
    return x


def _check_size(counts: Sequence[int], mandate: ResolvedMandate) -> None:
    """Refuse a tree with these numbers of nodes, stage by stage, if solving it would exhaust memory."""
    shorts = int((mandate.min_weights < 0).sum())
    width = len(mandate.universe.variables) + shorts + 2 * int(mandate.usable.sum()) + len(mandate.limits) + 3
    deciding, leaves = 1 + sum(counts[:-1]), counts[-1]
    # A node's block of the factorised system is dense, and a leaf has a few rows of that width.
    needed = 250 * deciding * width**2 + 64 * leaves * width
    if needed > MOST_BYTES:
        raise InputError(
            f"a tree of {deciding:,} deciding nodes and {leaves:,} leaves needs about {needed / 1e9:,.0f} GB "
            f"to solve, and the limit is {MOST_BYTES / 1e9:.0f} GB. Use fewer stages or branches."
        )
