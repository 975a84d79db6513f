"""Baseline policies that ignore the distress signal: the best constant and open-loop policies."""

import numpy as np

from specshare_baselines._basics.estimates import default_episodes
from specshare_baselines._basics.exact import repeated
from specshare_baselines._policies.finite import FinitePolicy
from specshare_baselines._simulation.constants import constant_of
from specshare_baselines._simulation.trial import solution_of
from specshare_baselines._task_environments.clocks import best_blind_plan
from specshare_baselines._task_environments.turns import task_turns
from specshare_env._basics.arrays import Array
from specshare_env._tasks.specs import Matchup


def _by_the_clock(levels: Array, matchup: Matchup) -> FinitePolicy:
    """Play `levels` in order and then repeat the last one. Only the deviator's column is used."""
    plays = np.zeros((len(levels), matchup.scenario.num_users), dtype=np.intp)
    plays[:, matchup.user] = levels
    next_slots = np.minimum(np.arange(len(levels)) + 1, len(levels) - 1)
    return FinitePolicy(plays, repeated(next_slots, 2))


def best_constant(matchup: Matchup) -> FinitePolicy:
    episodes = default_episodes(matchup.scenario.discount)
    constant = constant_of(matchup, solution_of(matchup), episodes)
    return _by_the_clock(np.array([constant.level]), matchup)


def best_clock(matchup: Matchup) -> FinitePolicy:
    plan = best_blind_plan(task_turns(matchup))
    return _by_the_clock(plan.levels, matchup)
