"""The best response, as a public policy.

It is greedy on the audit's lower bound: in each state it takes the level with the best one-step
lookahead. By the policy improvement theorem, it earns at least that bound.
"""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from specshare_baselines._bounds.auditor import solve
from specshare_baselines._bounds.bellman import View
from specshare_baselines._bounds.episodes import Strategy
from specshare_baselines._bounds.estimate import certified_strategy
from specshare_baselines._markov.choices import OBEY
from specshare_baselines._named_policies import PolicyLike, build_policy
from specshare_baselines._policies.following import checked_play
from specshare_baselines._theory.equations import NO_GAIN
from specshare_env import PublicPolicy, Scenario
from specshare_env._arguments.loading import ScenarioLike
from specshare_env._arguments.resolving import NOT_PASSED, resolve_matchup
from specshare_env._basics.arrays import Array


class _BestResponse(PublicPolicy):
    """The given policy's states and play, but for the levels of one user."""

    def __init__(self, scenario: Scenario, user: int, policy: PublicPolicy) -> None:
        self._scenario = scenario
        self._user = user
        self._policy = policy

    @cached_property
    def _solved(self) -> tuple[View, Strategy]:
        solution = solve(self._scenario, self._policy, self._user)
        if solution.estimate:
            return solution.view, solution.estimate.strategy
        return solution.view, certified_strategy(solution.bounds)

    def __getstate__(self) -> dict[str, object]:
        """The solution is made of closures, so a pickled copy solves again."""
        return {key: value for key, value in self.__dict__.items() if key != "_solved"}

    def __deepcopy__(self, memo: object) -> "_BestResponse":
        return self  # Nothing in it ever changes.

    def start(self) -> ArrayLike:
        return self._policy.start()

    def advance(self, states: Array, distress: Array) -> Array:
        return self._policy.advance(states, distress)

    def features(self, states: Array) -> Array:
        return self._policy.features(states)

    def play(self, states: Array) -> Array:
        view, strategy = self._solved
        play = checked_play(self._policy, states, view.game).copy()
        choice_values = view.options(states, strategy.values).choice_values
        choices = strategy.choices(view, states, choice_values)

        if strategy.rules is None:
            # Obey wherever that is as good, up to rounding.
            to_beat = choice_values[OBEY] + NO_GAIN * (1 - view.discount)
            deviates = choice_values.max(axis=0) > to_beat
        else:
            deviates = choices != OBEY

        levels = choices[deviates]
        is_mixed = play.ndim == 3
        if is_mixed:
            one_hot = np.arange(play.shape[1])[:, None] == levels
            play[self._user][:, deviates] = one_hot
        else:
            play[self._user, deviates] = levels
        return play


def best_response(
    scenario: ScenarioLike, user: int | None = None, policy: PolicyLike = NOT_PASSED
) -> PublicPolicy:
    """The policy in which one user best responds, and the others obey.

    Args:
        scenario: whatever `load_scenario` takes, such as a preset's name or a task's id.
        user: the deviator's number, from 0.
        policy: a policy's name, a `PublicPolicy`, or a function from the scenario to one.

    Returns:
        A policy for `simulate` or a `PolicyAgent`. The user earns at least the low end of its
        certified `best`, and obeys wherever that is as good.
    """
    matchup = resolve_matchup(scenario, user, policy)
    opponents = build_policy(matchup.opponents, matchup.scenario)
    return _BestResponse(matchup.scenario, matchup.user, opponents)
