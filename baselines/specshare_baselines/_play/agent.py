"""One user's private copy of a public policy."""

from copy import deepcopy

import numpy as np
from numpy.typing import ArrayLike

from specshare_baselines._policies.named import PolicyLike, make_policy
from specshare_env import SpecShareError, load_scenario
from specshare_env.internal import Array, ScenarioLike, check_user, draw_levels, repeated


class PolicyAgent:
    """Plays one user's part of a policy from its own observations, sharing nothing with others.

    Call `act` once a slot, from the observation that `env.reset` returned onwards, and `reset`
    between episodes. Any observation mode will do. A policy that randomises needs `rng`.
    """

    def __init__(
        self,
        scenario: ScenarioLike,
        user: int,
        policy: PolicyLike = "index",
        rng: np.random.Generator | None = None,
    ) -> None:
        scenario = load_scenario(scenario)
        self.user = check_user(user, scenario.num_users)
        self.policy = deepcopy(make_policy(policy, scenario))
        self._rng = rng
        self.reset()

    def reset(self) -> None:
        self._state = repeated(self.policy.start(), 1)
        self._started = False

    @property
    def state(self) -> Array:
        """The policy's state in the slot last played."""
        return self._state[:, 0].copy()

    def act(self, observation: ArrayLike) -> int:
        if self._started:
            self._state = self.policy.advance(self._state, np.ravel(observation)[:1] > 0)
        self._started = True
        play = self.policy.play(self._state)
        if play.ndim == 3:
            if self._rng is None:
                raise SpecShareError(
                    "This policy randomises. Pass rng=numpy.random.default_rng(seed) to the agent."
                )
            play = draw_levels(play, self._rng)
        return int(play[self.user, 0])
