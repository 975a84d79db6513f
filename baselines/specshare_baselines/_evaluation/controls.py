"""The policies that earn a score without using the bits, as rows for a report."""

import numpy as np

from specshare_baselines._basics.estimates import default_episodes
from specshare_baselines._basics.exact import repeated
from specshare_baselines._evaluation.clocks import best_blind_plan
from specshare_baselines._evaluation.constants import constant_of
from specshare_baselines._evaluation.trial import solution_of
from specshare_baselines._evaluation.turns import task_turns
from specshare_baselines._policies.finite import FinitePolicy
from specshare_baselines._policies.named import PolicyLike, make_policy
from specshare_env import Scenario
from specshare_env.internal import Array


def _by_the_clock(levels: Array, users: int, user: int) -> FinitePolicy:
    """The user plays a level in each slot, and the last one for ever. Only its part is meant."""
    plays = np.zeros((len(levels), users), dtype=np.intp)
    plays[:, user] = levels
    next_slots = np.minimum(np.arange(len(levels)) + 1, len(levels) - 1)
    return FinitePolicy(plays, repeated(next_slots, 2))


def best_constant(scenario: Scenario, user: int, opponents: PolicyLike) -> FinitePolicy:
    policy = make_policy(opponents, scenario)
    solution = solution_of(scenario, user, opponents)
    constant = constant_of(scenario, user, policy, solution, default_episodes(scenario.discount))
    return _by_the_clock(np.array([constant.level]), scenario.num_users, user)


def best_clock(scenario: Scenario, user: int, opponents: PolicyLike) -> FinitePolicy:
    plan = best_blind_plan(task_turns(scenario, user, opponents))
    return _by_the_clock(plan.levels, scenario.num_users, user)
