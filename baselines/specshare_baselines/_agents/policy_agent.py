"""One user's private copy of a public policy."""

import warnings
from copy import deepcopy
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from specshare_baselines._policies.following import Follower
from specshare_baselines._policies.named import PolicyLike, build_policy
from specshare_env import PublicPolicy, SpecShareWarning
from specshare_env._arguments.resolving import NOT_PASSED, resolve_matchup, resolve_policy
from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import check_user
from specshare_env._loading.sources import ScenarioLike


class PartPlayer:
    """Plays one user's part of a policy in a batch of episodes, from the bits alone."""

    def __init__(
        self,
        policy: PublicPolicy,
        user: int,
        rng: np.random.Generator | None,
    ) -> None:
        self._policy = policy
        self._user = user
        self._rng = rng
        self.follower: Follower | None = None

    def __call__(self, observations: Array) -> Array:
        if self.follower:
            distress = observations[:, 0] > 0  # In every mode, the last bit comes first.
            self.follower.advance(distress)
        else:  # The first observation comes before any bit.
            self.follower = Follower(self._policy, len(observations))
        levels = self.follower.levels(self._policy, self._rng)
        return np.asarray(levels[self._user])


class PolicyAgent:
    """An agent that plays one user's part of a public policy, from that user's observations.

    Call `act` once in every slot, starting with the observation that `env.reset` returned, and call
    `reset` between episodes. Every observation mode works. A stochastic policy needs `rng`. A list
    with one `PolicyAgent` for each user is also a team.

    An agent that was built from an environment warns if it plays past that `max_cycles`.
    """

    def __init__(
        self,
        scenario: ScenarioLike,
        user: int | None = None,
        policy: PolicyLike = NOT_PASSED,
        rng: np.random.Generator | None = None,
    ) -> None:
        spec, policy = resolve_policy(scenario, policy, mishear=NOT_PASSED)
        if user is None:
            user = resolve_matchup(replace(spec, mishear=0), None).user
        self.user = check_user(user, spec.scenario.num_users)  # It may differ from a task's user.
        self.policy = deepcopy(build_policy(policy, spec.scenario, spec.mishear))
        self._episode_slots = spec.max_cycles if spec.is_built else None
        self._rng = rng
        self.reset()

    def reset(self) -> None:
        self._player = PartPlayer(self.policy, self.user, self._rng)
        self._slots_played = 0

    @property
    def state(self) -> Array:
        """The policy's state in the slot last played."""
        follower = self._player.follower or Follower(self.policy)
        return follower.states()[:, 0].copy()

    def act(self, observation: ArrayLike) -> int:
        """Return the power level for the slot that follows this observation."""
        self._warn_if_not_reset()
        self._slots_played += 1
        batch_of_one = np.reshape(observation, (1, -1))
        return int(self._player(batch_of_one)[0])

    def _warn_if_not_reset(self) -> None:
        """One call too many is harmless, since many loops act on an episode's last observation."""
        if self._episode_slots and self._slots_played == self._episode_slots + 1:
            warnings.warn(
                f"This agent's episode ended after {self._episode_slots} slots, but it still "
                "has that episode's state. Call its reset() whenever you reset the environment.",
                SpecShareWarning,
                stacklevel=3,
            )
