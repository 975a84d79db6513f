"""A simulated long run: its interval, its warning, and when it is computed."""

import copy
import dataclasses
import pickle

import numpy as np
import pytest

from specshare_baselines import FinitePolicy, LongRun, Simulation, make_policy, simulate
from specshare_baselines._basics.progress import watching_progress
from specshare_env import PublicPolicy, SpecShareWarning, load_scenario, sharing_v0

QUICK = load_scenario("default").replace(discount=0.5)
RARE_ALARMS = QUICK.replace(max_false_alarm=1e-4)


class Tables:
    """One user's part of a finite policy, as an agent whose states are hidden."""

    def __init__(self, policy, user):
        self.levels, self.successors = policy.plays[:, user], policy.successors

    def reset(self):
        self.states = None

    def __call__(self, seen):
        bits = seen[:, 0].astype(int)
        self.states = 0 * bits if self.states is None else self.successors[self.states, bits]
        return self.levels[self.states]


def as_team(policy):
    return [Tables(policy, user) for user in range(policy.plays.shape[1])]


def ring(length):
    """Each of two users transmits for half of the cycle."""
    states = np.arange(length)
    after = (states + 1) % length
    return FinitePolicy(4 * np.eye(2, dtype=int)[2 * states // length], np.c_[after, after])


def patient_trigger(alarms):
    """User 0 transmits until that many false alarms come in a row. Then both jam for ever."""
    counting = [[0, state + 1] for state in range(alarms)]
    return FinitePolicy([[4, 0]] * alarms + [[4, 4]], [*counting, [alarms, alarms]])


def long_run(scenario, policy, mishear=0):
    return simulate(scenario, policy, episodes=2, mishear=mishear).long_run


@pytest.mark.parametrize(
    ("scenario", "name", "mishear"),
    [
        ("three-users", "round-robin", 0),
        (QUICK, ring(14), 0),  # Both simulations end in the middle of a cycle.
        (QUICK, "quiet-turns:3", 0),
        (QUICK, "punish-forgive:2", 0.01),
        (QUICK, "grim-trigger", 0),
        # A false alarm at this rate counts as impossible.
        (QUICK.replace(power_levels=[[0, 1, 2, 3, 7]] * 2), "grim-trigger", 0),
    ],
)
def test_the_intervals_of_a_settled_simulation_contain_the_exact_figures(scenario, name, mishear):
    policy = make_policy(name, scenario)
    exact = long_run(scenario, policy, mishear)
    assert (exact.efficiency_interval, exact.share_intervals, exact.is_settled) == (
        None,
        None,
        True,
    )

    found = long_run(scenario, as_team(policy), mishear)
    assert found.is_settled
    intervals = [found.efficiency_interval, *found.share_intervals]
    for (low, high), truth in zip(intervals, [exact.efficiency, *exact.shares], strict=True):
        assert low - 1e-9 <= truth <= high + 1e-9 < low + 0.12


@pytest.mark.parametrize(
    ("scenario", "policy", "mishear"),
    [
        (RARE_ALARMS, as_team(make_policy("grim-trigger", RARE_ALARMS)), 0),
        (QUICK, as_team(patient_trigger(6)), 0),
        (QUICK, as_team(ring(1500)), 0),
        (QUICK, ring(5000), 0),
        ("default", "index", 1e-6),
    ],
    ids=["rare alarm", "rare run of alarms", "drift", "deep policy", "rare mishearing"],
)
def test_a_simulation_that_is_too_short_warns_when_it_is_read(
    scenario, policy, mishear, monkeypatch
):
    monkeypatch.setattr("specshare_baselines._simulation.long_run._MOST_SLOTS", 500)
    played = simulate(scenario, policy, episodes=2, mishear=mishear)
    with pytest.warns(SpecShareWarning, match="has not settled after 1,000 slots"):
        assert not played.long_run.is_settled
    assert "not settled" in str(played)
    if mishear:
        assert played.long_run.efficiency_interval.low < 0.55


def test_a_long_cycle_is_exact():
    found = long_run(QUICK, ring(2200))
    assert (found.shares, found.simulated_slots) == (pytest.approx([0.5, 0.5]), None)


def test_it_is_computed_once_and_only_when_it_is_read():
    activities = []
    with watching_progress(lambda activity, *_: activities.append(activity)):
        played = simulate("default", episodes=2)
        assert "Simulating the long run" not in activities
        first = played.long_run
        assert "Simulating the long run" in activities
    assert played.long_run is first


def test_a_later_use_of_the_generator_does_not_change_it():
    rng = np.random.default_rng(3)
    played = simulate("default", episodes=2, seed=rng)
    rng.random(100)
    before = copy.deepcopy(rng)
    assert played.long_run == simulate("default", episodes=2, seed=3).long_run
    assert rng.random() == before.random()


def test_a_later_change_to_the_users_code_does_not_change_it():
    levels = [4, 0]

    class Constant(PublicPolicy):
        def start(self):
            return [0]

        def play(self, states):
            return np.tile(np.c_[levels], states.shape[1])

        def advance(self, states, distress):
            return states

    team = [lambda seen, user=user: np.full(len(seen), levels[user]) for user in range(2)]
    results = [
        simulate(sharing_v0.parallel_env(QUICK), one, episodes=2) for one in (Constant(), team)
    ]
    levels.reverse()
    for played in results:
        assert pickle.loads(pickle.dumps(played)).long_run.shares == pytest.approx([1, 0])


def test_a_simulation_is_still_a_plain_frozen_dataclass():
    def unread():
        return simulate(QUICK, "round-robin", episodes=2)

    expected = unread().long_run
    assert copy.deepcopy(unread()).long_run == expected
    assert dataclasses.replace(unread(), slots=1).long_run == expected
    assert dataclasses.asdict(unread())["long_run"]["shares"] == expected.shares
    assert b"Deferred" not in pickle.dumps(unread())

    given = LongRun(1.0, (0.5, 0.5), 0.0, False)
    figures = [np.zeros(2), (), np.zeros(2), 0.0, 0.0, 2, 1]
    assert Simulation(*figures).long_run is None
    assert Simulation(*figures, given).long_run is given
    with pytest.raises(dataclasses.FrozenInstanceError):
        unread().long_run = given


def test_the_reports_show_the_interval(cli):
    answer = cli("simulate", "default", "--episodes", 2, "--mishear", 0.05, "--json")["long_run"]
    low, high = answer["efficiency_interval"]
    assert low < answer["efficiency"] < high
    played = simulate("default", episodes=2, mishear=0.05)
    for text in (str(played), str(played.long_run), played.long_run._repr_html_()):
        assert f"{answer['efficiency']:.3f} [{low:.3f}, {high:.3f}]" in text
