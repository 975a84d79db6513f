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
from specshare_env import Game, Scenario
from specshare_env.internal import Array

MAX_LENGTH = 500


class Punishment(NamedTuple):
    length: int
    deviation_proof: bool
    payoffs: Array


def top_profile(game: Game) -> Array:
    return np.array([count - 1 for count in game.num_levels])


def punish_forgive(game: Game, length: int) -> FinitePolicy:
    """Features: whose turn it is (all 0 in a punishment), who is next, and the part left."""
    users = game.num_users
    turn, left = (grid.ravel() for grid in np.indices((users, length + 1)))
    following = (turn + 1) % users * (length + 1)
    quiet = np.where(left > 1, np.arange(len(left)) - 1, following)
    distress = np.where(left == 0, turn * (length + 1) + length, quiet)
    plays = np.where(left[:, None] == 0, solo_profiles(game.solo_levels)[turn], top_profile(game))
    whose = np.eye(users)
    features = [whose[turn] * (left[:, None] == 0), whose[(turn + 1) % users], left / length]
    return FinitePolicy(plays, np.column_stack([quiet, distress]), np.column_stack(features))


def quiet_turns(game: Game, length: int) -> FinitePolicy:
    """A user keeps the band until `length` slots in a row were quiet. So the next user gets its
    turn only by staying silent."""
    turn, quiet = (grid.ravel() for grid in np.indices((game.num_users, length)))
    following = (np.arange(len(turn)) + 1) % len(turn)
    features = np.column_stack([np.eye(game.num_users)[turn], quiet / length])
    successors = np.column_stack([following, turn * length])
    return FinitePolicy(solo_profiles(game.solo_levels)[turn], successors, features)


def grim_trigger(game: Game) -> FinitePolicy:
    users = game.num_users
    successors = [((turn + 1) % users, users) for turn in range(users)] + [(users, users)]
    return FinitePolicy([*solo_profiles(game.solo_levels), top_profile(game)], successors)


def best_punishment(scenario: Scenario) -> Punishment:
    """The length with the best welfare among the deviation-proof ones, or of all if none is.

    All lengths up to the horizon are valued at once in closed form, and each is tested against
    every one-slot deviation.
    """
    game, d, users = scenario.game, scenario.discount, scenario.num_users
    lengths = np.arange(1, min(horizon(d), MAX_LENGTH) + 1)
    profiles = np.column_stack([solo_profiles(game.solo_levels), top_profile(game)])
    outcome = game.outcome(profiles)
    shares, false_alarms = outcome.payoffs / game.max_payoffs[:, None], outcome.distress_probability
    after = d**lengths
    served = shares[:, users:] * (1 - after)

    # A turn's value is `earned + carried * (the next turn's)`, round the cycle.
    earned = [(1 - d) * shares[:, [i]] + d * false_alarms[i] * served for i in range(users)]
    carried = [d * (1 - false_alarms[i] * (1 - after)) for i in range(users)]
    value = np.zeros_like(served)
    for turn in reversed(range(users)):
        value = earned[turn] + carried[turn] * value
    first = value = value / (1 - np.prod(carried, axis=0))
    loss = np.empty((users, users, len(lengths)))  # What distress costs: (turn, user, length).
    for turn in reversed(range(users)):
        loss[turn] = (1 - after) * value - served
        value = earned[turn] + carried[turn] * value

    proof = np.ones(len(lengths), dtype=bool)
    for user in range(users):
        share, distress = game.deviations(profiles, user)
        tempting = (1 - d) * (share - shares[user])
        riskier = d * (distress - false_alarms)[:, :users, None]
        advantage = (tempting[:, :users, None] - riskier * loss[:, user]).max(axis=(0, 1))
        proof &= np.maximum(advantage, tempting[:, users].max()) <= NO_GAIN * (1 - d)

    payoffs = first * game.max_payoffs[:, None]
    candidates = np.flatnonzero(proof | ~proof.any())
    best = candidates[Welfare(scenario)(payoffs[:, candidates]).argmax()]
    return Punishment(int(lengths[best]), bool(proof[best]), payoffs[:, best])
