"""Best-first search of the policy's states, where there are too many to follow them all.

The states near the start carry most of the discounted weight, so we follow those
exactly, and use looser bounds at the leaves. This is the idea of heuristic search value
iteration (Smith and Simmons, 2004). A round has three steps:

1. Go down from the start. A state's weight is its discounted probability, once under
   obeying, and once under the choices that are best by the upper bound. Expand every
   leaf whose weights times the gaps between its bounds sum to more than a threshold.
2. Back the bounds up through the Bellman equation, from the deepest states to the start.
3. Lower the threshold, if the search grew little.

A backup of valid bounds is valid, so the work can stop after any round.
"""

from typing import NamedTuple

import numpy as np

from specshare_baselines._bounds.bellman import (
    BEST_HIGH,
    BEST_LOW,
    BEST_ROWS,
    DISTRESS,
    OBEY_LOW,
    OBEY_ROWS,
    OUTWARDS,
    QUIET,
    Bounds,
    View,
    open_to,
    tighter,
    widths,
)
from specshare_baselines._markov.choices import OBEY, Choices
from specshare_baselines._markov.graph import successors
from specshare_baselines._markov.states import are_equal, hashed, joined
from specshare_env._basics.arrays import Array

# Rough costs in nanoseconds.
_PASS_WORK = 120  # Of passing a state.
_ADD_WORK = 900  # Of adding one.
_LAYER_WORK = 300_000  # Of a layer, whatever its size.

_HASH_SLOTS = 2**18
_FIRST_THRESHOLD = 1e-2
_BACKUP_ROUNDING = 1e-14

# The rows of the weights, in the order of `widths`.
_OBEYING = 0
_RESPONDING = 1
_START = 0  # The number of the first state.


class _Layer(NamedTuple):
    """The expanded states that were first found at one depth.

    Attributes:
        numbers: (states,), their places in the search's arrays.
        children: (2, states), the numbers of the states after quiet and after distress.
        faced: the user's choices in them.
    """

    numbers: Array
    children: Array
    faced: Choices

    def extended(self, more: "_Layer") -> "_Layer":
        numbers = np.concatenate([self.numbers, more.numbers])
        children = np.hstack([self.children, more.children])
        shares = np.hstack([self.faced.shares, more.faced.shares])
        distress = np.hstack([self.faced.distress, more.faced.distress])
        return _Layer(numbers, children, Choices(shares, distress))


def _in_common_type(states: Array, known: Array) -> Array:
    """`states`, in a type that also holds the `known` ones."""
    sample = known[:, :1]
    return joined([sample, states])[:, 1:]


class BestFirstSearch:
    """The states found so far, numbered from 0, and the bounds on each.

    Bounds have four rows: the low and high value of obeying, and then those of the best response.

    Args:
        view: the user's decision process.
        origin: the policy's start as a batch of one, in the type that its states keep.
        leaves: bounds that hold in any state.
    """

    def __init__(self, view: View, origin: Array, leaves: Bounds) -> None:
        self._view = view
        self._discount = view.discount
        self._leaves = leaves

        # Columns by the state's number. Those from `size` on are spare.
        self.size = 1
        self._states = origin.copy()
        self._values = leaves(origin)

        self._slots = np.zeros(_HASH_SLOTS, dtype=np.int32)  # Numbers, by hash.
        self._layers: list[_Layer] = []
        self._waiting = [np.zeros(1, dtype=np.intp)]  # The leaves, by depth.
        self._threshold = _FIRST_THRESHOLD
        # Weight that a round could not pass on, since it arrived at a state already passed, or at
        # the deepest leaves. The next round begins with it. It only steers the search.
        self._returning = np.zeros((2, 1))

    @property
    def start(self) -> Array:
        """The bounds (4, 1) at the policy's start."""
        return self._padded(self._values[:, :1])

    @property
    def expanded(self) -> int:
        return sum(len(layer.numbers) for layer in self._layers)

    def _padded(self, values: Array) -> Array:
        """Widened by what the backups may have lost to rounding."""
        padding = OUTWARDS * _BACKUP_ROUNDING / (1 - self._discount) ** 2
        return np.asarray(values + padding)

    def use(self, leaves: Bounds) -> None:
        """Take better bounds for the leaves."""
        self._leaves = leaves
        known = slice(self.size)
        offered = leaves(self._states[:, known])
        self._values[:, known] = tighter(self._values[:, known], offered)
        self._back_up()

    def _make_room(self, count: int) -> None:
        if self.size + count > self._states.shape[1]:
            spare = ((0, 0), (0, self.size // 2 + count))
            self._states = np.pad(self._states, spare)
            self._values = np.pad(self._values, spare)

    def _number(self, states: Array) -> tuple[Array, Array]:
        """A number for each state, and the numbers that are new.

        A slot of the hash table remembers one state only. So a state may be stored
        twice, which costs work and does no harm.
        """
        if states.dtype != self._states.dtype:
            states = _in_common_type(states, self._states)
            # Joining an empty batch changes only the type.
            self._states = joined([self._states, states[:, :0]])
        self._make_room(states.shape[1])

        # A state is known if its slot holds that very state.
        slots = hashed(states) % len(self._slots)
        numbers = self._slots[slots].astype(np.intp)
        is_known = are_equal(self._states[:, numbers], states)
        fresh = np.flatnonzero(~is_known)

        # Find repeats within the batch. Each fresh state writes its place to its slot,
        # where one stays. The states that equal that one take it as their twin.
        self._slots[slots[fresh]] = fresh
        stayed = self._slots[slots[fresh]]
        is_same = are_equal(states[:, stayed], states[:, fresh])
        twins = np.where(is_same, stayed, fresh)
        kept = fresh[twins == fresh]

        first = self.size
        self.size += len(kept)
        new = np.arange(first, self.size)
        numbers[kept] = new
        numbers[fresh] = numbers[twins]
        self._slots[slots[kept]] = new  # This overwrites every place that was written above.

        new_states = states[:, kept]
        self._states[:, first : self.size] = new_states
        if len(kept):
            self._values[:, first : self.size] = self._leaves(new_states)
        return numbers, new

    def _expand(self, depth: int, numbers: Array) -> None:
        """Add these leaves to their layer. Their new children wait one deeper."""
        states = self._states[:, numbers]
        next_states = joined(successors(self._view.policy, states))
        children, new = self._number(next_states)
        layer = _Layer(numbers, children.reshape(2, -1), self._view.choices_at(states))

        if depth == len(self._layers):
            self._layers.append(layer)
            self._waiting.append(new)
        else:
            self._layers[depth] = self._layers[depth].extended(layer)
            self._waiting[depth + 1] = np.append(self._waiting[depth + 1], new)

    def _expand_worthwhile(self, depth: int, weights: Array, most: int) -> None:
        """Expand the leaves at this depth where enough is at stake."""
        waiting = self._waiting[depth]
        gaps = widths(self._values[:, waiting])
        at_stake = (weights[:, waiting] * gaps).sum(axis=0)
        room = max(most - self.size, 0) // 2  # Each may add two children.
        chosen = np.flatnonzero(at_stake > self._threshold)[:room]
        if len(chosen):
            self._expand(depth, waiting[chosen])
            self._waiting[depth] = np.delete(waiting, chosen)

    def _pass_weights_on(self, layer: _Layer, weights: Array) -> None:
        """Move a layer's weights to its children, by the discounted chance of each."""
        numbers, children, faced = layer
        after_quiet, after_distress = self._values[BEST_HIGH].take(children)
        choice_values = faced.values(self._discount, after_quiet, after_distress)
        optimistic = choice_values.argmax(axis=0)
        distress_chances = {
            _OBEYING: faced.distress[OBEY],
            _RESPONDING: faced.distress[optimistic, np.arange(len(numbers))],
        }

        leaving = self._discount * weights[:, numbers]
        weights[:, numbers] = 0
        for row, distress in distress_chances.items():
            arriving = leaving[row] * [1 - distress, distress]
            np.add.at(weights[row], children.ravel(), arriving.ravel())

    def _go_down(self, most: int, wants_best: bool) -> None:
        """Step 1."""
        weights = np.zeros((2, 2 * self.size + 1024))  # With room for new states.
        weights[:, : self._returning.shape[1]] = self._returning
        # The start's weight is set, and not added to, so that weights do not grow with the rounds.
        weights[_OBEYING, _START] = 1
        weights[_RESPONDING, _START] = 1 if wants_best else 0

        depth = 0
        while depth < len(self._waiting):
            self._expand_worthwhile(depth, weights, most)
            if depth == len(self._layers):
                break
            if self.size > weights.shape[1]:
                weights = np.pad(weights, ((0, 0), (0, self.size)))
            self._pass_weights_on(self._layers[depth], weights)
            weights[:, self._waiting[depth]] = 0  # These leaves get theirs anew next round.
            depth += 1
        self._returning = weights[:, : self.size]

    def _backed_up(self, layer: _Layer) -> Array:
        """The bounds (4, states) that follow from those of the layer's children."""
        d = self._discount
        numbers, children, faced = layer
        after = self._values.take(children, axis=1)  # (4, bits, states)

        # A state that leads to itself is solved for, and not merely backed up once:
        # value = the rest of the equation / (1 - d * chance of staying).
        stays = children == numbers
        scale = np.ones((1, 1))  # It broadcasts to (choices, states).
        if stays.any():
            after *= ~stays  # Leaves the rest of the equation.
            if_quiet, if_distress = stays.astype(float)
            chance_of_staying = if_quiet + faced.distress * (if_distress - if_quiet)
            scale = 1 / (1 - d * chance_of_staying)

        after_quiet = after[:, QUIET]
        after_distress = after[:, DISTRESS]

        obeying = open_to(faced, OBEY_LOW)  # The one choice that both rows of obeying have.
        obey = obeying.values(d, after_quiet[OBEY_ROWS], after_distress[OBEY_ROWS])
        obey = obey * scale[OBEY]

        # As (2, choices, states).
        each = faced.values(d, after_quiet[BEST_ROWS, None], after_distress[BEST_ROWS, None])
        best = (each * scale).max(axis=1)
        return np.vstack([obey, best])

    def _back_up(self) -> None:
        """Step 2."""
        for layer in reversed(self._layers):
            before = self._values[:, layer.numbers]
            self._values[:, layer.numbers] = tighter(before, self._backed_up(layer))

    def _lower_threshold(self, size_before: int) -> None:
        """Step 3. The aim is that a round doubles the number of states."""
        if self.size <= 1.05 * size_before:
            self._threshold /= 4
        elif self.size < 2 * size_before:
            self._threshold /= 2

    def round(self, most: int, wants_best: bool = True) -> int:
        """Grow towards `most` states, and return the work, in estimated nanoseconds."""
        size_before = self.size
        self._go_down(most, wants_best)
        self._back_up()
        self._lower_threshold(size_before)

        passing = _PASS_WORK * self.size
        adding = _ADD_WORK * (self.size - size_before)
        return passing + adding + _LAYER_WORK * len(self._layers)

    def bounds(self) -> Bounds:
        """For any state. Of one that was found twice, the copy that promises most."""
        hashes = hashed(self._states[:, : self.size])
        promised = self._values[BEST_LOW, : self.size]
        order = np.lexsort((-promised, hashes))  # By hash, and then the highest first.
        hashes = hashes[order]
        states = self._states[:, order]
        values = self._padded(self._values[:, order])
        leaves = self._leaves

        def lookup(asked: Array) -> Array:
            alike = _in_common_type(asked, states)
            places = np.searchsorted(hashes, hashed(alike)).clip(max=len(hashes) - 1)
            is_found = are_equal(states[:, places], alike)
            return np.where(is_found, values[:, places], leaves(asked))

        return lookup
