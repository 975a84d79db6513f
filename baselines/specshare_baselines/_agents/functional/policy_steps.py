"""One user's part of a public policy as a functional agent."""

from typing import Any

import numpy as np

from specshare_baselines._agents.functional.agent import FunctionalAgent
from specshare_baselines._basics.exact import repeated
from specshare_baselines._markov.graph import successors
from specshare_baselines._markov.states import joined
from specshare_env import PublicPolicy
from specshare_env._basics.arrays import Array


class PolicyStep:
    """Its state is the policy's state, and whether the episode has begun."""

    def __init__(self, policy: PublicPolicy, user: int) -> None:
        self.policy = policy
        self.user = user

    def __call__(self, observations: Array, state: tuple[Array, Array]) -> tuple[Array, Any]:
        before, has_begun = state
        distress = observations[:, 0] > 0  # In every observation, the last bit comes first.
        advanced = self.policy.advance(before.T.copy(), distress)
        states = np.where(has_begun, advanced, before.T)  # The first observation holds no bit.
        play = np.asarray(self.policy.play(states))[self.user]
        return play.T, (states.T, np.ones_like(has_begun))


def policy_part(policy: PublicPolicy, user: int) -> FunctionalAgent:
    start = repeated(policy.start(), 1)
    typed_start = joined([start, *successors(policy, start)])[:, 0]  # As the later states are.
    return FunctionalAgent(PolicyStep(policy, user), (typed_start, np.False_))
