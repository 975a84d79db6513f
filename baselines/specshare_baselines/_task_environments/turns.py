"""A deviator's task as small tables over the opponents' turns.

With the best response's value V, an action costs V(state) - Q(state, action), and a policy's regret
is the discounted sum of its actions' costs (the performance difference lemma). On the ladder, the
cost depends on the opponents' state only through their *turn*: the active user of the index policy,
or the number of a finite policy's state.
"""

from typing import NamedTuple

import numpy as np

from specshare_baselines._bounds.auditor import Solution
from specshare_baselines._bounds.bellman import BEST_LOW
from specshare_baselines._markov.choices import OBEY
from specshare_baselines._markov.graph import graph_of, successors
from specshare_baselines._simulation.trial import solution_of
from specshare_env import PublicPolicy, SpecShareError
from specshare_env._basics.arrays import Array
from specshare_env._game.stage import StageGame
from specshare_env._tasks.specs import Matchup

_STATES_SEARCHED = 512  # Enough of the opponents' states to meet every turn.


class Turns(NamedTuple):
    """Each table is (turns, the user's levels).

    Attributes:
        costs: what the level gives away against the best response, in shares.
        shares: what it earns in the slot.
        distress: the probability of distress.
        successors: (2, turns), the next turn after quiet and after distress. None for the index
            policy, whose next turn depends on more than this one.
        best: the best response's value.
    """

    game: StageGame
    policy: PublicPolicy
    discount: float
    costs: Array
    shares: Array
    distress: Array
    successors: Array | None
    best: float


def turns_of(solution: Solution) -> Turns | None:
    """None unless the turns are numbered from 0, and the search of the states meets them all."""
    view = solution.view
    states = graph_of(view.policy, view.discount, _STATES_SEARCHED).states
    numbers, first_of_turn = np.unique(states[-1], return_index=True)
    is_numbered = solution.finite and len(numbers) == states.shape[1] and not view.mixing
    if not (view.index or is_numbered) or not np.array_equal(numbers, np.arange(len(numbers))):
        return None
    states = states[:, first_of_turn]

    options = view.options(states, lambda states: solution.bounds(states)[BEST_LOW])
    costs = options.choice_values.max(axis=0) - options.choice_values[:OBEY]
    following = None
    if not view.index:
        following = np.array([after[-1] for after in successors(view.policy, states)], np.intp)
    return Turns(
        game=view.game,
        policy=view.policy,
        discount=view.discount,
        costs=np.ascontiguousarray(costs.T),
        shares=options.faced.shares[:OBEY].T,
        distress=options.faced.distress[:OBEY].T,
        successors=following,
        best=solution.audit.best.middle,
    )


def task_turns(matchup: Matchup) -> Turns:
    solution = solution_of(matchup)
    turns = turns_of(solution) if solution else None
    if turns is None:
        raise SpecShareError(
            "These opponents have too many states to search for an open-loop policy."
        )
    return turns
