"""Where a Markov chain spends its time in the long run, and how long it takes to end.

A chain is a sparse matrix of the chances to move from each state, the row, to each other. It may be
periodic, and it may have several *closed classes*, such as a jamming state that is never left.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components
from scipy.sparse.linalg import spsolve

from specshare_env._basics.arrays import Array

# A move that is rarer than this counts as impossible: it takes 30 years at 1,000 slots a second.
NEVER = 1e-12


def moves_of(targets: Array, chances: Array, never: float = NEVER) -> sparse.csr_matrix:
    """The chain in which each state has the `targets` (moves, states), with these `chances`."""
    count = targets.shape[1]
    sources = np.broadcast_to(np.arange(count), targets.shape)
    is_possible = chances >= never
    entries = chances[is_possible], (sources[is_possible], targets[is_possible])
    moves = sparse.csr_matrix(entries, shape=(count, count))
    moves.sum_duplicates()  # SciPy 1.13.0 keeps them, and its graph search then errs or hangs.
    return moves


def bit_moves(successors: Array, distress: Array, never: float = 0.0) -> sparse.csr_matrix:
    """The chain that the distress bit drives. `successors` is (2, states)."""
    return moves_of(successors, np.array([1 - distress, distress]), never)


def _visits(moves: sparse.csr_matrix, start: Array, survival: float = 1.0) -> Array:
    """The expected visits to each state, where a step survives with this chance."""
    system = sparse.identity(len(start)) - survival * moves.T
    return np.atleast_1d(spsolve(system.tocsc(), start))


def closed_classes(moves: sparse.csr_matrix) -> list[Array]:
    """The states of each set that is never left, and in which every state leads to every other."""
    _, labels = connected_components(moves, connection="strong")
    sources, targets = moves.nonzero()
    leaky = labels[sources[labels[sources] != labels[targets]]]
    return [np.flatnonzero(labels == label) for label in np.setdiff1d(labels, leaky)]


def limiting_occupancy(moves: sparse.csr_matrix) -> Array:
    """The fraction of the time spent in each state in the long run, from state 0."""
    reached = breadth_first_order(moves, 0, return_predecessors=False)
    within = moves[reached][:, reached]
    classes = closed_classes(within)

    # The chance of ending in each class.
    endings = np.ones(1)
    if len(classes) > 1:
        passing = np.setdiff1d(np.arange(len(reached)), np.concatenate(classes))
        visits = _visits(within[passing][:, passing], (passing == 0).astype(float))
        arrivals = visits @ within[passing]
        endings = np.array([arrivals[states].sum() for states in classes])

    occupancy = np.zeros(moves.shape[0])
    for states, chance in zip(classes, endings / endings.sum(), strict=True):
        # Visits over so long a time are in proportion to the class's stationary distribution.
        visits = _visits(within[states][:, states], np.ones(len(states)), 1 - NEVER / 10)
        occupancy[reached[states]] = chance * visits / visits.sum()
    return occupancy


def mean_time_to_end(moves: sparse.csr_matrix, start: Array, has_ended: Array) -> float:
    """From the distribution `start`. It is infinite if the chain may never end."""
    stays = sparse.diags(has_ended.astype(float))
    absorbing = (sparse.diags((~has_ended).astype(float)) @ moves + stays).tocsr()
    absorbing.eliminate_zeros()

    # A further state, which comes last, leads to all that may be the first.
    count = len(start)
    with_source = sparse.vstack([absorbing, sparse.csr_matrix(start)]).tocsr()
    with_source.resize(count + 1, count + 1)
    reached = breadth_first_order(with_source, count, return_predecessors=False)[1:]

    within = absorbing[reached][:, reached]
    if not all(has_ended[reached[states]].all() for states in closed_classes(within)):
        return np.inf
    going = reached[~has_ended[reached]]
    return float(_visits(moves[going][:, going], start[going]).sum()) if going.size else 0.0
