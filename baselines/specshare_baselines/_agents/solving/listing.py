"""Listing every state that a team of functional agents can reach, as a finite policy."""

import math
import time

import numpy as np

from specshare_baselines._agents.solving.machine import Machine
from specshare_baselines._basics.progress import report_progress
from specshare_baselines._markov.graph import Graph
from specshare_baselines._policies.finite import FinitePolicy, count_window_states
from specshare_env._basics.arrays import Array
from specshare_env._basics.memory import usable_bytes

_MOST_STATES = 2**20
_MOST_STATES_WITH_MEMORY = 2**19  # A counter may have no end, so give up sooner.
_MOST_BYTES = 2**27  # Of all nodes. Listing them takes a few times as much.
_MOST_DEPTH = 2048  # Slots, after the window has filled and the clock has gone round.
# Beyond this many states, go on only if the memory looks discrete.
_FEW_STATES = 2048
_FEW_VALUES = 64
_MOST_MERGING_WORK = 2**24


class _OutOfTimeError(Exception):
    pass


def _nodes(words: Array) -> Array:
    return np.ascontiguousarray(words.T).view(np.uint8)


def _looks_discrete(machine: Machine, nodes: Array) -> bool:
    """Whether each number in the memory is whole or takes few values, unlike a GRU's."""
    for leaf in machine.memories(nodes):
        if leaf.dtype.kind == "f":
            is_whole = (leaf == leaf.round()).all(axis=0)
            ordered = np.sort(leaf, axis=0)
            values = 1 + (ordered[1:] != ordered[:-1]).sum(axis=0)
            if not (is_whole | (values <= _FEW_VALUES)).all():
                return False
    return True


def _classes(keys: Array) -> Array:
    """Number the distinct keys in the order in which they first appear."""
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return np.asarray(np.argsort(np.argsort(first))[inverse])


def _row_keys(rows: Array) -> Array:
    rows = np.ascontiguousarray(rows).reshape(len(rows), -1)
    return np.asarray(rows.view(f"V{rows.shape[1] * rows.itemsize}")[:, 0])


def _minimised(plays: Array, successors: Array) -> FinitePolicy:
    """Merge the states that no history can tell apart (Moore's algorithm), if that is quick."""
    classes = _classes(_row_keys(plays))
    for _ in range(_MOST_MERGING_WORK // len(plays)):
        count = classes.max() + 1
        after_quiet, after_distress = classes[successors.T]
        classes = _classes((classes * count + after_quiet) * count + after_distress)
        if classes.max() + 1 == count:
            _, kept = np.unique(classes, return_index=True)
            return FinitePolicy(plays[kept], classes[successors[kept]])
    return FinitePolicy(plays, successors)


def _graph(machine: Machine, most: int, deadline: float) -> Graph:
    """A graph's states are columns of numbers, so each node is read as a column of words."""

    def following(words: Array) -> list[Array]:
        if time.monotonic() > deadline:
            raise _OutOfTimeError
        report_progress("Listing the team's states", min(machine.steps // 2, most), most)
        return np.hsplit(machine.children(_nodes(words)).view(np.int64).T, 2)

    deepest = _MOST_DEPTH + machine.view.bits + (machine.view.clock or 0)
    return Graph(machine.start.view(np.int64).T, following, most, deepest)


def _closed_graph(machine: Machine, deadline: float) -> Graph | None:
    graph = _graph(machine, _FEW_STATES, deadline)
    is_wide = graph.states.shape[1] > _FEW_STATES
    if is_wide and _looks_discrete(machine, _nodes(graph.states)):
        room = min(_MOST_BYTES, usable_bytes() / 16)
        most = _MOST_STATES_WITH_MEMORY if machine.has_memory else _MOST_STATES
        graph = _graph(machine, min(most, int(room // machine.start.nbytes)), deadline)
    return graph if graph.closed else None


def list_states(machine: Machine, deadline: float = math.inf) -> FinitePolicy | None:
    """The team's own tables. None if it has too many states, or at the monotonic `deadline`."""
    if count_window_states(machine.view.bits, machine.view.clock) > 2 * _MOST_STATES:
        return None
    try:
        graph = _closed_graph(machine, deadline)
    except _OutOfTimeError:
        return None
    if graph is None:
        return None
    machine.check_unchanged()
    plays = np.moveaxis(machine.plays(_nodes(graph.states)), -1, 0)
    return _minimised(plays, graph.successors.T)
