"""Step 5: how to play on where the tree ends, and the situation can only be guessed.

The tree shows which situation tends to follow the last few situations and bits. That is a hidden
Markov model. A *belief* is a distribution over its states, and Bayes' rule updates it from the
user's level and the bit: a quiet slot in which it sent was most likely its own. The beliefs are
rounded to a grid, which makes a finite decision process (Hauskrecht, 2000).
"""

from typing import NamedTuple

import numpy as np

from specshare_env._basics.arrays import Array
from specshare_training._learners.planning import best_levels_by_iteration
from specshare_training._learners.tree.tree import DISTRESS, QUIET, UNKNOWN, Tree

_MOST_CONTEXTS = 32
_LONGEST_CONTEXT = 8
_LEAST_COVERED = 0.95  # The part of the nodes whose context must be among the common ones.
_MOST_BELIEFS = 300
_CELL = 0.1  # Beliefs that round to the same multiples of this are one point of the grid.
_PRIOR = 1e-3  # The count of a move that was never seen.


class Guesser(NamedTuple):
    """A controller: each belief's level, and its next belief after quiet and after distress.

    `entries` is (situations, 2): the belief after a known situation and a bit.
    """

    levels: Array
    successors: Array
    entries: Array


class _Model(NamedTuple):
    """Each hidden state's situation and frequency, and `moves`, (2, states, states), by bit."""

    situations: Array
    frequencies: Array
    moves: Array


def _hidden_states(tree: Tree, children: Array) -> Array:
    """A number for each node's *context*: its last few situations and bits.

    Contexts grow by a slot at a time, while few enough of them cover most nodes. A node with a rare
    one keeps the number of its situation.
    """
    parents, bits = np.nonzero(children != UNKNOWN)
    nodes = children[parents, bits]
    num_situations = tree.known.size
    situations = tree.situations[: tree.size].astype(np.intp)

    states = situations
    for _ in range(_LONGEST_CONTEXT):
        contexts = (2 * states[parents] + bits) * num_situations + situations[nodes]
        counts = np.bincount(contexts, minlength=1)
        common = np.argsort(-counts, kind="stable")[:_MOST_CONTEXTS]
        common = common[counts[common] > 0]
        if counts[common].sum() < _LEAST_COVERED * len(contexts):
            break

        numbers = np.arange(len(counts)) % num_situations
        numbers[common] = num_situations + np.arange(len(common))
        states = situations.copy()
        states[nodes] = numbers[contexts]
    return states


def _fit(tree: Tree) -> _Model:
    children = tree.known_children()
    states = _hidden_states(tree, children)
    parents, bits = np.nonzero((children != UNKNOWN) & tree.is_trusted(children))
    size = max(states.max() + 1, tree.known.size)

    situations = np.arange(size) % tree.known.size
    met = np.flatnonzero(states != UNKNOWN)
    situations[states[met]] = tree.situations[met]

    counts = np.zeros((2, size, size))
    np.add.at(counts, (bits, states[parents], states[children[parents, bits]]), 1.0)
    frequencies = counts.sum(axis=(0, 1)) + _PRIOR
    frequencies /= frequencies.sum()
    counts += _PRIOR * frequencies
    return _Model(situations, frequencies, counts / counts.sum(axis=2, keepdims=True))


def _updated(model: _Model, beliefs: Array, distress: Array, bit: int) -> Array:
    """Bayes' rule. `distress` is its chance in each hidden state, at the level played."""
    likelihoods = distress if bit == DISTRESS else 1 - distress
    weights = (beliefs * (likelihoods + _PRIOR)) @ model.moves[bit]
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def _grid(model: _Model, entries: Array, distress: Array) -> Array:
    """The beliefs that silence and top power lead to from the entries, the nearest first."""
    grid = newest = entries
    while len(newest) and len(grid) < _MOST_BELIEFS:
        following = [
            _updated(model, newest, distress[:, level], bit)
            for level in (0, -1)
            for bit in (QUIET, DISTRESS)
        ]
        beliefs = np.vstack([grid, *following])
        _, firsts = np.unique(np.round(beliefs / _CELL), axis=0, return_index=True)
        newest = beliefs[np.sort(firsts[firsts >= len(grid)])[: _MOST_BELIEFS - len(grid)]]
        grid = np.vstack([grid, newest])
    return grid


def _nearest(grid: Array, beliefs: Array) -> Array:
    """By the Hellinger distance."""
    return np.asarray((np.sqrt(beliefs) @ np.sqrt(grid).T).argmax(axis=1))


def guesser(tree: Tree, discount: float) -> Guesser:
    model = _fit(tree)
    estimates = tree.known.estimates()
    shares = estimates.rewards[model.situations]
    distress = estimates.distress[model.situations]

    # The grid begins with the belief after each situation and bit.
    known = (model.situations == np.arange(tree.known.size)[:, None]) * model.frequencies
    known /= known.sum(axis=1, keepdims=True)
    entries = np.vstack([known @ model.moves[bit] for bit in (QUIET, DISTRESS)])
    grid = _grid(model, entries, distress)

    successors = np.empty((len(grid), distress.shape[1], 2), dtype=np.intp)
    for level, bit in np.ndindex(successors.shape[1:]):
        successors[:, level, bit] = _nearest(grid, _updated(model, grid, distress[:, level], bit))
    levels = best_levels_by_iteration(grid @ shares, grid @ distress, successors, discount)
    return Guesser(
        levels=levels,
        successors=successors[np.arange(len(grid)), levels],
        entries=np.arange(len(entries)).reshape(2, -1).T,
    )
