"""The Solver for trees: objectives, targets out of reach and the check of each answer."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ipo_core.arrays import Floats, Ints
from ipo_core.errors import SolverError
from ipo_core.solvers.program import Program
from ipo_core.solvers.solver import Objective, Solution
from ipo_core.solvers.tree.interior import Interior
from ipo_core.solvers.tree.leaves import Leaves
from ipo_core.solvers.tree.standard import Standard

_NAME = "tree"
_TARGET_SCALE = 10.0
# The highest return is known this well, and the method needs room below it: first a little, then more.
_ABOVE_THE_TOP, _BELOW_THE_TOP = 3e-10, (2e-11, 6e-10)
_PROVEN = 3e-8


class TreeSolver:
    """Keeps a Program's factorisation pattern between objectives. No answer depends on an earlier one."""

    def __init__(self) -> None:
        self._tree: _Tree | None = None

    @staticmethod
    def handles(program: Program, objective: Objective) -> bool:
        is_cvar = (objective.risk.includes_mean and bool(objective.risk.tail)) or not objective.aversion
        return program.node is not None and not program.indicators and is_cvar and not program.caps

    def solve(self, program: Program, objective: Objective) -> Solution:
        if not self.handles(program, objective):
            raise SolverError("the tree method takes CVaR without a cap or indicators")
        if self._tree is None or self._tree.program is not program:
            self._tree = _Tree(program)
        return self._tree.solve(objective)


class _Tree:
    def __init__(self, program: Program) -> None:
        self.program, self.standard = program, Standard(program)
        self._methods: dict[tuple[bool, bool], Interior] = {}
        self._highest: Solution | None = None

    @cached_property
    def _leaves(self) -> Leaves:
        return Leaves(self.program.returns, self.standard)

    def solve(self, objective: Objective) -> Solution:
        if self.standard.contradictory:
            return Solution("infeasible", _NAME)
        targets = [objective.target]
        if objective.target is not None:
            if self._highest is None:
                self._highest = self.solve(Objective(objective.risk, aversion=0.0, reward=1.0))
            if self._highest.x is None:
                return self._highest
            top = self.program.returns.expected(self._highest.x)
            if objective.target > top + _ABOVE_THE_TOP:
                return Solution("infeasible", _NAME)
            targets = list(dict.fromkeys(min(objective.target, top - room) for room in _BELOW_THE_TOP))
        for target in targets:
            solution = self._optimum(replace(objective, target=target))
            if solution and solution.x is not None and objective.accepts(self.program, solution.x):
                return solution
        from ipo_core.solvers.feasibility import solve_linear

        if objective.target is None and solve_linear(self.program) is None:
            return Solution("infeasible", _NAME)
        raise SolverError("the tree method could not prove its answer")

    def _optimum(self, objective: Objective) -> Solution | None:
        returns, standard = self.program.returns, self.standard
        if not len(standard.free):
            return None
        gradient, sides = (
            -objective.reward * returns.mean - objective.aversion * returns.linear,
            standard.sides,
        )
        if objective.target is not None:
            sides = np.append(sides, _TARGET_SCALE * (objective.target - returns.expected(standard.fixed)))
        try:
            with np.errstate(all="ignore"):  # a search that overflows ends without an answer
                method = self._method(objective.target is not None, bool(objective.aversion))
                answer = method.solve(
                    gradient[standard.free], sides, objective.aversion, 1 - (objective.risk.tail or 0.5)
                )
        except RuntimeError:  # a zero pivot
            return None
        if answer is None:
            return None
        x, tail = standard.point(answer.v), np.zeros(len(returns.probability))
        if objective.aversion:
            tail[returns.probability > 0] = answer.tail
            gradient = gradient - (tail @ returns.blocks()) @ returns.loadings
        # Any weights that a tail can have give a lower bound on CVaR, so this holds the answer to its own.
        bound = gradient @ x - (objective.reward + objective.aversion) * returns.offset
        if abs(objective.value(self.program, x) - bound) > _PROVEN:
            return None
        price = 0.0 if objective.target is None else _TARGET_SCALE * float(answer.multipliers[-1])
        duals = standard.duals(answer.multipliers, gradient - price * returns.mean, price)
        return Solution("optimal", _NAME, x, duals)

    def _method(self, targeted: bool, risky: bool) -> Interior:
        if (targeted, risky) not in self._methods:
            program, standard = self.program, self.standard
            assert program.node is not None
            matrix, node = standard.matrix, program.node[standard.free]
            firsts = matrix.indptr[:-1]
            deepest, highest = (
                pick.reduceat(node[matrix.indices], firsts) for pick in (np.maximum, np.minimum)
            )
            parent = np.arange(program.node.max() + 1)
            np.minimum.at(parent, deepest, highest)
            mass = _masses(parent, program)
            row_mass = mass[deepest]
            if targeted:
                mean = sparse.csr_array(_TARGET_SCALE * program.returns.mean[None, standard.free])
                matrix, row_mass = sparse.vstack([matrix, mean], format="csr"), np.append(row_mass, 1.0)
            self._methods[targeted, risky] = Interior(
                matrix,
                standard.equalities,
                int(targeted),
                self._leaves if risky else None,
                mass[node],
                row_mass,
            )
        return self._methods[targeted, risky]


def _masses(parent: Ints, program: Program) -> Floats:
    """(nodes,): each one's probability, kept off zero. A node without a parent is its own."""
    returns, mass = program.returns, np.zeros(len(parent))
    assert returns.group is not None
    last = np.bincount(returns.group, returns.probability)
    level = np.concatenate([np.zeros(len(parent) - len(last)), last + 0.01 / len(last)])
    while level.any():
        mass += level
        level = np.bincount(parent, level * (parent != np.arange(len(parent))), len(parent))
    return np.where(mass > 0, mass, 1.0)
