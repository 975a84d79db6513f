"""The fitted cells: each step of their proof on dense samples, and their bounds against play."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from oracles import facing, random_scenario, scenarios, search_histories
from specshare_baselines import make_policy
from specshare_baselines._bounds import solver as solving
from specshare_baselines._bounds.bellman import OUTWARDS, ROWS, View, share_range
from specshare_baselines._bounds.fitted.backup import Backup
from specshare_baselines._bounds.fitted.planes import Planes, Stencil
from specshare_baselines._bounds.fitted.refining import FittedBounds
from specshare_baselines._bounds.fitted.tree import Tree
from specshare_baselines._bounds.problem import Problem
from specshare_baselines._bounds.simplex import Simplex
from specshare_env import load_scenario

# User 1 is promised less than its floor.
PATIENT = load_scenario("three-users").replace(discount=0.97, target=[0.5, 0.12, 0.38])


@st.composite
def views(draw, discounts=(0.6, 0.97, 0.999)):
    """A deviator against an index policy that may be designed for another discount."""
    scenario = draw(scenarios(st.integers(2, 3)))
    target = np.arange(1, scenario.num_users + 1) ** draw(st.floats(-3, 3))
    designed_for = draw(st.sampled_from([0.7, 0.97, 0.999]))
    designed = scenario.replace(target=target / target.sum(), discount=designed_for)
    policy = make_policy("index", designed)
    policy = replace(policy, fines=policy.fines * draw(st.sampled_from([1, 0.3, 8, 1e12])))
    scenario = scenario.replace(discount=draw(st.sampled_from(discounts)))
    return scenario, View(scenario, policy, draw(st.integers(0, scenario.num_users - 1)))


def random_planes(view, rng, roughness):
    """Cells of many sizes, whose planes depart from a common one by about `roughness`."""
    simplex = Simplex(view.policy, view.user)
    axes = len(simplex.tracked)
    tree = Tree.uniform(axes, 6 // axes)
    for _ in range(4):
        tree = tree.split(np.flatnonzero(rng.random(tree.size) < 0.3))
    gradients = rng.normal(size=(axes, 1)) + roughness * rng.normal(size=(axes, tree.size))
    return Planes(simplex, tree, 5 + roughness * rng.normal(size=tree.size), gradients)


def dense_states(planes, rng, each=40):
    """States in every cell. Many lie on its edges and corners, or just inside them."""
    tree = planes.tree
    within = rng.uniform(-0.3, 1.3, (tree.axes, each, tree.size)).clip(0, 1 - 1e-7)
    positions = tree.corners[:, None] + within * tree.sides
    return planes.simplex.states(positions.reshape(tree.axes, -1))


def stage_table(scenario, view, obey):
    """Shares and chances of distress as (2, choices, active user), from the tests' own game."""
    levels = [None] if obey else range(scenario.game.num_levels[view.user])
    plays = np.diag(view.policy.solo_levels)
    return np.transpose([[facing(scenario, play, view.user, a) for a in levels] for play in plays])


def choice_values(table, view, states, values):
    shares, chances = table[..., states[-1].astype(int)]
    quiet, loud = (
        values(view.policy.advance(states, np.full(states.shape[1], bit))) for bit in (False, True)
    )
    return (1 - view.discount) * shares + view.discount * (chances * loud + (1 - chances) * quiet)


@settings(max_examples=30)
@given(views(), st.sampled_from(ROWS), st.sampled_from([0, 0.01, 1]), st.integers(0, 99))
def test_a_sweep_bounds_the_exact_backup_throughout_each_cell(case, row, roughness, seed):
    scenario, view = case
    rng, sign = np.random.default_rng(seed), OUTWARDS[row].item()
    planes = random_planes(view, rng, roughness)
    states = dense_states(planes, rng)
    swept = Backup(view, planes.simplex, planes.tree, row).swept(planes, 1)

    table = stage_table(scenario, view, obey=row < 2)
    exact = sign * choice_values(table, view, states, lambda at: sign * planes(at)).max(axis=0)
    assert (swept(states) >= np.minimum(planes(states), exact) - 1e-11).all()
    assert (swept(states) <= planes(states)).all()


@settings(max_examples=10)
@given(views(), st.integers(0, 99))
def test_splitting_keeps_a_bound_and_refitting_never_lowers_it(case, seed):
    _, view = case
    rng = np.random.default_rng(seed)
    planes = random_planes(view, rng, roughness=1)
    states = dense_states(planes, rng)
    split = planes.split(np.arange(0, planes.tree.size, 2))
    assert split.tree.size > planes.tree.size
    assert (split(states) == planes(states)).all()
    refitted = split.refitted(Stencil(planes.simplex, split.tree, 0.01))
    assert (refitted(states) >= planes(states) - 1e-12).all()


def refined(view, budget):
    bounds = FittedBounds(view, share_range(view.top))
    assert sum(bounds.refine(budget, ROWS, 1e-6)) < 1.3 * budget
    return bounds


@settings(max_examples=4)
@given(views(discounts=[0.2]), st.integers(0, 99))
def test_the_bounds_contain_an_exhaustive_search_from_any_state(case, seed):
    scenario, view = case
    bounds = refined(view, 6e7)
    simplex = Simplex(view.policy, view.user)
    position = np.random.default_rng(seed).dirichlet(np.ones(scenario.num_users))[1:, None]
    state = simplex.states(position)
    for obey, (low, high) in zip((True, False), bounds(state).reshape(2, 2), strict=True):
        value = search_histories(scenario, view.policy, view.user, 6, obey, state)
        assert low - 1.2 * 0.2**6 <= value <= high


def played(view, table, choose, rng, episodes=600):
    """A 99.99% interval for a strategy's value, from plain discounted sums of rewards."""
    d = view.discount
    states = np.tile(view.policy.start()[:, None], episodes)
    totals = np.zeros(episodes)
    for slot in range(round(7 / (1 - d))):
        shares, chances = table[:, choose(states), states[-1].astype(int)]
        totals += (1 - d) * d**slot * shares
        states = view.policy.advance(states, rng.random(episodes) < chances)
    margin = 4 * totals.std() / np.sqrt(episodes)
    return totals.mean() - margin, totals.mean() + margin + 1.2 * np.exp(-7)


@settings(max_examples=3)
@given(scenarios(st.integers(2, 3)), st.floats(2, 4), st.sampled_from([1, 6]))
def test_simulated_strategies_lie_within_the_bounds(scenario, skew, penalties):
    target = np.arange(1, scenario.num_users + 1) ** skew
    scenario = scenario.replace(target=target / target.sum(), discount=0.96)
    policy = make_policy("index", scenario)
    view = View(scenario, replace(policy, fines=penalties * policy.fines), 0)
    bounds = refined(view, 1.5e8)
    obey_low, obey_high, best_low, best_high = bounds(policy.start()[:, None])[:, 0]
    rng = np.random.default_rng(0)

    low, high = played(view, stage_table(scenario, view, obey=True), lambda states: 0, rng)
    assert low <= obey_high
    assert obey_low <= high

    table = stage_table(scenario, view, obey=False)

    def greedy(states):
        return choice_values(table, view, states, lambda at: bounds(at)[2]).argmax(axis=0)

    low, high = played(view, table, greedy, rng, episodes=200)
    assert low <= best_high
    assert best_low <= high
    assert played(view, table, lambda states: -1, rng)[0] <= best_high
    assert best_high - best_low < 0.05


def solved(scenario, budget):
    solver = solving.Solver(Problem(scenario, make_policy("index", scenario)), 1)
    work = sum(solver.refine(budget))
    return solver, work


@pytest.fixture(scope="module")
def on_grids_alone():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(solving, "_LEAST_FITTED_DISCOUNT", 1)
        return solved(PATIENT, 5e8)[0]


def test_fitted_cells_narrow_the_bounds_within_the_same_budget(on_grids_alone):
    solver, work = solved(PATIENT, 5e8)
    assert "fitted cells" in solver.method
    assert work < 1.15 * 5e8
    assert solver.width < on_grids_alone.width / 4
    assert (solver.start[::2] <= on_grids_alone.start[1::2]).all()
    assert (on_grids_alone.start[::2] <= solver.start[1::2]).all()
    assert_greedy_play_earns_the_lower_bound(solver)


def assert_greedy_play_earns_the_lower_bound(solver):
    """That follows if the bound holds at the start, and no exact backup lowers it anywhere."""
    view, bounds = solver.view, solver.bounds()
    assert bounds(solver.problem.start)[2] >= solver.start[2] - 1e-8
    positions = np.random.default_rng(0).dirichlet(np.ones(3), 20_000).T[1:]
    states = Simplex(view.policy, view.user).states(positions)
    table = stage_table(PATIENT, view, obey=False)
    backed_up = choice_values(table, view, states, lambda at: bounds(at)[2]).max(axis=0)
    assert (backed_up >= bounds(states)[2] - 1e-8).all()


def test_a_lost_trial_leaves_the_bounds_no_wider(on_grids_alone, monkeypatch):
    monkeypatch.setattr(solving, "_WINNING_RATIO", 0)
    solver, _ = solved(PATIENT, 5e8)
    assert solver.method == on_grids_alone.method
    assert (OUTWARDS * solver.start <= OUTWARDS * on_grids_alone.start).all()
    assert_greedy_play_earns_the_lower_bound(solver)


def test_more_than_three_users_get_no_fitted_cells():
    """A cell fixes at most two promises, which do not determine the state of four users."""
    scenario = random_scenario(0, 4).replace(discount=0.97, target=[0.5, 0.02, 0.24, 0.24])
    solver, _ = solved(scenario, 5e7)
    assert "fitted" not in solver.method
