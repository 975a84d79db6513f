"""The best constant level: the baseline of a deviator that always plays the same action.

Its value is exact against a finite policy, and against an index policy that never has to project
its promises. Otherwise some episodes choose the level, and others measure it. Measuring it on
those that chose it would favour whichever level was lucky.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from specshare_baselines._basics.estimates import TAIL, margin_of_error
from specshare_baselines._bounds.auditor import Solution
from specshare_baselines._bounds.promises import shortfalls
from specshare_baselines._markov.choices import OBEY, Choices
from specshare_baselines._policies.index import IndexPolicy
from specshare_baselines._simulation.trial import Trial
from specshare_env import Scenario
from specshare_env._basics.arrays import Array
from specshare_env._environments.observations import Observer
from specshare_env._tasks.specs import Matchup, ObservationSpec

_STREAM = np.random.SeedSequence(0, spawn_key=(0xC0457,))
_WORST_CONDITION = 1e8  # Of a linear system whose solution still counts as exact.
_FEWEST_EPISODES = 32  # For each level, in choosing.


class Constant(NamedTuple):
    """A level, its value in shares, and the half-width of that value's 95% interval."""

    level: int
    value: float
    error: float


def _against_index(policy: IndexPolicy, turns: Choices) -> Array | None:
    """Without projection, the next promises are v / d plus a drift that depends only on the turn
    and the bit. So a value w . v meets the Bellman equation if (1 - d) share + d w . E(drift) = 0
    in each turn, which makes N equations for the N weights."""
    discount = policy.discount
    after_quiet, after_distress = policy._drifts.T  # Each is (turns, promised users).
    values = []
    for shares, distress in zip(turns.shares[:OBEY], turns.distress[:OBEY], strict=True):
        drifts = after_quiet + distress[:, None] * (after_distress - after_quiet)
        if np.linalg.cond(drifts) > _WORST_CONDITION:
            return None
        weights = np.linalg.solve(discount * drifts, -(1 - discount) * shares)
        values.append(weights @ policy.target)
    return np.array(values)


def exact_constant_values(solution: Solution) -> Array | None:
    """The value of each level, or None where only episodes can tell."""
    view = solution.view
    if solution.finite:
        return solution.constant_values()
    if not (view.index and view.turns):
        return None
    if view.index.discount != view.discount or shortfalls(view.index).any():
        return None
    return _against_index(view.index, view.turns)


def _values_of(trial: Trial, levels: Array) -> Array:
    """Play one episode with each of these constant levels."""
    return trial.run(lambda _: levels, Observer(ObservationSpec()), len(levels)).values


def _simulated(trial: Trial, num_levels: int, episodes: int) -> Constant:
    each = max(episodes // num_levels, _FEWEST_EPISODES)
    choosing = _values_of(trial, np.tile(np.arange(num_levels), each))
    level = int(choosing.reshape(each, num_levels).mean(axis=0).argmax())

    measuring = _values_of(trial, np.full(episodes, level))
    return Constant(level, float(measuring.mean()), margin_of_error(measuring) + TAIL)


def _best_of(matchup: Matchup, solution: Solution | None, episodes: int) -> Constant:
    exact = exact_constant_values(solution) if solution else None
    if exact is not None:
        return Constant(int(exact.argmax()), float(exact.max()), error=0.0)
    trial = Trial(matchup, solution, np.random.default_rng(_STREAM))
    return _simulated(trial, matchup.num_levels, episodes)


@lru_cache(maxsize=1)
def _best_against(scenario: Scenario, solution: Solution, episodes: int) -> Constant:
    """Cached, because all seeds of a probe share one audit."""
    matchup = Matchup(scenario=scenario, user=solution.view.user, opponents=solution.view.policy)
    return _best_of(matchup, solution, episodes)


def constant_of(matchup: Matchup, solution: Solution | None, episodes: int) -> Constant:
    """The best constant level. Its episodes do not depend on the learner's seed."""
    if solution:
        return _best_against(matchup.scenario, solution, episodes)
    return _best_of(matchup, None, episodes)
