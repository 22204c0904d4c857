"""The best ratio of excess return to risk, by Dinkelbach's (1967) iteration on the trade-off."""

from dataclasses import replace

from ipo_core.errors import Note
from ipo_core.ledger.decision import Decision
from ipo_core.models.base.optimiser import Solve
from ipo_core.solvers.solver import Objective

_ROUNDS = 40
_NOTHING = 1e-8


def best_ratio(solve: Solve, objective: Objective, highest: Decision, cash_return: float) -> Decision:
    """Starts from the `highest` return, so of portfolios with the same ratio the boldest is taken.

    Each round maximises E[r] - ratio x risk, with the ratio (E[r] - cash) / risk of the last answer.
    Risk is that of the return over cash. Only a measure that includes the mean feels the difference.
    """
    shift = cash_return if objective.risk.includes_mean else 0.0
    if highest.expected_return - cash_return <= _NOTHING:
        safest = solve(replace(objective, aversion=1.0, reward=0.0))
        note = Note("nothing_beats_cash", "No portfolio is expected to beat cash; took the least risk.")
        return (highest if safest.weights is None else safest).noting(note)
    best = highest
    for _ in range(_ROUNDS):
        excess, risk = best.expected_return - cash_return, best.risk + shift
        if risk <= _NOTHING:
            boldest = solve(replace(objective, aversion=0.0), max(best.risk, -shift))
            note = Note(
                "riskless_gain", "The scenarios let a portfolio beat cash without risk; took the best such."
            )
            return (best if boldest.weights is None else boldest).noting(note)
        found = solve(replace(objective, aversion=excess / risk))
        gain = found.expected_return - cash_return - excess / risk * (found.risk + shift)
        if found.weights is None or gain <= 1e-10 or found.expected_return - cash_return <= _NOTHING:
            if objective.risk.quadratic:
                best = _polished(solve, objective, best, cash_return)
            return _as_ratio(best, found, best.expected_return - cash_return, best.risk + shift)
        best = found
    return replace(best, status="feasible").noting(Note("not_converged", "The ratio was still rising."))


def _polished(solve: Solve, objective: Objective, best: Decision, cash_return: float) -> Decision:
    """The same portfolio without the specks that an interior-point method leaves.

    A trade-off on the variance with the same slope is solved by active sets. A hair less aversion takes
    the fully invested end of the line from cash, along which the ratio is constant.
    """
    ratio = (best.expected_return - cash_return) / best.risk
    exact = solve(replace(objective, aversion=(1 - 1e-5) * ratio / (2 * best.risk), squared=True))
    as_good = exact.risk > _NOTHING and (exact.expected_return - cash_return) / exact.risk >= ratio - 1e-9
    return exact if as_good else best


def _as_ratio(best: Decision, last: Decision, excess: float, risk: float) -> Decision:
    """`best` with the proof of the `last` round, and shadow prices in units of the ratio."""
    best, last = best.diagnosed(), last.diagnosed()
    prices = {state.label: state.price for state in last.constraints}
    constraints = tuple(
        state._replace(price=prices.get(state.label, state.price) * state.binds / risk)
        for state in best.constraints
    )
    return replace(
        best,
        status="optimal" if last.status == "optimal" else "feasible",
        constraints=constraints,
        objective="ratio",
        diagnostics={**best.diagnostics, "ratio": excess / risk},
    )
