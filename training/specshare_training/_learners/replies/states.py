"""Step 1: the public states that the users' tables are written on.

A state is a phase of a cycle, and a count of the slots that the cycle is still held up. A
quiet slot moves the cycle on, and distress holds it up for a few slots. Those either stay
with the same phase, or are *punishment* states, which belong to no phase. In a cycle with
*probation*, distress in those slots leads to a punishment state for good. Who sends in which
phase, and how loudly, is for the users to learn.
"""

from typing import NamedTuple

import numpy as np

from specshare_env._basics.arrays import Array

PUNISHMENT = -1
_SPARE_PHASES = (0, 1, 2, 3)  # With more phases than users, the turns can be unequal.
_REPEAT_SLOTS = (1, 2, 3)
_PAUSE_SLOTS = (1, 2)
_PROBATION_SLOTS = (2, 3, 5)
COPIES_UNDER_NOISE = 3  # For each state, since one faded reward says little.


class Cycle(NamedTuple):
    """Each state's phase, and its next state after quiet and after distress.

    State 0 is first.
    """

    phases: Array
    successors: Array


def cycles(least_phases: int, copies: int) -> list[Cycle]:
    """Those that the epochs go through, in order. Probation takes many copies of the game."""
    found = []
    for spare in _SPARE_PHASES:
        num_phases = least_phases + spare
        if spare <= 1:  # With more, turns are so far apart that a delay seldom deters.
            found += [_repeating_cycle(num_phases, delay) for delay in _REPEAT_SLOTS]
            found += [_pausing_cycle(num_phases, delay) for delay in _PAUSE_SLOTS]
        large = [_probation_cycle(num_phases, delay) for delay in _PROBATION_SLOTS]
        found += [cycle for cycle in large if COPIES_UNDER_NOISE * len(cycle.phases) <= copies]
    return found


def _repeating_cycle(num_phases: int, delay: int) -> Cycle:
    """After distress, the same phase goes on until `delay` slots in a row were quiet."""
    states = np.arange(num_phases * delay)
    phases, repeats_left = np.divmod(states, delay)
    next_phase_start = (phases + 1) % num_phases * delay
    longest_wait = phases * delay + delay - 1

    after_quiet = np.where(repeats_left > 0, states - 1, next_phase_start)
    return Cycle(phases, np.column_stack([after_quiet, longest_wait]))


def _pausing_cycle(num_phases: int, delay: int) -> Cycle:
    """After distress come `delay` slots of punishment, whatever their bits."""
    states_per_phase = 1 + delay
    states = np.arange(num_phases * states_per_phase)
    phases, pause_left = np.divmod(states, states_per_phase)
    next_phase_start = (phases + 1) % num_phases * states_per_phase
    pause_start = phases * states_per_phase + delay
    is_pause = pause_left > 0

    after_quiet = np.where(pause_left > 1, states - 1, next_phase_start)
    after_distress = np.where(is_pause, after_quiet, pause_start)
    successors = np.column_stack([after_quiet, after_distress])
    return Cycle(np.where(is_pause, PUNISHMENT, phases), successors)


def _probation_cycle(num_phases: int, delay: int) -> Cycle:
    """After distress the phase is repeated for `delay` slots, and distress in those ends the cycle
    for good. That threat is seldom carried out, if the sender keeps its power low meanwhile."""
    states_per_phase = 1 + delay
    states = np.arange(num_phases * states_per_phase)
    phases, repeats_left = np.divmod(states, states_per_phase)
    next_phase_start = (phases + 1) % num_phases * states_per_phase
    end = len(states)

    after_quiet = np.where(repeats_left > 1, states - 1, next_phase_start)
    after_distress = np.where(repeats_left > 0, end, states + delay)
    successors = np.column_stack([after_quiet, after_distress])
    return Cycle(np.append(phases, PUNISHMENT), np.vstack([successors, [end, end]]))
