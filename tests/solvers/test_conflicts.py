import re
from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import linprog

import ipo_core
from tests.support import experiment, weights_by

ASSETS = np.eye(15)[:8]
CASH = np.eye(15)[8]
FORWARDS = np.eye(15)[9:]
LEGS = np.array([[-1, -1, -1, 0, 0, 0], [1, 0, 0, 1, 1, 0], [0, 1, 0, -1, 0, 1], [0, 0, 1, 0, -1, -1]])
EXPOSURE = ASSETS[:4] + ASSETS[4:] + LEGS @ FORWARDS + np.outer([1, 0, 0, 0], CASH)
TERMS = {
    "equity": ASSETS[:4].sum(axis=0),
    "bond": ASSETS[4:].sum(axis=0),
    "JP": ASSETS[3] + ASSETS[7],
    "US": ASSETS[0] + ASSETS[4],
    "SYN_UK_EQ + SYN_EU_BOND": ASSETS[2] + ASSETS[5],
    "2 EU - UK": 2 * (ASSETS[1] + ASSETS[5]) - ASSETS[2] - ASSETS[6],
    "exposure(foreign)": EXPOSURE[1:].sum(axis=0),
    "exposure(JPY)": EXPOSURE[3],
}


def random_mandate(rng):
    """A mandate, and each rule's (rows, lower, upper) over 8 assets, cash and 6 forwards."""
    weight, cash, forward = rng.choice([0.1, 0.15, 0.3]), rng.choice([0.0, 0.1]), rng.choice([0.02, 0.5])
    policy = rng.choice(["none", "full", "no_short"])
    hedging = {"none": (FORWARDS, 0, 0), "full": (EXPOSURE[1:], 0, 0), "no_short": (EXPOSURE, 0, np.inf)}[
        policy
    ]
    mandate = {
        "max_weight": weight,
        "max_cash": cash,
        "max_forward": forward,
        "hedging": str(policy),
        "limits": [],
    }
    rules = {
        f"max_weight: {weight:g}": (ASSETS, -np.inf, weight),
        f"max_cash: {cash:g}": (CASH[None], -np.inf, cash),
        f"max_forward: {forward:g}": (FORWARDS, -forward, forward),
        f"hedging: {policy}": hedging,
        "pairs: base (the default)": (FORWARDS[3:], 0, 0),
    }
    for term in rng.choice(list(TERMS), rng.integers(1, 5), replace=False):
        low = round(rng.uniform(0.01, 0.55), 3)
        high = round(low + 0.1, 3)
        forms = [
            (f"{term} >= {low}", low, np.inf),
            (f"{term}<={high}", -np.inf, high),
            (f"{low} <= {term} <= {high}", low, high),
        ]
        text, lower, upper = forms[rng.integers(3)]
        mandate["limits"].append(text)
        rules[text] = (TERMS[term][None], lower, upper)
    return mandate, rules


def feasible(rules):
    sides = [
        (sign * rows, np.full(len(rows), sign * bound))
        for rows, low, high in rules
        for sign, bound in ((-1, low), (1, high))
        if np.isfinite(bound)
    ]
    matrix, bounds = (np.concatenate(part) for part in zip(*sides, strict=True)) if sides else (None, None)
    budget = [ASSETS.sum(axis=0) + CASH]
    return linprog(np.zeros(15), matrix, bounds, budget, [1], [(0, None)] * 9 + [(None, None)] * 6).success


def test_random_mandates_solve_or_name_a_smallest_conflict():
    outcomes = []
    for seed in range(45):
        rng = np.random.default_rng(seed)
        mandate, rules = random_mandate(rng)
        model = {"kind": "mean_risk", "risk": ["cvar", "mad", "variance"][seed % 3]}
        try:
            result = ipo_core.run_frontier(experiment(model, mandate=mandate, frontier={"targets": [None]}))
        except ipo_core.InfeasibleError as error:
            quoted = dict(re.findall(r"^  (.+?)(?:    \(loosen by ([^,]+),.*)?$", str(error), re.MULTILINE))
            conflict = {text: rules[text] for text in quoted}
            assert not feasible(conflict.values())
            assert all(feasible(fewer) for fewer in combinations(rules.values(), len(conflict) - 1))
            for text, move in quoted.items():
                rows, low, high = conflict[text]
                for factor in (0.99, 1.01) if move else ():
                    moved = conflict | {text: (rows, low - factor * float(move), high + factor * float(move))}
                    assert feasible(moved.values()) == (factor > 1)
            outcomes.append(len(conflict))
        else:
            weights = weights_by(result, "point")[0]
            x = np.r_[weights.assets, weights.cash[0], weights.forwards]
            assert all(
                ((low - 1e-7 <= rows @ x) & (rows @ x <= high + 1e-7)).all()
                for rows, low, high in rules.values()
            )
            outcomes.append(0)
    assert outcomes.count(0) >= 10 and outcomes.count(2) >= 5 and max(outcomes) >= 3


def test_defaults_in_a_conflict_are_quoted_as_defaults():
    study = experiment("mean_risk", mandate={"limits": ["equity <= 30%", "bond <= 0.6", "JP <= 0.5"]})
    with pytest.raises(ipo_core.InfeasibleError) as caught:
        ipo_core.run_frontier(study)
    message = str(caught.value)
    assert all(
        f"{rule}    (loosen by 0.1," in message
        for rule in ("equity <= 30%", "bond <= 0.6", "max_cash: 0 (the default)")
    )
    assert "JP" not in message


def test_an_infeasible_mandate_is_an_error_even_with_targets():
    study = experiment("mean_risk", mandate={"max_weight": 0.1}, frontier={"targets": [0.001]})
    with pytest.raises(ipo_core.InfeasibleError, match="Strategy 's'"):
        ipo_core.run_frontier(study)


def test_the_move_that_the_whole_mandate_needs_is_given_too():
    limits = ["SYN_US_EQ >= 0.5", "SYN_US_EQ <= 0.4", "US <= SYN_JP_EQ", "JP <= 0.3"]
    with pytest.raises(
        ipo_core.InfeasibleError, match=r">= 0.5    \(loosen by 0.1, .*; by 0.2 to meet the whole"
    ):
        ipo_core.run_frontier(experiment("mean_risk", mandate={"limits": limits}))
