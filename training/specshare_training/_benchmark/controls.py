"""Hand-written rules for all users, which the sharing track lists as controls.

Every rule is TDMA in the order of the users' numbers, with a fixed response to distress signals.
No rule depends on the channel gains. `benchmarks/controls.py` searches this family.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from specshare_baselines import FinitePolicy
from specshare_baselines._policies.punishment import top_profile
from specshare_baselines._theory.equations import solo_profiles
from specshare_env import Scenario

FOR_EVER = -1


class TurnRule(NamedTuple):
    """Users take turns, and jam (all transmit at top power) after enough distress signals.

    Attributes:
        backoff: how many levels under its best solo level the active user transmits.
        retry_backoff: the same, in the slot after a distress signal.
        quiet_slots: the user keeps its turn until this many slots in a row were quiet. With 0,
            every turn lasts one slot.
        strikes: this many distress signals in a row start the jamming. With 0, nobody jams.
        jam_slots: how long the jamming lasts. Then the next user has its turn.
    """

    backoff: int = 0
    retry_backoff: int = 0
    quiet_slots: int = 0
    strikes: int = 0
    jam_slots: int = FOR_EVER


class _State(NamedTuple):
    turn: int
    quiet: int = 0  # Quiet slots in a row in this turn.
    alarms: int = 0  # Distress signals in a row.
    jam_left: int = 0


def _next_state(rule: TurnRule, state: _State, distress: bool, users: int) -> _State:
    next_turn = _State((state.turn + 1) % users)
    if state.jam_left == FOR_EVER:
        return state
    if state.jam_left:
        return state._replace(jam_left=state.jam_left - 1) if state.jam_left > 1 else next_turn
    if not distress:
        quiet = state.quiet + 1
        return _State(state.turn, quiet) if quiet < rule.quiet_slots else next_turn
    if state.alarms + 1 == rule.strikes:
        return _State(0 if rule.jam_slots == FOR_EVER else state.turn, jam_left=rule.jam_slots)
    alarms = state.alarms + 1 if rule.strikes else 1
    return _State(state.turn if rule.quiet_slots else next_turn.turn, alarms=alarms)


def turn_policy(rule: TurnRule, scenario: Scenario) -> FinitePolicy:
    game = scenario.game
    states = [_State(turn=0)]
    plays = []
    successors = []
    for state in states:  # The list grows as states are found.
        backoff = rule.retry_backoff if state.alarms else rule.backoff
        turns = solo_profiles(np.maximum(game.solo_levels - backoff, 1))
        plays.append(top_profile(game) if state.jam_left else turns[state.turn])

        following = [_next_state(rule, state, bit, game.num_users) for bit in (False, True)]
        states += [one for one in dict.fromkeys(following) if one not in states]
        successors.append([states.index(one) for one in following])
    return FinitePolicy(plays, successors)


def _silence(scenario: Scenario) -> FinitePolicy:
    return FinitePolicy([[0] * scenario.num_users], [[0, 0]])


CONTROLS: dict[str, Callable[[Scenario], FinitePolicy]] = {
    "silence": _silence,
    "reduced-grim": partial(turn_policy, TurnRule(backoff=1, strikes=1)),
    # The best rule of the family on the practice tasks.
    "retry-grim": partial(turn_policy, TurnRule(retry_backoff=1, quiet_slots=1, strikes=2)),
    # The best rule of the family on the suite itself.
    "three-strikes": partial(turn_policy, TurnRule(quiet_slots=3, strikes=3)),
}
