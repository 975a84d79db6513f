from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from oracles import random_scenario, scenarios, search_histories
from specshare_baselines import FinitePolicy, audit, best_response, design, make_policy, simulate
from specshare_baselines._basics.progress import watching_progress
from specshare_baselines._bounds.auditor import _activity, solve
from specshare_baselines._bounds.bellman import View, share_range
from specshare_baselines._bounds.best_first import BestFirstSearch
from specshare_baselines._bounds.cells import CellBounds
from specshare_baselines._bounds.episodes import Strategy, play
from specshare_baselines._bounds.estimate import estimate
from specshare_baselines._bounds.problem import Problem
from specshare_baselines._bounds.solver import Solver
from specshare_baselines._markov.graph import successors
from specshare_env import SpecShareError, load_scenario

# A user is promised less than its floor, at a discount where few histories are negligible.
WIDE = load_scenario(
    {
        "gains": [[0.9, 4, 3, 2], [3, 0.6, 4, 2], [2, 2, 1, 4], [3, 4, 3, 0.7]],
        "discount": 0.95,
        "target": [0.42, 0.3, 0.22, 0.06],
    }
)


def failing(scenario, designed_for, discount, skew):
    """The index policy of one discount and a lopsided target, in the game of another."""
    target = np.arange(1, scenario.num_users + 1) ** skew
    scenario = scenario.replace(target=target / target.sum(), discount=designed_for, num_levels=3)
    return scenario.replace(discount=discount), make_policy("index", scenario)


FAILING = st.builds(
    failing, scenarios(), st.sampled_from([0.3, 0.7, 0.95]), st.just(0.3), st.floats(-2, 2)
)


@settings(max_examples=15)
@given(FAILING, st.integers(0, 31))
def test_cells_and_unfoldings_alone_contain_the_exhaustive_search(case, history):
    scenario, policy = case
    view, start = View(scenario, policy, 1), policy.start()[:, None]
    loose, coarse = share_range(view.top), None
    for count in (8, 32):
        coarse = cells = CellBounds(policy, view.turns, 1, 0.3, count, loose, coarse)
        for row in range(4):
            list(cells.sweeps(row, 1e-6))
    unfolding = BestFirstSearch(view, start, loose)
    for _ in range(12):
        unfolding.round(200)
    later = start
    for bit in range(5):
        later = successors(policy, later)[history >> bit & 1]

    for state, bounds in ((start, unfolding.start), (start, cells(start)), (later, cells(later))):
        for obey, (low, high) in zip((True, False), bounds.reshape(2, 2), strict=True):
            value = search_histories(scenario, policy, 1, 7, obey, state)
            assert low <= value + 1.2 * 0.3**7
            assert value <= high
    assert np.diff(unfolding.start[:, 0])[::2].max() < 1e-3


@settings(max_examples=6)
@given(
    st.builds(failing, scenarios(st.integers(3, 4)), st.just(0.8), st.just(0.8), st.floats(-2, 2))
)
def test_cells_contain_the_unfolding_and_estimates_lie_within_the_bounds(case):
    """At this discount no search is exhaustive, but two methods must overlap."""
    scenario, policy = case
    problem = Problem(scenario, policy)
    solver, start = Solver(problem, 0), problem.start
    list(solver.refine(1e8))
    unfolding = BestFirstSearch(solver.view, start, share_range(solver.view.top))
    for _ in range(14):
        unfolding.round(30_000)
    assert (unfolding.start[::2] <= solver.start[1::2] + 1e-12).all()
    assert (solver.start[::2] <= unfolding.start[1::2] + 1e-12).all()
    obey_low, obey_high, best_low, best_high = solver.start[:, 0]
    found = estimate(solver.view, solver.bounds(), None, np.random.default_rng(0)).gain
    assert found.width <= 0.005
    assert found.low - found.width <= best_high - obey_low
    assert found.high + found.width >= best_low - obey_high


def test_huge_fines_leave_the_bounds_true():
    scenario = random_scenario(0, 3).replace(discount=0.3)
    policy = make_policy("index", scenario)
    policy = replace(policy, fines=1e15 * policy.fines, false_alarms=np.full(3, 1e-16))
    view, start = View(scenario, policy, 1), policy.start()[:, None]
    cells = CellBounds(policy, view.turns, 1, 0.3, 32, share_range(view.top))
    for row in range(4):
        list(cells.sweeps(row, 1e-6))
    for bounds in (cells(start), Solver(Problem(scenario, policy), 1).start):
        for obey, (low, high) in zip((True, False), bounds.reshape(2, 2), strict=True):
            assert low - 1.2 * 0.3**8 <= search_histories(scenario, policy, 1, 8, obey) <= high


def test_thinned_episodes_keep_the_mean():
    scenario = load_scenario("default")
    view = View(scenario, make_policy("punish-forgive:2", scenario), 0)
    always_top = Strategy(lambda states: np.zeros(states.shape[1]), np.array([[4, 2]]))
    plays = view.policy.play(np.arange(6)[None]).T.copy()
    plays[:, 0] = np.where(plays[:, 0] == 0, 2, 4)
    same = FinitePolicy(plays, np.vstack(successors(view.policy, np.arange(6)[None])).T)
    values = play(view, always_top, 4000, 4, 1e-5, np.random.default_rng(0))
    assert values.std() > 1e-3
    assert values.mean() == pytest.approx(
        audit(scenario, same).users[0].obey.middle, abs=4 * values.std() / np.sqrt(4000)
    )


@pytest.mark.parametrize(
    ("scenario", "policy", "user"),
    [
        ("overshoot", "index", 1),
        ("impatient", "index", 1),
        ("weak-interference", "index", 0),
        ("unfair-target", "index", 1),
        ("hidden-user", "index", 0),
        (load_scenario("impatient").replace(discount=0.65), "index", 1),
        (random_scenario(0, 3).replace(discount=0.6), "index", 2),
        ("default", "grim-trigger", 1),
        ("three-users", "random", 0),
    ],
)
def test_the_planner_recovers_the_certified_gain_without_using_it(scenario, policy, user):
    scenario = load_scenario(scenario)
    solution = solve(scenario, make_policy(policy, scenario), user)
    certified = solution.audit
    assert certified.gain.width < 2e-4 < 0.005 < certified.gain.low
    found = estimate(solution.view, None, certified.obey, np.random.default_rng(0)).gain
    assert found.high >= 0.99 * certified.gain.middle >= 0.99 * found.low


@pytest.mark.long
def test_four_users_get_a_narrow_certificate_that_repeats():
    first, again = (solve(WIDE, make_policy("index", WIDE), 3) for _ in range(2))
    assert first.audit == again.audit
    assert 2e-4 < first.audit.gain.width < 0.01 < first.audit.gain.low
    # The audit cuts its estimate to the certified range, so this one is taken before that cut.
    uncut = estimate(first.view, None, None, np.random.default_rng(0)).gain
    assert uncut.low <= first.audit.gain.high
    assert uncut.high >= first.audit.gain.low
    gain = first.estimate.gain
    played = simulate(WIDE, best_response(WIDE, 3), episodes=256).share_intervals[3]
    assert played.middle - first.audit.obey.middle == pytest.approx(
        gain.middle, abs=played.width + first.audit.obey.width
    )


def test_an_interrupted_audit_keeps_its_bounds():
    heard = []

    def impatient(stage, done, total):
        heard.append(stage)
        if len(heard) == 40:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as stop, watching_progress(impatient):
        audit(WIDE)
    widths = [float(stage.partition("within ")[2].split()[0]) for stage in heard]
    assert widths == sorted(widths, reverse=True)
    assert 0.01 < max(user.gain.width for user in stop.value.audit.users) < widths[0]


def test_the_command_with_a_time_limit(cli):
    tight = cli("audit", "overshoot", "--seconds", 600, "--json")["users"][0]
    assert tight["estimated_gain"] is None
    changes = ("--set", "target=[0.6, 0.3, 0.1]", "--set", "discount=0.97")
    for user in cli("audit", "three-users", *changes, "--seconds", 0.01, "--json")["users"]:
        assert len(user["estimated_gain"]) == 2
    with pytest.raises(SpecShareError, match="above 0"):
        audit("default", seconds=float("nan"))


def test_design_stops_at_the_verdict():
    index = design(WIDE).policies["index"]
    assert index.deviation_proof is False
    assert index.nash_conv.width > 0.1


def test_progress_gives_a_width_only_once_it_says_something():
    lines = []
    scenario = load_scenario("impatient")
    with watching_progress(lambda activity, done, total: lines.append(activity)):
        audit(scenario, make_policy("index", scenario))
    widths = [float(word) for line in lines for word in line.split() if "." in word]
    assert _activity(2.0) == _activity(1.0) == "Auditing"
    assert 0 < min(widths) <= max(widths) < 1
