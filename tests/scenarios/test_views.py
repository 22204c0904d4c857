"""Entropy pooling against the exponential tilt and a plain convex program."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import brentq

import ipo_core
from ipo_core.errors import InputError
from ipo_core.scenarios.views.relative_entropy import least_relative_entropy
from tests.scenarios.support import DRAWN, drawn, note_kinds, source_of
from tests.support import HISTORY, experiment

EQ, BOND, YEN = 0, 4, 10


def monthly(annual):
    return (1 + annual) ** (1 / 12) - 1


def stage(market, kind="historical", **keys):
    return drawn(market, kind, window=120, **keys).stages[0]


def test_the_names_that_these_tests_use(market):
    assert [market.universe.variables[at] for at in (EQ, BOND, YEN)] == ["SYN_US_EQ", "SYN_US_BOND", "JPY"]


@pytest.mark.parametrize(("horizon", "half_life"), [(1, None), (3, 24)])
def test_a_mean_view_is_the_exponential_tilt(market, horizon, half_life):
    keys = {"window": 120, "horizon": horizon, "half_life": half_life}
    prior, viewed = (drawn(market, "historical", views=v, **keys) for v in ([], ["mean(SYN_US_EQ) == -4%"]))
    returns, chances = prior.stages[0].returns[:, EQ], prior.stages[0].probability

    def tilt(slope):
        return chances * np.exp(slope * returns) / (chances @ np.exp(slope * returns))

    expected = tilt(brentq(lambda s: tilt(s) @ returns - (0.96 ** (horizon / 12) - 1), -99, 99, xtol=1e-14))
    assert viewed.stages[0].probability == pytest.approx(expected, abs=1e-11)
    row = viewed.tables["views"].iloc[0]
    assert (row.posterior, row.effective_scenarios) == pytest.approx((-0.04, np.prod(expected**-expected)))


def test_every_kind_of_view_against_a_plain_program(market):
    views = [
        "mean(equity) - mean(bond) >= 10%",
        "volatility(JPY) >= 12%",
        "correlation(SYN_US_EQ, SYN_US_BOND) <= -0.4",
        "probability(SYN_US_EQ <= -5%) >= 12%",
    ]
    prior, found = stage(market), stage(market, views=views).probability
    r, p = prior.returns, prior.probability
    q = cp.Variable(120, nonneg=True)

    def solved(rules):
        cp.Problem(cp.Minimize(cp.sum(cp.rel_entr(q, p))), [cp.sum(q) == 1, *rules]).solve("CLARABEL")
        return q.value

    # The view on means a year, to first order at the answer. So the answer meets the optimality conditions.
    signs, at = np.repeat([0.25, -0.25], 4), found @ r[:, :8]
    spread = signs @ ((1 + at) ** 12 - 1) + (signs * 12 * (1 + at) ** 11) @ (r[:, :8].T @ q - at)
    assert signs @ ((1 + at) ** 12 - 1) == pytest.approx(0.1, abs=1e-9)
    first = [10 * spread >= 1, (r[:, EQ] <= -0.05) @ q >= 0.12]
    eq, bond = (100 * (r[:, at] - solved(first) @ r[:, at]) for at in (EQ, BOND))
    yen, sizes = 100 * (r[:, YEN] - p @ r[:, YEN]), 100 * r[:, [EQ, BOND]].std(axis=0)
    rules = [each @ q == 0 for each in (eq, bond, yen)] + [yen**2 @ q >= 12**2 / 12]
    rules += [eq**2 @ q == sizes[0] ** 2, bond**2 @ q == sizes[1] ** 2, eq * bond @ q <= -0.4 * sizes.prod()]
    assert found == pytest.approx(solved(first + rules), abs=2e-5)
    assert np.cov(r[:, [EQ, BOND]].T, aweights=found, ddof=0)[0, 1] <= -0.4 * sizes.prod() / 1e4


@pytest.mark.parametrize("seed", range(40))
def test_random_conditions_are_met_exactly_when_a_linear_program_can(seed):
    from scipy.optimize import linprog

    rng = np.random.default_rng(seed)
    count, sides = rng.integers(5, 40), rng.integers(-1, 2, 5)
    gaps, prior = rng.standard_t(3, (5, count)) + rng.normal(0, 0.7, (5, 1)), rng.dirichlet(np.ones(count))
    gaps[4] = gaps[3] if seed % 3 else gaps[4]
    rows = np.vstack([np.ones(count), gaps[sides == 0]])
    can = linprog(prior, -(gaps * sides[:, None]), np.zeros(5), rows, np.eye(len(rows))[0]).success
    found = least_relative_entropy(prior, gaps, sides)
    assert (found is not None) == can
    if can:
        assert np.where(sides, -sides * (gaps @ found), np.abs(gaps @ found)).max() < 1e-9


@pytest.mark.parametrize("kind", [kind for kind in DRAWN if kind != "vine"])
def test_no_belief_changes_the_random_draw(market, kind):
    plain = stage(market, kind, size=200)
    viewed = stage(market, kind, size=200, views=["mean(JPY) == 3%", "mean(bond) <= 50%"])
    assert np.array_equal(viewed.returns, plain.returns)
    assert viewed.probability @ viewed.returns[:, YEN] == pytest.approx(monthly(0.03), abs=1e-12)
    shifted = stage(market, kind, size=200, means={"currencies": "random_walk"})
    assert np.ptp((1 + shifted.returns) / (1 + plain.returns), axis=0).max() < 1e-15


def test_views_hold_at_every_node_of_a_tree(market):
    for each in drawn(market, "normal", branching=[12, 30], views=["mean(SYN_US_EQ) == 2%"]).stages:
        assert each.mean(each.returns)[:, EQ] == pytest.approx(monthly(0.02), abs=1e-12)


def test_strategies_that_differ_by_a_view_do_not_share_scenarios(market):
    keys = {source_of(market, "historical", views=views).key for views in ([], ["mean(JPY) == 0"])}
    assert len(keys) == 2


@pytest.mark.parametrize(
    ("views", "words"),
    [
        (
            ["mean(JPY) >= 0", "mean(SYN_US_BOND) == 250%"],
            r"cannot reach 'mean\(SYN_US_BOND\) == 250%'.*beyond",
        ),
        (["volatility(JPY) >= 90%"], "cannot reach 'volatility"),
        (["probability(JPY < -50%) >= 1%"], "beyond 0 to 0"),
        (
            ["mean(bond) >= 5%", "mean(JPY) == 0", "mean(equity) <= 4%", "mean(equity) >= mean(bond)"],
            r"together on the scenarios: 'mean\(bond\) >= 5%'; 'mean\(equity\) <= 4%'; 'mean\(equity\) >=",
        ),
        (["mean(SYN_US_EQQ) == 1%"], "Did you mean 'SYN_US_EQ'"),
        (["mean(USD) == 1%"], "is the base"),
        (["mean(JPY) == 6"], "600%"),
        (["meen(JPY) == 6%"], "Did you mean 'mean'"),
        (["JPY == 6%"], "Compare means"),
        (["mean(JPY) >= volatility(JPY)"], "Compare means"),
        (["correlation(JPY) >= 0"], "two series"),
        (["mean(mean(JPY)) >= 0"], "inside the brackets"),
        (["mean(" * 500], "fewer levels"),
    ],
)
def test_refusals(views, words):
    with pytest.raises(InputError, match=words):
        ipo_core.run_scenarios(experiment("mean_risk", HISTORY | {"views": views}))


def test_a_strong_view_warns_and_one_outside_the_universe_is_recorded(market):
    assert "few_effective_scenarios" in note_kinds(
        drawn(market, "historical", views=["mean(equity) == -60%"])
    )
    source = source_of(market, "historical", views=["mean(SYN_US_EQ) == 0"])
    source.allowed[EQ] = False
    assert "view_unused" in note_kinds(source.at(source.first_row))


def test_a_backtest_keeps_its_book_where_a_view_is_out_of_reach(market):
    worst = [market.prices[-13 - at : -at, EQ] for at in range(13, 1, -1)]
    worst = np.array([(each[1:] / each[:-1] - 1).min() for each in worst])
    level = float(np.sort(np.unique(worst))[:2].mean())
    scenarios = {"kind": "historical", "window": 12, "views": [f"probability(SYN_US_EQ <= {level}) >= 20%"]}
    start = str(market.dates[-14 + int(worst.argmin())])
    result = ipo_core.run_backtest(experiment("mean_risk", scenarios, backtest={"start": start}))
    failed = result.notes[result.notes.kind == "scenarios_failed"]
    assert len(failed) and failed.message.str.contains("cannot reach").all()
    assert set(result.decisions.date[result.decisions.status == "kept"]) == set(failed.date)


def test_a_date_that_was_drawn_many_times_is_one_effective_scenario(market):
    scenarios = drawn(market, "filtered_historical", window=60, size=600, views=["mean(JPY) <= 90%"])
    assert scenarios.tables["views"].effective_scenarios.item() == pytest.approx(60)


GAP = "mean(SYN_US_EQ) - mean(SYN_US_BOND)"
PINNED = ["mean(SYN_US_EQ) == 8%", "mean(SYN_US_BOND) == 5%"]
AGREEING = [
    f"{GAP} == 3%",
    "mean(SYN_US_EQ - SYN_US_BOND) == 3%",
    "2 * mean(SYN_US_EQ) + mean(SYN_US_BOND) == 21%",
]


def with_views(market, views, method, horizon):
    keys = (
        {"views": views}
        if method == "pooling"
        else {"means": {"views": [{"view": v, "confidence": 1} for v in views]}}
    )
    scenarios = drawn(market, "bootstrap", size=400, horizon=horizon, arbitrage={"test": False}, **keys)
    root = scenarios.stages[0]
    return (1 + root.probability @ root.returns) ** (12 / horizon) - 1, scenarios.tables["views"]


@pytest.mark.parametrize("horizon", [1, 12, 60])
@pytest.mark.parametrize("method", ["pooling", "black_litterman"])
def test_views_that_agree_a_year_hold_together_at_any_horizon(market, method, horizon):
    annual, table = with_views(market, [*PINNED, *AGREEING], method, horizon)
    assert annual[[EQ, BOND]] == pytest.approx([0.08, 0.05], abs=1e-9)
    assert table.posterior.tolist()[:4] == pytest.approx([0.08, 0.05, 0.03, 0.03], abs=1e-9)
    annual, _ = with_views(market, [f"{GAP} == -3%", "mean(equity) == 7%"], method, horizon)
    assert (annual[EQ] - annual[BOND], annual[:4].mean()) == pytest.approx((-0.03, 0.07), abs=1e-9)
    with pytest.raises(InputError, match=r"cannot hold together|contradict"):
        with_views(market, [*PINNED, f"{GAP} == 3.01%"], method, horizon)


@pytest.mark.parametrize("horizon", [1, 60])
def test_an_inequality_on_a_gap_is_judged_a_year(market, horizon):
    for agreeing in (f"{GAP} >= 2.99%", f"{GAP} >= 3%", f"2.9% <= {GAP} <= 3.01%"):
        annual, _ = with_views(market, [*PINNED, agreeing], "pooling", horizon)
        assert annual[[EQ, BOND]] == pytest.approx([0.08, 0.05], abs=1e-9)
    for against in (f"{GAP} >= 3.01%", f"{GAP} <= 2.99%"):
        with pytest.raises(InputError, match="cannot hold together"):
            with_views(market, [*PINNED, against], "pooling", horizon)


@pytest.mark.parametrize("file", ["study.yaml", "bl.yaml"])
def test_the_consistent_views_of_the_shared_fault_hold(shared, file):
    study = ipo_core.load_experiment(shared / "faults/studies/consistent-views-refused" / file)
    table = ipo_core.run_scenarios(study).scenarios
    assert (table.probability @ table[["AAA", "BBB"]]).tolist() == pytest.approx(
        [monthly(0.08), monthly(0.05)]
    )
