"""Turns that answer distress: punish-forgive, grim trigger and quiet turns.

Users take turns. Distress in a turn starts L slots in which all send at their top level and
signals are ignored; then the next user has its turn. Grim trigger is L without end.
"""

from typing import NamedTuple

import numpy as np

from specshare_baselines._basics.estimates import horizon
from specshare_baselines._policies.finite import FinitePolicy
from specshare_baselines._theory.equations import NO_GAIN, solo_profiles
from specshare_baselines._theory.welfare import Welfare
from specshare_env import Scenario
from specshare_env._basics.arrays import Array
from specshare_env._game.stage import StageGame

MAX_LENGTH = 500


class Punishment(NamedTuple):
    length: int
    deviation_proof: bool
    payoffs: Array


def top_profile(game: StageGame) -> Array:
    return np.array([count - 1 for count in game.num_levels])


def punish_forgive(game: StageGame, length: int) -> FinitePolicy:
    """Features: whose turn it is (all 0 in a punishment), who is next, and the part left."""
    users = game.num_users
    width = length + 1
    # A state is whose turn it is or last was, and the slots of punishment that are left.
    states = np.arange(users * width)
    turn, left = np.divmod(states, width)
    next_user = (turn + 1) % users
    is_turn = left == 0

    after_quiet = np.where(left > 1, states - 1, next_user * width)
    after_distress = np.where(is_turn, turn * width + length, after_quiet)
    plays = np.where(is_turn[:, None], solo_profiles(game.solo_levels)[turn], top_profile(game))
    one_hot = np.eye(users)
    active = np.where(is_turn[:, None], one_hot[turn], 0)
    features = np.column_stack([active, one_hot[next_user], left / length])
    return FinitePolicy(plays, np.column_stack([after_quiet, after_distress]), features)


def quiet_turns(game: StageGame, length: int) -> FinitePolicy:
    """A user keeps the band until `length` slots in a row were quiet. So the next user gets its
    turn only by staying silent."""
    states = np.arange(game.num_users * length)
    turn, quiet_slots = np.divmod(states, length)
    after_quiet = (states + 1) % len(states)
    after_distress = turn * length
    plays = solo_profiles(game.solo_levels)[turn]
    features = np.column_stack([np.eye(game.num_users)[turn], quiet_slots / length])
    return FinitePolicy(plays, np.column_stack([after_quiet, after_distress]), features)


def grim_trigger(game: StageGame) -> FinitePolicy:
    users = game.num_users
    jamming = users  # The last state, which is never left.
    successors = [((turn + 1) % users, jamming) for turn in range(users)]
    successors.append((jamming, jamming))
    return FinitePolicy([*solo_profiles(game.solo_levels), top_profile(game)], successors)


def _punishment_values(
    shares: Array, false_alarms: Array, d: float, lengths: Array
) -> tuple[Array, Array]:
    """The values at the start (user, length), and what distress costs (turn, user, length).

    `shares` has a column for each turn, and a last one for a slot of punishment.
    """
    users = len(shares)
    weight_after = d**lengths
    punished = shares[:, users:] * (1 - weight_after)
    # A turn's value is `earned + carried * (the next turn's)`, round the cycle.
    earned = [(1 - d) * shares[:, [i]] + d * false_alarms[i] * punished for i in range(users)]
    carried = [d * (1 - false_alarms[i] * (1 - weight_after)) for i in range(users)]
    one_cycle = np.zeros_like(punished)
    for turn in reversed(range(users)):
        one_cycle = earned[turn] + carried[turn] * one_cycle
    start = one_cycle / (1 - np.prod(carried, axis=0))

    losses = np.empty((users, users, len(lengths)))
    next_turn = start
    for turn in reversed(range(users)):
        losses[turn] = (1 - weight_after) * next_turn - punished
        next_turn = earned[turn] + carried[turn] * next_turn
    return start, losses


def best_punishment(scenario: Scenario) -> Punishment:
    """The length with the best welfare among the deviation-proof ones, or of all if none is.

    All lengths up to the horizon are valued at once in closed form, and each is tested against
    every one-slot deviation.
    """
    game = scenario.game
    d = scenario.discount
    users = scenario.num_users
    lengths = np.arange(1, min(horizon(d), MAX_LENGTH) + 1)
    profiles = np.column_stack([solo_profiles(game.solo_levels), top_profile(game)])
    outcome = game.outcome(profiles)
    shares = outcome.payoffs / game.max_payoffs[:, None]
    false_alarms = outcome.distress_probability
    start, losses = _punishment_values(shares, false_alarms, d, lengths)

    is_proof = np.ones(len(lengths), dtype=bool)
    for user in range(users):
        share, distress = game.deviations(profiles, user)
        temptation = (1 - d) * (share - shares[user])
        risk = d * (distress - false_alarms)
        in_turns = temptation[:, :users, None] - risk[:, :users, None] * losses[:, user]
        in_punishment = temptation[:, users].max()
        advantage = np.maximum(in_turns.max(axis=(0, 1)), in_punishment)
        is_proof &= advantage <= NO_GAIN * (1 - d)

    payoffs = start * game.max_payoffs[:, None]
    candidates = np.flatnonzero(is_proof) if is_proof.any() else np.arange(len(lengths))
    best = candidates[Welfare(scenario)(payoffs[:, candidates]).argmax()]
    return Punishment(int(lengths[best]), bool(is_proof[best]), payoffs[:, best])
