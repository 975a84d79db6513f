"""Agents that keep their own state: honest reports, independent copies, and the right diagnosis."""

import copy
import pickle
import threading
from functools import partial

import numpy as np
import pytest

from specshare import (
    DeviatorEnv,
    FinitePolicy,
    SpecShareError,
    audit,
    cross_play,
    evaluate,
    extract,
    load_scenario,
    score,
    simulate,
)
from specshare_baselines._agents.extraction import questioning
from specshare_env import sharing_v0

TWO = load_scenario("default").replace(discount=0.5)
CLOCKED = sharing_v0.parallel_env(TWO, clock=2)


class Tables:
    """One user's part of some tables, from the first slot after each reset."""

    def __init__(self, user, plays=((4, 0), (0, 4)), successors=((1, 1), (0, 0))):
        self.user, self.plays, self.successors = user, np.array(plays), np.array(successors)
        self.states = None

    def reset(self):
        self.states = None

    def __call__(self, seen):
        bits = seen[:, 0].astype(int)
        self.states = 0 * bits if self.states is None else self.successors[self.states, bits]
        return self.plays[self.states, self.user]


def test_an_automaton_at_its_cap_describes_nothing_and_its_disagreement_is_measured(monkeypatch):
    # User 0 transmits in the first two slots, and user 1 ever after. Two states cannot hold that.
    monkeypatch.setattr(questioning, "MOST_STATES", 2)
    tables = FinitePolicy([[4, 0], [4, 0], [0, 4]], [[1, 1], [2, 2], [2, 2]])
    team = [Tables(user, tables.plays, tables.successors) for user in range(2)]
    found = audit(TWO, team, seconds=1)
    assert found.automaton.plays.tolist() == [[4, 0], [4, 0]]
    assert found.disagreement == pytest.approx(0.5**2, abs=1e-5)
    assert (found.is_described, found.estimated_nash_conv) == (False, None)
    assert "limit of 2 states" in found.note
    assert [user.obey.middle for user in found.users] == pytest.approx([0.75, 0.25], abs=1e-5)
    assert found.nash_conv.low <= audit(TWO, tables).nash_conv.low < found.nash_conv.high


def test_a_cap_is_reported_even_if_no_replay_disagrees(monkeypatch):
    monkeypatch.setattr(questioning, "MOST_STATES", 3)
    chain = np.minimum(np.arange(1, 13), 11)
    plays = [[4, 0]] * 11 + [[4, 1]]
    team = [Tables(user, plays, np.transpose([chain, chain])) for user in range(2)]
    found = audit(TWO, team, seconds=1)
    assert found.disagreement < 0.001
    assert not found.is_described


def test_an_inferred_automaton_is_never_called_exact():
    found = score(TWO, [Tables(0), Tables(1)], episodes=16)
    assert (found.nash_conv_kind, found.certified_nash_conv) == (
        "estimated from an automaton",
        None,
    )
    assert found.nash_conv == pytest.approx(audit(TWO, "round-robin").nash_conv.low, abs=1e-5)
    assert found.long_run.simulated_slots
    assert not extract(TWO, [Tables(0), Tables(1)]).is_exact


def test_a_function_is_exact_only_if_it_changes_nothing():
    def turns(user, seen):
        return 4 * (seen[:, 1 + user] == 1)

    calls = [0]

    def tiring(seen):
        calls[0] += 1
        return turns(1, seen) * (calls[0] < 10**9)

    assert audit(CLOCKED, [partial(turns, 0), partial(turns, 1)]).is_exact
    assert not audit(CLOCKED, [partial(turns, 0), tiring], seconds=1).is_exact


def closure(user):
    inner = Tables(user)

    def act(seen):
        return inner(seen)

    act.reset = lambda: inner.reset()
    act.inner = inner
    return act


@pytest.mark.parametrize("make", [Tables, closure, lambda user: Tables(user).__call__])
def test_opponents_are_frozen_and_the_originals_are_left_alone(make):
    team = [make(0), make(1)]
    original = getattr(team[0], "inner", getattr(team[0], "__self__", team[0]))
    original.states = mid_episode = np.ones(7, int)
    envs = [DeviatorEnv(TWO, 1, team) for _ in range(2)]
    cross_play(TWO, [team], episodes=2)
    assert original.states is mid_episode

    original.plays[:] = 0  # Training goes on.
    for env in envs:
        env.reset(seed=0)
    envs[0].step(0)
    envs += [copy.deepcopy(envs[0])]
    shared, alone = TWO.game.outcome([[4, 0], [4, 4]]).payoffs[1]
    assert [env.step(4)[1] for env in envs] == pytest.approx([alone, shared, alone])


def test_an_environment_with_a_team_is_pickled_in_mid_episode():
    env = DeviatorEnv(TWO, 1, [Tables(0), Tables(1)])
    env.reset(seed=0)
    env.step(0)
    assert pickle.loads(pickle.dumps(env)).step(4)[1] == pytest.approx(TWO.game.max_payoffs[1])


GLOBAL = Tables(0)


class WithGlobalMemory:
    def reset(self):
        GLOBAL.reset()

    def __call__(self, seen):
        return GLOBAL(seen)


class WithLock(Tables):
    def __init__(self):
        super().__init__(0)
        self.lock = threading.Lock()


@pytest.mark.parametrize(
    ("kind", "words"),
    [(WithGlobalMemory, "shares its memory with its copies"), (WithLock, "cannot be copied")],
)
def test_an_agent_without_an_independent_copy_is_rejected_as_an_opponent(kind, words):
    team = [kind(), Tables(1)]
    assert simulate(TWO, team, episodes=2).shares.sum() == pytest.approx(1)
    with pytest.raises(SpecShareError, match=f"user 0 .*{words}.*FunctionalAgent"):
        DeviatorEnv(TWO, 1, team)


class Mixture(Tables):
    def __init__(self):
        super().__init__(1)
        self.rng = np.random.default_rng(0)

    def reset(self):
        super().reset()
        self.user = self.rng.integers(2)


def by_the_majority(seen):
    return 4 * (seen[:, 0] > seen[:, 0].mean())


@pytest.mark.parametrize(
    ("agent", "words"),
    [(Mixture(), "mixture that is drawn once an episode"), (by_the_majority, "other rows")],
)
def test_the_real_cause_is_named(agent, words):
    with pytest.raises(SpecShareError, match=f"user 1 .*{words}"):
        simulate(TWO, [Tables(0), agent])


def test_a_deviator_that_depends_on_its_batch_is_rejected():
    with pytest.raises(SpecShareError, match="The deviator .*other rows"):
        evaluate(by_the_majority, TWO, 0, opponents="round-robin", observation="signal")


@pytest.mark.parametrize("seed", range(8))
def test_rare_exploration_is_played_and_never_certified(seed):
    rng = np.random.default_rng(seed)

    def agent(user, seen):
        return np.where(rng.random(len(seen)) < 1e-4, 2, 4 * (seen[:, 1 + user] == 1))

    env = DeviatorEnv(CLOCKED, 1, [partial(agent, 0), partial(agent, 1)])
    assert env.opponents.machine() is None


def test_a_padded_action_is_the_top_level_only_with_equal_spaces():
    unequal = TWO.replace(power_levels=[[2, 4, 6, 9], [4, 9]])
    team = [lambda seen: np.zeros(len(seen), int), lambda seen: np.full(len(seen), 4)]
    padded = sharing_v0.parallel_env(unequal, equal_spaces=True)
    assert audit(padded, team).automaton.plays.tolist() == [[0, 2]]
    with pytest.raises(SpecShareError, match="user 1 .* action 4.*equal_spaces=True"):
        audit(unequal, team)
