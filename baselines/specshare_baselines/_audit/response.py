"""The best response, as a public policy.

It is greedy on the audit's lower bound: in each state it takes the level with the best one-step
lookahead. By the policy improvement theorem, it earns at least that bound.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from specshare_baselines._audit.auditor import solve
from specshare_baselines._audit.bellman import View
from specshare_baselines._audit.episodes import OBEY, Strategy
from specshare_baselines._audit.estimate import certified_strategy
from specshare_baselines._policies.following import checked_play
from specshare_baselines._policies.named import PolicyLike, make_policy
from specshare_baselines._theory.equations import NO_GAIN
from specshare_env import PublicPolicy, Scenario, load_scenario
from specshare_env.internal import Array, ScenarioLike, check_user


class _BestResponse(PublicPolicy):
    def __init__(self, scenario: Scenario, user: int, policy: PublicPolicy) -> None:
        self._scenario, self._user, self._policy = scenario, user, policy

    @cached_property
    def _solved(self) -> tuple[View, Strategy]:
        solution = solve(self._scenario, self._policy, self._user)
        found = solution.estimate
        return solution.view, found.strategy if found else certified_strategy(solution.bounds)

    def __getstate__(self) -> dict[str, Any]:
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
        options = view.options(states, strategy.values)[0]
        levels = strategy.choices(view, states, options)
        leaves = levels != OBEY
        if strategy.rules is None:
            leaves = options.max(axis=0) > options[OBEY] + NO_GAIN * (1 - view.discount)
        levels = levels[leaves]
        if play.ndim == 3:
            play[self._user][:, leaves] = np.arange(play.shape[1])[:, None] == levels
        else:
            play[self._user, leaves] = levels
        return play


def best_response(scenario: ScenarioLike, user: int, policy: PolicyLike = "index") -> PublicPolicy:
    """The policy in which one user best responds, and the others obey.

    Args:
        scenario: a preset's name, a path, a dict with a file's keys, or a `Scenario`.
        user: the deviator's number, from 0.
        policy: a policy's name, a `PublicPolicy`, or a function from the scenario to one.

    Returns:
        A policy for `simulate` or a `PolicyAgent`. The user earns at least the low end of its
        certified `best`, and obeys wherever that is as good.
    """
    scenario = load_scenario(scenario)
    user = check_user(user, scenario.num_users)
    return _BestResponse(scenario, user, make_policy(policy, scenario))
