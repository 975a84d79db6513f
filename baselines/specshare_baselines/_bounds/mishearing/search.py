"""The search for a deviating automaton: point-based policy iteration.

A *belief* is a distribution over the others' joint states. The automaton has one node for each of a
growing set of beliefs, which are sampled from play. In a backup, every node takes the level and the
successors that are best at its belief, given the nodes' current values. After some backups the
automaton is evaluated as a whole. It also contains a fixed base, so any node can return to obeying.

The search is a heuristic. Only the exact value of the automaton that it finds is certified.
"""

import numpy as np

from specshare_baselines._basics.estimates import horizon
from specshare_baselines._bounds.bellman import DISTRESS, QUIET
from specshare_baselines._bounds.mishearing.process import START, Controller, Process
from specshare_env._basics.arrays import Array

_BACKUPS = 10  # Between two evaluations.
_VALUE_TOLERANCE = 1e-6  # The search needs values only to this accuracy.
_SAME_BELIEF = 1e-8  # In squared Hellinger distance.

# Sampling beliefs.
_MOST_EPISODES = 16
_MOST_SLOTS = 40
_UNSAMPLED_WEIGHT = 0.02  # Of the discounted slots.
_MOST_EXPLORATION = 0.15  # The rate of random levels rises to this over the episodes.
_FAIR_BITS = 0.1  # This fraction of the bits comes from a fair coin, so that rare bits occur.
_LEAST_CHANCE = 1e-9  # A belief is not conditioned on a rarer bit.


def _predictions(process: Process, beliefs: Array, distress: Array) -> Array:
    """(heard bits, batch, joint states): the probability of each bit and next joint state."""
    with_distress = beliefs * distress
    after_quiet = process.moved(beliefs - with_distress, QUIET)
    after_distress = process.moved(with_distress, DISTRESS)
    return np.tensordot(process.hearing.T, [after_quiet, after_distress], axes=1)


def _greedy(process: Process, beliefs: Array, values: Array) -> tuple[Array, Array]:
    """The best level at each belief, and the best node to go to after each heard bit."""
    d = process.discount
    count, levels = len(beliefs), len(process.shares)
    distress = np.tile(process.distress, (count, 1))
    predicted = _predictions(process, beliefs.repeat(levels, axis=0), distress)
    ahead = (predicted @ values.T).reshape(2, count, levels, len(values))
    worth = (1 - d) * beliefs @ process.shares.T + d * ahead.max(axis=-1).sum(axis=0)
    best = worth.argmax(axis=1)
    return best, ahead[:, np.arange(count), best].argmax(axis=-1).T


class Search:
    """An anytime search, which `improve` continues.

    Attributes:
        best: the automaton with the highest value at the start so far.
        best_value: that value, to the accuracy of the search.
    """

    def __init__(self, process: Process, base: Controller, rng: np.random.Generator) -> None:
        self._process = process
        self._base = base
        self._rng = rng
        self._beliefs = np.eye(1, process.size, START)
        self.best_value = -np.inf
        self.best = base
        # The values of the base's nodes, followed by one row for each belief.
        self._values = self._evaluate(base, guess=None)

    def _evaluate(self, controller: Controller, guess: Array | None) -> Array:
        """Return the nodes' values, and remember the controller if it is the best so far."""
        tolerance = _VALUE_TOLERANCE * (1 - self._process.discount)
        values = self._process.value_of(controller, guess, tolerance).values
        node = int(values[:, START].argmax())
        if values[node, START] > self.best_value:
            self.best_value = values[node, START]
            self.best = controller.starting_in(node)
        return values

    def _sample_beliefs(self, count: int) -> tuple[Array, Array]:
        """The beliefs in `count` episodes of nearly greedy play, and their discounted weights."""
        process, rng = self._process, self._rng
        episodes = np.arange(count)
        slots = min(horizon(process.discount, _UNSAMPLED_WEIGHT), _MOST_SLOTS)
        beliefs = self._beliefs[:1].repeat(count, axis=0)
        found = []
        for _ in range(slots):
            levels, _ = _greedy(process, beliefs, self._values)
            explores = rng.random(count) < _MOST_EXPLORATION * episodes / count
            levels = np.where(explores, rng.integers(len(process.shares), size=count), levels)

            predicted = _predictions(process, beliefs, process.distress[levels])
            chances = predicted.sum(axis=-1)
            smoothed = (chances + _FAIR_BITS / 2) * (chances > _LEAST_CHANCE)
            heard = (rng.random(count) * smoothed.sum(axis=0) < smoothed[DISTRESS]).astype(int)
            beliefs = predicted[heard, episodes] / chances[heard, episodes, None]
            found.append(beliefs)
        weights = process.discount ** np.arange(slots)
        return np.vstack(found), weights.repeat(count)

    def _add_beliefs(self, count: int) -> None:
        """Add up to `count`, preferring those that come early and are far from the known ones."""
        candidates, weights = self._sample_beliefs(min(count, _MOST_EPISODES))
        roots = np.sqrt(np.abs(candidates))
        distances = 1 - (roots @ np.sqrt(np.abs(self._beliefs)).T).max(axis=1)
        chosen: list[int] = []
        for _ in range(count):
            scores = weights * np.sqrt(np.where(distances > _SAME_BELIEF, distances, 0))
            if not scores.any():
                break
            chosen.append(self._rng.choice(len(scores), p=scores / scores.sum()))
            distances = np.minimum(distances, 1 - roots @ roots[chosen[-1]])
        self._beliefs = np.vstack([self._beliefs, candidates[chosen]])

    def _greedy_nodes(self) -> Controller:
        levels, successors = _greedy(self._process, self._beliefs, self._values)
        return Controller(np.eye(len(self._process.shares))[levels], successors)

    def _keep_better(self, values: Array) -> None:
        """Replace a belief's values only by ones that are as good there. This prevents cycles."""
        own = self._values[-len(values) :]
        is_better = ((values - own) * self._beliefs).sum(axis=1) >= 0
        own[is_better] = values[is_better]

    def improve(self, most_beliefs: int) -> None:
        """Run one round, with up to this many beliefs."""
        if most_beliefs > len(self._beliefs):
            self._add_beliefs(most_beliefs - len(self._beliefs))
        in_base = len(self._base.successors)
        best_nodes = (self._beliefs @ self._values.T).argmax(axis=1)
        self._values = np.vstack([self._values[:in_base], self._values[best_nodes]])

        for _ in range(_BACKUPS):
            self._keep_better(self._process.backed_up(self._greedy_nodes(), self._values))
        whole = self._base.joined(self._greedy_nodes())
        self._keep_better(self._evaluate(whole, self._values)[in_base:])
