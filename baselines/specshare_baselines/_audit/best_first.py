"""Best-first search of the policy's states, where there are too many to follow them all.

The states near the start carry most of the discounted weight, so we follow those exactly, and use
looser bounds at the leaves (as in heuristic search value iteration). Each round goes down from the
start, and expands every leaf whose discounted probability times the gap between its bounds is over
a threshold. It does so under obeying, and under the choices that are best by the upper bound. It
then backs the bounds up. A backup of valid bounds is valid, so the work can stop after any round.
"""

from typing import NamedTuple

import numpy as np

from specshare_baselines._audit.bellman import (
    BEST_HIGH,
    BEST_LOW,
    OBEY_LOW,
    OUTWARDS,
    Bounds,
    Choices,
    View,
    successors,
    tighter,
)
from specshare_baselines._audit.states import are_equal, hashed, joined
from specshare_env.internal import Array

# Rough costs in nanoseconds: of passing a state, of adding one, and of a layer whatever its size.
_PASS, _ADD, _LAYER = 120, 900, 300_000


class _Layer(NamedTuple):
    """The expanded states that were first found at one depth, and their children (2, states)."""

    numbers: Array
    children: Array
    shares: Array
    distress: Array


class BestFirstSearch:
    """`origin` is the policy's start as a batch of one, in the type that its states keep."""

    def __init__(self, view: View, origin: Array, leaves: Bounds) -> None:
        self._view, self._discount, self._leaves = view, view.discount, leaves
        self._states, self._values, self.size = origin.copy(), leaves(origin), 1
        self._slots = np.zeros(2**18, dtype=np.int32)
        self._layers: list[_Layer] = []
        self._waiting = [np.zeros(1, dtype=np.intp)]  # The leaves, by depth.
        self._threshold, self._returning = 1e-2, np.zeros((2, 1))

    @property
    def start(self) -> Array:
        return self._padded(self._values[:, :1])

    @property
    def expanded(self) -> int:
        return sum(len(layer.numbers) for layer in self._layers)

    def _padded(self, values: Array) -> Array:
        return np.asarray(values + OUTWARDS * 1e-14 / (1 - self._discount) ** 2)

    def use(self, leaves: Bounds) -> None:
        """Take better bounds for the leaves."""
        self._leaves, known = leaves, slice(self.size)
        self._values[:, known] = tighter(self._values[:, known], leaves(self._states[:, known]))
        self._back_up()

    def _number(self, states: Array) -> tuple[Array, Array]:
        """A number for each state, and those among them that are new."""
        if states.dtype != self._states.dtype:
            states = joined([self._states[:, :1], states])[:, 1:]
            self._states = joined([self._states, states[:, :0]])
        first, count = self.size, states.shape[1]
        if first + count > self._states.shape[1]:
            spare = ((0, 0), (0, first // 2 + count))
            self._states, self._values = np.pad(self._states, spare), np.pad(self._values, spare)
        slots = hashed(states) % len(self._slots)
        numbers = self._slots[slots].astype(np.intp)
        fresh = np.flatnonzero(~are_equal(self._states[:, numbers], states))
        self._slots[slots[fresh]] = fresh  # Of several for one slot, one stays.
        twins = self._slots[slots[fresh]]
        twins = np.where(are_equal(states[:, twins], states[:, fresh]), twins, fresh)
        kept = fresh[twins == fresh]
        self.size += len(kept)
        numbers[kept] = new = np.arange(first, self.size)
        numbers[fresh] = numbers[twins]
        self._slots[slots[kept]] = new
        self._states[:, first : self.size] = states = states[:, kept]
        if len(kept):
            self._values[:, first : self.size] = self._leaves(states)
        return numbers, new

    def _expand(self, depth: int, numbers: Array) -> None:
        states = self._states[:, numbers]
        children, new = self._number(joined(successors(self._view.policy, states)))
        layer = _Layer(numbers, children.reshape(2, -1), *self._view.choices_at(states))
        if depth == len(self._layers):
            self._layers.append(layer)
            self._waiting.append(new)
        else:
            parts = zip(self._layers[depth], layer, strict=True)
            self._layers[depth] = _Layer(*(np.concatenate(pair, axis=-1) for pair in parts))
            self._waiting[depth + 1] = np.append(self._waiting[depth + 1], new)

    def _go_down(self, most: int, wants_best: bool) -> None:
        d, depth = self._discount, 0
        weights = np.zeros((2, 2 * self.size + 1024))
        weights[:, : self._returning.shape[1]] = self._returning
        weights[:, 0] = 1, wants_best
        while depth < len(self._waiting):
            waiting = self._waiting[depth]
            values = self._values[:, waiting]
            worth = (weights[:, waiting] * (values[1::2] - values[::2])).sum(axis=0)
            chosen = np.flatnonzero(worth > self._threshold)[: max(most - self.size, 0) // 2]
            if len(chosen):
                self._expand(depth, waiting[chosen])
                self._waiting[depth] = np.delete(waiting, chosen)
            if depth == len(self._layers):
                break
            if self.size > weights.shape[1]:
                weights = np.pad(weights, ((0, 0), (0, self.size)))
            numbers, children, shares, distress = self._layers[depth]
            options = Choices(shares, distress).values(d, *self._values[BEST_HIGH].take(children))
            chances = distress[-1], distress[options.argmax(axis=0), np.arange(len(numbers))]
            own = d * weights[:, numbers]
            weights[:, numbers] = 0
            for row, loud in enumerate(chances):
                np.add.at(weights[row], children.ravel(), (own[row] * [1 - loud, loud]).ravel())
            weights[:, self._waiting[depth]] = 0
            depth += 1
        self._returning = weights[:, : self.size]  # What flowed back to states already passed.

    def _back_up(self) -> None:
        d, values = self._discount, self._values
        for numbers, children, shares, distress in reversed(self._layers):
            after, faced = values.take(children, axis=1), Choices(shares, distress)
            # A state that leads to itself is solved for, and not merely backed up once.
            stays = children == numbers
            scale = np.ones((1, 1))
            if stays.any():
                after *= ~stays
                scale = 1 / (1 - d * (stays[0] + distress * (stays[1] * 1.0 - stays[0])))
            obey = faced.open_to(OBEY_LOW).values(d, after[:2, 0], after[:2, 1]) * scale[-1]
            best = (faced.values(d, after[2:, :1], after[2:, 1:]) * scale).max(axis=1)
            values[:, numbers] = tighter(values[:, numbers], np.vstack([obey, best]))

    def round(self, most: int, wants_best: bool = True) -> int:
        """Grow towards `most` states, and return the work that it took."""
        before = self.size
        self._go_down(most, wants_best)
        self._back_up()
        if self.size < 2 * before:
            self._threshold /= 2 if self.size > 1.05 * before else 4
        return _PASS * self.size + _ADD * (self.size - before) + _LAYER * len(self._layers)

    def bounds(self) -> Bounds:
        """For any state. Of a state that was found twice, the copy that promises most."""
        hashes = hashed(self._states[:, : self.size])
        order = np.lexsort((-self._values[BEST_LOW, : self.size], hashes))
        hashes, states, leaves = hashes[order], self._states[:, order], self._leaves
        values = self._padded(self._values[:, order])

        def lookup(asked: Array) -> Array:
            alike = joined([states[:, :1], asked])[:, 1:]
            places = np.searchsorted(hashes, hashed(alike)).clip(max=len(hashes) - 1)
            return np.where(are_equal(states[:, places], alike), values[:, places], leaves(asked))

        return lookup
