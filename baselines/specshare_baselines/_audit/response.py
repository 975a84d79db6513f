"""The best response, as a public policy."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from specshare_baselines._audit.auditor import Auditor
from specshare_baselines._audit.stage import BEST_LOW, Bounds, stage_of, successors
from specshare_baselines._policies.named import PolicyLike, make_policy
from specshare_baselines._theory.equations import NO_GAIN
from specshare_env import PublicPolicy, Scenario, load_scenario
from specshare_env.internal import Array, ScenarioLike, check_user, checked_play


class _BestResponse(PublicPolicy):
    def __init__(self, scenario: Scenario, user: int, policy: PublicPolicy) -> None:
        self._scenario, self._user, self._policy = scenario, user, policy

    @cached_property
    def _bounds(self) -> Bounds:
        return Auditor(self._scenario, self._policy).solve(self._user).bounds

    def __getstate__(self) -> dict[str, Any]:
        """The solution is made of closures, so a pickled copy solves again."""
        return {key: value for key, value in self.__dict__.items() if key != "_bounds"}

    def __deepcopy__(self, memo: object) -> "_BestResponse":
        return self  # Nothing in it ever changes.

    def start(self) -> ArrayLike:
        return self._policy.start()

    def advance(self, states: Array, distress: Array) -> Array:
        return self._policy.advance(states, distress)

    def features(self, states: Array) -> Array:
        return self._policy.features(states)

    def play(self, states: Array) -> Array:
        game, discount = self._scenario.game, self._scenario.discount
        play = checked_play(self._policy, states, game).copy()
        after = (self._bounds(next_)[BEST_LOW] for next_ in successors(self._policy, states))
        values = stage_of(game, play, self._user).values(discount, *after)
        leaves = values.max(axis=0) > values[-1] + NO_GAIN * (1 - discount)
        levels = values.argmax(axis=0)[leaves]
        if play.ndim == 3:
            play[self._user][:, leaves] = np.arange(play.shape[1])[:, None] == levels
        else:
            play[self._user, leaves] = levels
        return play


def best_response(scenario: ScenarioLike, user: int, policy: PolicyLike = "index") -> PublicPolicy:
    """The policy in which `user` best responds and the others obey `policy`.

    The user looks one slot ahead on the audit's lower bound, so it earns at least the low end of
    its certified `best`. It obeys wherever that is as good. To play it in an environment, hand it
    to a `PolicyAgent`.
    """
    scenario = load_scenario(scenario)
    user = check_user(user, scenario.num_users)
    return _BestResponse(scenario, user, make_policy(policy, scenario))
