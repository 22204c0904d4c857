import numpy as np
import pytest
from scipy.spatial.distance import cdist

import ipo_core
from ipo_core.errors import InputError
from ipo_core.scenarios.reduction import forward_selection
from tests.scenarios.support import drawn
from tests.support import experiment


@pytest.mark.parametrize("seed", range(5))
def test_forward_selection_is_the_plain_greedy_choice(seed):
    rng = np.random.default_rng(seed)
    points, chances = rng.standard_t(4, (60, 3)), rng.dirichlet(np.ones(60))
    apart, chosen = cdist(points, points), []
    for _ in range(9):
        chosen.append(min(range(60), key=lambda at: chances @ apart[:, [*chosen, at]].min(axis=1)))
    found, owner = forward_selection(points, chances, 9)
    assert found.tolist() == sorted(chosen)
    assert owner.tolist() == apart[:, found].argmin(axis=1).tolist()


def test_a_reduced_set_keeps_its_means_and_covariance(market):
    whole, few = (drawn(market, "bootstrap", size=600, reduce_to=n).stages[0] for n in (None, 60))
    assert len(few.probability) == 60
    assert few.probability @ few.returns == pytest.approx(whole.returns.mean(axis=0), abs=1e-14)
    expected = np.cov(whole.returns.T, ddof=0)
    assert np.cov(few.returns.T, aweights=few.probability, ddof=0) == pytest.approx(expected, abs=1e-13)


def test_a_reduced_tree_keeps_each_stages_mean_and_can_be_solved(market):
    keys = {"kind": "normal", "branching": [40, 30]}
    whole, few = (drawn(market, **keys, reduce_to=n).stages for n in (None, [6, 25]))
    assert np.bincount(few[1].parent).tolist() == [25] * 6
    assert few[0].probability @ few[1].mean(few[1].returns) == pytest.approx(whole[1].returns.mean(axis=0))
    result = ipo_core.run_frontier(
        experiment("multistage", keys | {"reduce_to": [6, 25]}, frontier={"points": 1})
    )
    assert result.plan_nodes.node.tolist() == list(range(1 + 6 + 150))
    with pytest.raises(InputError, match="each of the scenarios' 2 stages"):
        ipo_core.run_scenarios(experiment("multistage", keys | {"reduce_to": 50}))
