"""Simulated annealing (Kirkpatrick, Gelatt and Vecchi 1983) over many automata side by side.

Each chain changes one play or one successor at a time. It climbs the welfare, less a penalty for
what is still unacceptable, and takes a step downhill with a chance that falls as it cools. Now and
then the worst chains are replaced by copies of the best.
"""

from collections.abc import Iterator

import numpy as np

from specshare_baselines._basics.progress import report_progress
from specshare_baselines._equilibrium_search.automaton.judging import Automata, Judge, Verdicts
from specshare_baselines._equilibrium_search.automaton.menu import Menu
from specshare_env._basics.arrays import Array

CHAINS = 64
_CULL_EVERY = 100  # Steps.
_CULLED = CHAINS // 8
# The chances that a step first adds a state, that it changes a play and not a successor, and that
# a new play is one user's change of level and not a basic profile.
_SPLIT, _REPLAY, _NUDGE = 0.25, 0.4, 0.3


def _one_of(is_allowed: Array, rng: np.random.Generator) -> Array:
    """A random state of each chain, among those that are allowed."""
    return np.asarray((rng.random(is_allowed.shape) * is_allowed).argmax(axis=1))


def _split(changed: Automata, states: Array, reached: Array, rng: np.random.Generator) -> Array:
    """In some chains, lead a link out of `states` to a copy of where it led. That alone changes no
    behaviour. Returns the states to change next: the copy, where there is one."""
    spare = _one_of(~reached, rng)
    has_spare = ~reached.all(axis=1)
    rows = np.flatnonzero(has_spare & (rng.random(len(states)) < _SPLIT))
    copies = spare[rows]
    bits = rng.integers(2, size=len(rows))
    originals = changed.successors[rows, states[rows], bits]
    changed.plays[rows, copies] = changed.plays[rows, originals]
    changed.successors[rows, copies] = changed.successors[rows, originals]
    changed.successors[rows, states[rows], bits] = copies
    states = states.copy()
    states[rows] = copies
    return states


def _other_plays(plays: Array, menu: Menu, rng: np.random.Generator) -> Array:
    levels, _, users = menu.neighbours.shape
    count = len(plays)
    level = rng.integers(levels, size=count)
    user = rng.integers(users, size=count)
    basic = rng.integers(menu.num_basic, size=count)
    return np.where(rng.random(count) < _NUDGE, menu.neighbours[level, plays, user], basic)


def _propose(chains: Automata, reached: Array, menu: Menu, rng: np.random.Generator) -> Automata:
    changed = chains.pick(slice(None))
    states = _split(changed, _one_of(reached, rng), reached, rng)
    changes_play = rng.random(len(states)) < _REPLAY

    rows = np.flatnonzero(changes_play)
    changed.plays[rows, states[rows]] = _other_plays(changed.plays[rows, states[rows]], menu, rng)

    rows = np.flatnonzero(~changes_play)
    bits = rng.integers(2, size=len(rows))
    changed.successors[rows, states[rows], bits] = _one_of(reached[rows], rng)
    return changed


def anneal(
    judge: Judge, chains: Automata, steps: int, rng: np.random.Generator
) -> Iterator[tuple[Automata, Verdicts]]:
    """Every batch that is proposed on the way. `chains` are the starts, and are changed."""
    verdicts = judge(chains)
    heights = verdicts.heights
    reached = verdicts.reached
    for step, temperature in enumerate(np.geomspace(*judge.temperatures, steps), start=1):
        report_progress("Searching automata", step, steps)
        proposed = _propose(chains, reached, judge.menu, rng)
        lowest = heights - temperature * rng.standard_exponential(len(heights))
        verdicts = judge(proposed, lowest)
        yield proposed, verdicts

        new_heights = verdicts.heights
        moves = new_heights >= lowest
        chains.plays[moves] = proposed.plays[moves]
        chains.successors[moves] = proposed.successors[moves]
        heights[moves] = new_heights[moves]
        reached[moves] = verdicts.reached[moves]

        if step % _CULL_EVERY == 0:
            order = np.argsort(heights, kind="stable")
            worst, best = order[:_CULLED], order[-_CULLED:]
            for table in (chains.plays, chains.successors, heights, reached):
                table[worst] = table[best]
