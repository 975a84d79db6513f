"""Automata that can simply be listed: all the smallest, and all that lack one state of another."""

from collections.abc import Iterator
from itertools import permutations, product

import numpy as np

from specshare_baselines._equilibrium_search.automaton.judging import Automata
from specshare_baselines._equilibrium_search.automaton.menu import Menu
from specshare_env._basics.arrays import Array

_MOST_STATES = 3
_MOST_AUTOMATA = 200_000  # Of one size. Beyond that, only the basic profiles are tried.


def in_order_found(successors: Array) -> list[int]:
    """The states of one automaton that its start leads to, breadth first."""
    found = [0]
    for state in found:
        for following in successors[state].tolist():
            if following not in found:
                found.append(following)
    return found


def trimmed(automata: Automata, row: int) -> Automata:
    """One automaton of the batch, without its unreachable states."""
    kept = in_order_found(automata.successors[row])
    new_numbers = np.zeros(automata.plays.shape[1], dtype=np.intp)
    new_numbers[kept] = np.arange(len(kept))
    successors = new_numbers[automata.successors[row, kept]]
    return Automata(automata.plays[row, kept][None], successors[None])


def _wirings(states: int) -> list[Array]:
    """Every table of successors that reaches all its states, once for each renumbering."""
    tables = np.array(list(product(range(states), repeat=2 * states))).reshape(-1, states, 2)
    return [table for table in tables if in_order_found(table) == list(range(states))]


def smallest(menu: Menu) -> Iterator[Automata]:
    """All automata of up to three states, in batches."""
    for states in range(1, _MOST_STATES + 1):
        wirings = _wirings(states)
        choices = len(menu.profiles)
        if len(wirings) * choices**states > _MOST_AUTOMATA:
            choices = menu.num_basic
        plays = np.indices((choices,) * states).reshape(states, -1).T
        for wiring in wirings:
            yield Automata(plays, np.tile(wiring, (len(plays), 1, 1)))


def with_one_state_fewer(automaton: Automata) -> Automata:
    """From a batch of one with several states: each way to let one state stand in for another."""
    states = automaton.plays.shape[1]
    pairs = [(gone, kept) for gone, kept in permutations(range(states), 2) if gone]
    (table,) = automaton.successors
    successors = np.array([np.where(table == gone, kept, table) for gone, kept in pairs])
    return Automata(automaton.plays.repeat(len(pairs), axis=0), successors)
