"""A scenario and a policy to audit, with the work that all users' solvers share."""

from functools import cached_property

import numpy as np

from specshare_baselines._basics.exact import repeated
from specshare_baselines._markov.graph import MAX_STATES, Graph, graph_of
from specshare_baselines._policies.following import checked_play
from specshare_baselines._policies.index import has_index_dynamics
from specshare_env import PublicPolicy, Scenario
from specshare_env._basics.arrays import Array
from specshare_env._basics.memory import check_memory

_INDEX_STATES = 2**11  # The index policy is rarely finite, so give up early.


class Problem:
    """The policy's states and actions, which are computed once for all users.

    Attributes:
        budget: the work that each user gets by default.
        start: the policy's start, as a batch of one.
        numbers: roughly how many numbers are needed to compute the choices in one state.
    """

    def __init__(self, scenario: Scenario, policy: PublicPolicy) -> None:
        self.scenario = scenario
        self.policy = policy
        users = scenario.num_users
        self.budget = 4e9 if users <= 2 else min(2e9, 8e9 / users)
        self.start = repeated(policy.start(), 1)
        play_size = np.size(policy.play(self.start))
        self.numbers = 3 * play_size + 4 * max(scenario.game.num_levels)

    @cached_property
    def graph(self) -> Graph:
        most = _INDEX_STATES if has_index_dynamics(self.policy) else MAX_STATES
        return graph_of(self.policy, self.scenario.discount, most)

    @cached_property
    def plays(self) -> Array:
        """What the policy plays in each state of the graph."""
        states = self.graph.states
        num_bytes = 16.0 * self.numbers * states.shape[1]
        check_memory(num_bytes, "The audit", "Use fewer states or levels.")
        return checked_play(self.policy, states, self.scenario.game)
