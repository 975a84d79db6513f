"""A finite policy of which each user runs its own copy, on the bits that it heard.

Each user sends its own entry of its own copy's profile, and the true bit follows from what is
really sent. The users' states together are then a Markov chain.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from specshare_baselines._markov import occupancy as markov
from specshare_env._basics.arrays import Array
from specshare_env._game.stage import StageGame, channel_of

# The most states of a chain that is solved exactly.
_MOST_JOINT_STATES = 4096
_MOST_PAIRS = 50_000


class Automaton(NamedTuple):
    """A policy that does not randomise. It starts in state 0.

    Attributes:
        plays: levels, (states, users).
        successors: (states, 2), after quiet and after distress.
    """

    plays: Array
    successors: Array

    def minimised(self) -> "Automaton":
        """With one state for all that behave alike. Users in two such states agree."""
        _, classes = np.unique(self.plays, axis=0, return_inverse=True)
        classes = classes.ravel()  # NumPy 2.0.0 gives a column.
        while True:
            futures = np.column_stack([classes, classes[self.successors]])
            _, firsts, finer = np.unique(futures, axis=0, return_index=True, return_inverse=True)
            finer = finer.ravel()
            if finer.max() == classes.max():
                break
            classes = finer
        order = np.argsort(firsts)  # So that the start stays first.
        kept = firsts[order]
        return Automaton(self.plays[kept], np.argsort(order)[finer[self.successors[kept]]])


class Averages(NamedTuple):
    """Over the slots of the long run. `jamming` is the part that `is_jamming`."""

    shares: Array
    violations: float
    jamming: float


class _Joint(NamedTuple):
    """`states` is (count, users), and `targets` (moves, count)."""

    states: Array
    targets: Array


def _explored(firsts: Array, following: Callable[[Array], Array], most: int) -> _Joint | None:
    """All that the rows `firsts` lead to. `following` gives (moves, rows, width) from rows."""
    numbers = {row: number for number, row in enumerate(map(tuple, firsts.tolist()))}
    layer = firsts
    targets = []
    while len(layer):
        after = following(layer)
        known = len(numbers)
        rows = map(tuple, after.reshape(-1, after.shape[-1]).tolist())
        found = [numbers.setdefault(row, len(numbers)) for row in rows]
        if len(numbers) > most:
            return None
        targets.append(np.reshape(found, after.shape[:2]))
        layer = np.array(list(numbers)[known:])
    return _Joint(np.array(list(numbers)), np.hstack(targets))


def _sent(automaton: Automaton, states: Array) -> Array:
    """The profiles (users, count), where the users are in the states (count, users)."""
    return np.asarray(automaton.plays[states, np.arange(states.shape[1])].T)


def is_jamming(levels: Array, is_over_the_limit: Array) -> Array:
    """Whether several users send at once, and break the limit."""
    return np.asarray((np.count_nonzero(levels, axis=0) > 1) & is_over_the_limit)


def long_run_averages(game: StageGame, automaton: Automaton, mishear: float) -> Averages | None:
    """Exact, or None if the users' states together are too many."""
    users = game.num_users
    automaton = automaton.minimised()
    if mishear and 2**users > _MOST_JOINT_STATES // 16:
        return None
    # A move is what each user heard. Without mishearing, all hear the same.
    heard = np.array(list(product((0, 1), repeat=users)) if mishear else [[0] * users, [1] * users])
    start = np.zeros((1, users), dtype=np.intp)
    joint = _explored(
        start, lambda rows: automaton.successors[rows, heard[:, None]], _MOST_JOINT_STATES
    )
    if joint is None:
        return None

    levels = _sent(automaton, joint.states)
    outcome = game.outcome(levels)
    distress = outcome.distress_probability
    loud = heard.sum(axis=1)[:, None]  # How many heard distress.
    if_quiet = mishear**loud * (1 - mishear) ** (users - loud)
    if_distress = mishear ** (users - loud) * (1 - mishear) ** loud
    chances = (1 - distress) * if_quiet + distress * if_distress

    occupancy = markov.limiting_occupancy(markov.moves_of(joint.targets, chances))
    is_broken = channel_of(game).servers.are_broken(outcome.load)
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
    occupancy = markov.limiting_occupancy(markov.moves_of(automaton.successors.T, bit_chances))

    # The first pair, (odd, others), after a true quiet and after true distress in each state.
    pairs = np.vstack([automaton.successors[:, ::-1], automaton.successors])
    chances = (np.where(bit_chances >= markov.NEVER, bit_chances, 0) * occupancy).ravel()
    firsts, places = np.unique(pairs[chances > 0], axis=0, return_inverse=True)
    places = places.ravel()
    joint = _explored(
        firsts, lambda rows: np.moveaxis(automaton.successors[rows], -1, 0), _MOST_PAIRS
    )
    if joint is None:
        return None
    start = np.bincount(places, chances[chances > 0], minlength=len(joint.states))

    odd, others = joint.states.T
    times = []
    for user in range(game.num_users):
        states = np.where(np.arange(game.num_users) == user, odd[:, None], others[:, None])
        distress = game.outcome(_sent(automaton, states)).distress_probability
        moves = markov.moves_of(joint.targets, np.array([1 - distress, distress]))
        times.append(markov.mean_time_to_end(moves, start, has_ended=odd == others))
    return float(np.mean(times)) if game.num_users > 1 else 0.0
