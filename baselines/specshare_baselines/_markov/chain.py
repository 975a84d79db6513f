"""A finite policy as a Markov chain or as tables, and its discounted state distribution."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lgmres, spsolve

from specshare_baselines._markov.choices import OBEY, choices_in
from specshare_baselines._markov.graph import MAX_STATES, MOST_LISTED_STATES, Graph, graph_of
from specshare_baselines._markov.mishearing import Automaton
from specshare_baselines._markov.occupancy import bit_moves
from specshare_baselines._policies.finite import FinitePolicy
from specshare_baselines._policies.following import checked_play
from specshare_baselines._policies.index import has_index_dynamics
from specshare_baselines._theory.mixing import Mixing
from specshare_env import PublicPolicy, Scenario
from specshare_env._basics.arrays import Array
from specshare_env._game.stage import StageGame

_MOST_SOLVED_DIRECTLY = 8192


def state_weights(distress: Array, after: Array, discount: float, is_exact: bool = False) -> Array:
    """The discounted fraction of the time spent in each state. `after` is (bits, states).

    The exact solution can be slow on a wide graph. The other is good to about 1e-8.
    """
    system = sparse.identity(len(distress)) - discount * bit_moves(after, distress).T
    start = np.zeros(len(distress))
    start[0] = 1 - discount
    if is_exact:
        return np.atleast_1d(spsolve(system.tocsc(), start))
    weights, _ = lgmres(system, start, rtol=1e-8, atol=0.0)
    return np.asarray(weights)


def _chance_of_violation(game: StageGame, plays: Array) -> Array:
    if plays.ndim == 2:
        return game._channel.servers.are_broken(game.outcome(plays).load)
    mixing = Mixing(game, user=0)
    _, _, by_level = mixing.outcomes @ mixing.chances(plays)[-1]
    return np.asarray((by_level * plays[0, : len(by_level)]).sum(axis=0))


class Chain(NamedTuple):
    """A finite policy that all obey, as a Markov chain. The start is state 0.

    Attributes:
        states: (size, states), the policy's own.
        successors: (2, states), after quiet and after distress.
        plays: as the policy gives them, with the states on the last axis.
        shares: (users, states), in expectation over any draws.
        distress: (states,), its probability.
        violations: (states,), the probability that the load is over `it_limit`.
    """

    states: Array
    successors: Array
    plays: Array
    shares: Array
    distress: Array
    violations: Array

    def weights(self, discount: float) -> Array:
        is_small = len(self.distress) <= _MOST_SOLVED_DIRECTLY
        return state_weights(self.distress, self.successors, discount, is_exact=is_small)

    def as_policy(self) -> FinitePolicy:
        return FinitePolicy(np.moveaxis(self.plays, -1, 0), self.successors.T)


def chain_of(scenario: Scenario, policy: PublicPolicy, most: int = MAX_STATES) -> Chain | None:
    """The policy's chain, or None if it has more than `most` states."""
    graph = graph_of(policy, scenario.discount, most)
    return chain_on(scenario.game, policy, graph) if graph.closed else None


def chain_on(game: StageGame, policy: PublicPolicy, graph: Graph) -> Chain:
    """The chain over the states of the policy's closed graph."""
    plays = checked_play(policy, graph.states, game)
    faced = [choices_in(game, plays, user) for user in range(game.num_users)]
    shares = np.array([choices.shares[OBEY] for choices in faced])
    violations = _chance_of_violation(game, plays)
    return Chain(graph.states, graph.successors, plays, shares, faced[0].distress[OBEY], violations)


def list_states(policy: PublicPolicy) -> Graph | None:
    """Up to `MOST_LISTED_STATES` states at any depth, or None if they are known to be infinite."""
    # The index policy has finitely many states only if it has no penalties.
    if has_index_dynamics(policy) and policy.fines.any():
        return None
    return graph_of(policy, None, MOST_LISTED_STATES)


def automaton_of(scenario: Scenario, policy: PublicPolicy) -> Automaton | None:
    """The policy as tables, or None if it has more than `MOST_LISTED_STATES` states."""
    graph = list_states(policy)
    return automaton_on(scenario.game, policy, graph) if graph and graph.closed else None


def automaton_on(game: StageGame, policy: PublicPolicy, graph: Graph) -> Automaton:
    plays = checked_play(policy, graph.states, game)
    return Automaton(np.moveaxis(plays, -1, 0), graph.successors.T)


def violation_rate(scenario: Scenario, policy: PublicPolicy) -> float | None:
    """The discounted fraction of slots over `it_limit`, or None if the states cannot be listed."""
    chain = chain_of(scenario, policy)
    if chain is None:
        return None
    return float(np.clip(chain.weights(scenario.discount) @ chain.violations, 0, 1))
