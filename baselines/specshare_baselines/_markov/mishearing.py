"""A finite policy of which each user runs its own copy, on the bits that it heard.

Each user transmits at the level that its own copy assigns to it, and the true bit follows from
what is really transmitted. The users' joint state is then a Markov chain. The functions here take
automata that do not randomise.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from specshare_baselines._markov.graph import Graph
from specshare_baselines._markov.occupancy import (
    NEVER,
    bit_moves,
    limiting_occupancy,
    mean_time_to_end,
    moves_of,
)
from specshare_env._basics.arrays import Array
from specshare_env._game.stage import StageGame

# The most states of a chain that is solved exactly.
_MOST_JOINT_STATES = 4096
_MOST_PAIRS = 50_000


class Automaton(NamedTuple):
    """A finite policy as tables. It starts in state 0.

    Attributes:
        plays: levels (states, users), or probabilities (states, users, levels).
        successors: (states, 2), after quiet and after distress.
    """

    plays: Array
    successors: Array

    @property
    def randomises(self) -> bool:
        return self.plays.ndim == 3

    def minimised(self) -> "Automaton":
        """Merge the states that behave alike (Moore's algorithm). Users in those states agree."""
        count = len(self.plays)
        _, classes = np.unique(self.plays, axis=0, return_inverse=True)
        classes = classes.ravel()  # NumPy 2.0.0 gives a column.
        while True:
            after_quiet, after_distress = classes[self.successors.T]
            futures = (classes * count + after_quiet) * count + after_distress
            _, firsts, finer = np.unique(futures, return_index=True, return_inverse=True)
            if finer.max() == classes.max():
                break
            classes = finer
        order = np.argsort(firsts)  # So that the start stays first.
        kept = firsts[order]
        return Automaton(self.plays[kept], np.argsort(order)[finer[self.successors[kept]]])


class Averages(NamedTuple):
    """Long-run averages. `jamming` is the fraction of the slots for which `is_jamming` holds."""

    shares: Array
    violations: float
    jamming: float


def _sent(automaton: Automaton, states: Array) -> Array:
    """The profiles (users, count), where the users are in the states (count, users)."""
    return np.asarray(automaton.plays[states, np.arange(states.shape[1])].T)


def is_jamming(levels: Array, is_over_the_limit: Array) -> Array:
    """Whether several users transmit at once and exceed the interference limit."""
    return np.asarray((np.count_nonzero(levels, axis=0) > 1) & is_over_the_limit)


def long_run_averages(game: StageGame, automaton: Automaton, mishear: float) -> Averages | None:
    """The exact long-run averages, or None if there are too many joint states."""
    users = game.num_users
    automaton = automaton.minimised()
    if mishear and 2**users > _MOST_JOINT_STATES // 16:
        return None
    # A move is what each user heard. Without mishearing, all hear the same.
    heard = np.array(list(product((0, 1), repeat=users)) if mishear else [[0] * users, [1] * users])
    start = np.zeros((users, 1), dtype=np.intp)
    joint = Graph(
        start,
        lambda states: [automaton.successors[states, bits[:, None]] for bits in heard],
        _MOST_JOINT_STATES,
    )
    if not joint.closed:
        return None

    levels = _sent(automaton, joint.states.T)
    outcome = game.outcome(levels)
    distress = outcome.distress_probability
    loud = heard.sum(axis=1)[:, None]  # How many heard distress.
    if_quiet = mishear**loud * (1 - mishear) ** (users - loud)
    if_distress = mishear ** (users - loud) * (1 - mishear) ** loud
    chances = (1 - distress) * if_quiet + distress * if_distress

    occupancy = limiting_occupancy(moves_of(joint.successors, chances))
    is_broken = game._channel.servers.are_broken(outcome.load)
    return Averages(
        shares=outcome.payoffs @ occupancy / game.max_payoffs,
        violations=float(occupancy @ is_broken),
        jamming=float(occupancy @ is_jamming(levels, is_broken)),
    )


def recovery_slots(game: StageGame, automaton: Automaton) -> float | None:
    """The mean number of slots until all agree again, after one user misheard one bit.

    That bit falls anywhere in the long run, and on any user. The odd user's state and the others'
    are a pair, which moves on with the true bits until the two are equal. None if there are too
    many pairs.
    """
    automaton = automaton.minimised()
    distress = game.outcome(automaton.plays.T).distress_probability
    bit_chances = np.array([1 - distress, distress])
    occupancy = limiting_occupancy(moves_of(automaton.successors.T, bit_chances))

    # The first pair, (odd, others), after a true quiet and after true distress in each state.
    pairs = np.vstack([automaton.successors[:, ::-1], automaton.successors])
    chances = (np.where(bit_chances >= NEVER, bit_chances, 0) * occupancy).ravel()
    firsts, places = np.unique(pairs[chances > 0], axis=0, return_inverse=True)
    places = places.ravel()
    joint = Graph(
        firsts.T, lambda pairs: [after[pairs] for after in automaton.successors.T], _MOST_PAIRS
    )
    if not joint.closed:
        return None
    odd, others = joint.states
    start = np.bincount(places, chances[chances > 0], minlength=len(odd))

    times = []
    for user in range(game.num_users):
        states = np.where(np.arange(game.num_users) == user, odd[:, None], others[:, None])
        distress = game.outcome(_sent(automaton, states)).distress_probability
        moves = bit_moves(joint.successors, distress, NEVER)
        times.append(mean_time_to_end(moves, start, has_ended=odd == others))
    return float(np.mean(times)) if game.num_users > 1 else 0.0
