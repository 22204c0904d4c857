import numpy as np
import pytest
from scipy.stats import multivariate_t

from ipo_core.scenarios.distributions.copulas import fit_copula


@pytest.mark.parametrize(("drawn", "fitted", "notes"), [(1, 2.1, ["heavy_tails"]), (4, 4, [])])
def test_a_copula_too_heavy_for_a_variance_is_held_back_with_a_note(drawn, fitted, notes):
    returns = multivariate_t(shape=0.5 + 0.5 * np.eye(4), df=drawn, seed=0).rvs(1500)
    copula = fit_copula(returns, "t")
    assert copula.dof == pytest.approx(fitted, rel=0.2) and copula.dof > 2
    assert [note.kind for note in copula.notes] == notes
