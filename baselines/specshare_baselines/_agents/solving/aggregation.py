"""A finite model of a team with endlessly many states (state aggregation).

The model's states are *representatives*: nodes that the real team has visited. A representative
plays as it really does. Its true next node after a bit is replaced by the few nearest
representatives in the same phase of the clock, and the nearer ones weigh more. With the nearest one
alone, a best response exploits the model's errors, and the prediction is much too high.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from specshare_baselines._agents.solving.machine import Machine
from specshare_baselines._agents.solving.values import Links, Payoffs, UserValues, user_values
from specshare_baselines._markov.choices import Choices
from specshare_baselines._policies.finite import FinitePolicy
from specshare_env._basics.arrays import Array

_DIMENSIONS = 16
_PHASE_DISTANCE = 1e3
_PLAY_SCALE = 2.0  # The weight of the action probabilities, beside a memory whose spread is 1.
_LEAST_SPREAD = 1e-3
_SEARCH_SLACK = 1.0  # A search may return a point up to twice as far away as the nearest.
_NEIGHBOURS = 4
_DISTANCE_POWER = 4  # A neighbour weighs one over this power of its distance.
_NO_DISTANCE = 1e-9
_MOST_AUTOMATON_STATES = 400
_CHUNK = 2048
_TOLERANCE = 2e-5
_SAMPLE_EPISODES = 32
_SAMPLE_SLOTS = 32


def _sample(machine: Machine, rng: np.random.Generator) -> Array:
    """The nodes along random histories, whose rates of distress run from 0 to 1."""
    rates = np.linspace(0, 1, _SAMPLE_EPISODES)
    layers = [np.repeat(machine.start, _SAMPLE_EPISODES, axis=0)]
    for _ in range(_SAMPLE_SLOTS):
        layers.append(machine.advance(layers[-1], rng.random(_SAMPLE_EPISODES) < rates))
    return np.concatenate(layers)


def _finite(parts: list[Array]) -> Array:
    """The parts side by side. A memory may hold infinities, for example as a mask."""
    numbers = np.concatenate(parts, axis=1, dtype=np.float32)
    numbers[~np.isfinite(numbers)] = 0
    return numbers


def _leading_directions(rows: Array, rng: np.random.Generator) -> Array:
    """The first principal components as columns, by randomised subspace iteration."""
    basis = rng.normal(size=(rows.shape[1], 2 * _DIMENSIONS))
    for _ in range(2):
        basis = np.linalg.qr(rows.T @ (rows @ basis)).Q
    _, _, directions = np.linalg.svd(rows @ basis, full_matrices=False)
    return np.asarray(basis @ directions[:_DIMENSIONS].T)


class Embedding:
    """Maps nodes to points, so that nodes which are close act alike.

    Each part of the memory is scaled by its spread in a sample of nodes. The points keep the
    sample's leading principal components.
    """

    def __init__(self, machine: Machine, sample: Array, rng: np.random.Generator) -> None:
        self._machine = machine
        parts = [_finite([part]) for part in self._parts(sample)]
        scales = [np.full(parts[0].shape[1], _PLAY_SCALE)]
        for part in parts[1:]:
            # A number that hardly varies in the sample must not be magnified without limit.
            spread = part.std(axis=0, dtype=float)
            scales.append(2 / np.maximum(spread + np.median(spread), _LEAST_SPREAD))
        scale = np.concatenate(scales)

        numbers = np.hstack(parts)
        self._centre = numbers.mean(axis=0)
        scaled = (numbers - self._centre) * scale
        leading = _leading_directions(scaled, rng)
        spread = np.sqrt(scaled.var(axis=0).sum()) or 1.0
        self._projection = (scale[:, None] * leading / spread).astype(np.float32)

    def _parts(self, nodes: Array) -> list[Array]:
        probabilities = self._machine.probabilities(nodes).reshape(len(nodes), -1)
        return [probabilities, *self._machine.memories(nodes)]

    def __call__(self, nodes: Array) -> Array:
        numbers = _finite(self._parts(nodes)) - self._centre
        phases = _PHASE_DISTANCE * self._machine.phases(nodes)
        return np.column_stack([numbers @ self._projection, phases])


class Model:
    """The aggregated decision process of each of `users`. It starts with the first node alone.

    Attributes:
        values: for each of those users, its values at the representatives. The start is first.
        automaton: an early, small form of the model, with the nearest representative alone.
    """

    def __init__(
        self, machine: Machine, discount: float, users: Sequence[int], rng: np.random.Generator
    ) -> None:
        self.machine = machine
        self.payoffs = Payoffs(machine.game)
        self.discount = discount
        self.users = users
        self._embed = Embedding(machine, _sample(machine, rng), rng)
        self._points: list[Array] = []
        self._child_points: list[Array] = []
        self._faced: list[list[Choices]] = [[] for _ in users]
        self.values: list[UserValues] = []
        self._first_nodes: list[Array] = []
        self.size = 0
        self.add(machine.start)

    def nearest(self, nodes: Array) -> tuple[Array, Links]:
        """Each node's distance to the nearest representative, and the average that replaces it."""
        return self._search(self._embed(nodes))

    def _search(self, points: Array) -> tuple[Array, Links]:
        ranks = 1 + np.arange(min(_NEIGHBOURS, self.size))
        distances, states = self._tree.query(points, ranks, eps=_SEARCH_SLACK)
        weights = (distances + _NO_DISTANCE) ** -_DISTANCE_POWER
        return distances[..., 0], Links(states, weights / weights.sum(axis=-1, keepdims=True))

    def _extended(self, points: Array) -> list[UserValues]:
        """The values so far, followed by their averages at these new points."""
        _, links = self._search(points)

        def extended(values: Array) -> Array:
            return np.append(values, links.average(values))

        return [UserValues(extended(one.obey), extended(one.best), 0) for one in self.values]

    def add(self, nodes: Array) -> None:
        """Make these nodes representatives too, and solve the model again."""
        points = self._embed(nodes)
        guesses = self._extended(points) if self.size else [None] * len(self.users)
        self.size += len(nodes)
        self._points.append(points)
        self._tree = KDTree(np.vstack(self._points), balanced_tree=False)

        for first in range(0, len(nodes), _CHUNK):
            children = self._embed(self.machine.children(nodes[first : first + _CHUNK]))
            self._child_points.append(children.reshape(2, -1, points.shape[1]))
        _, successors = self._search(np.concatenate(self._child_points, axis=1))

        if self.size <= _MOST_AUTOMATON_STATES:
            self._first_nodes.append(nodes)
            plays = self.machine.plays(np.concatenate(self._first_nodes))
            self.automaton = FinitePolicy(np.moveaxis(plays, -1, 0), successors.states[..., 0].T)

        plays = self.machine.plays(nodes)
        self.values = []
        for user, faced, guess in zip(self.users, self._faced, guesses, strict=True):
            faced.append(self.payoffs.choices(plays, user))
            whole = Choices(*(np.hstack(parts) for parts in zip(*faced, strict=True)))
            self.values.append(user_values(whole, successors, self.discount, _TOLERANCE, guess))
