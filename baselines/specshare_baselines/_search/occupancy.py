"""Where a finite policy spends its discounted time, and so how often it breaks the limit."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lgmres, spsolve

from specshare_baselines._audit.bellman import OBEY, choices_in
from specshare_baselines._audit.graph import Graph
from specshare_baselines._policies.following import checked_play
from specshare_baselines._theory.mixing import Mixing
from specshare_env import PublicPolicy, Scenario
from specshare_env.internal import Array, StageGame, channel_of


def state_weights(distress: Array, after: Array, discount: float, is_exact: bool = False) -> Array:
    """The discounted part of the time spent in each state. `after` is (bits, states).

    The exact solution can be slow on a wide graph. The other is good to about 1e-8.
    """
    count = len(distress)
    chances = np.append(1 - distress, distress)
    sources = np.tile(np.arange(count), 2)
    moves = sparse.csr_matrix((chances, (after.ravel(), sources)), shape=(count, count))
    system = sparse.identity(count) - discount * moves
    start = np.zeros(count)
    start[0] = 1 - discount
    if is_exact:
        return np.atleast_1d(spsolve(system.tocsc(), start))
    weights, _ = lgmres(system, start, rtol=1e-8, atol=0.0)
    return np.asarray(weights)


def _chance_of_violation(game: StageGame, plays: Array) -> Array:
    if plays.ndim == 2:
        return channel_of(game).servers.are_broken(game.outcome(plays).load)
    mixing = Mixing(game, user=0)
    _, _, by_level = mixing.outcomes @ mixing.chances(plays)[-1]
    return np.asarray((by_level * plays[0, : len(by_level)]).sum(axis=0))


def violation_rate(scenario: Scenario, policy: PublicPolicy) -> float | None:
    """The discounted part of the slots over `it_limit`. None if the states cannot be listed."""
    graph = Graph(policy, scenario.discount)
    if not graph.closed:
        return None
    plays = checked_play(policy, graph.states, scenario.game)
    distress = choices_in(scenario.game, plays, user=0).distress[OBEY]
    weights = state_weights(distress, graph.successors, scenario.discount, is_exact=True)
    rate = weights @ _chance_of_violation(scenario.game, plays)
    return float(np.clip(rate, 0, 1))
