"""Playing a team's real agents beside its automaton, on fresh histories.

Each episode has one role: all obey, or one user deviates, by the automaton's best response or by
acting at random. The automaton follows the same bits. Where it differs from the agents, that
counts towards its disagreement.

The episodes' values use the automaton's exact values as a control variate. That is unbiased
however wrong the automaton is, and leaves no noise at all where it is right.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from specshare_baselines._agents.solving.values import Links, best_choices, user_values
from specshare_baselines._agents.teams.team import Team, TeamFollower
from specshare_baselines._basics import estimates
from specshare_baselines._basics.estimates import Interval
from specshare_baselines._basics.progress import report_progress
from specshare_baselines._bounds.episodes import ControlVariate
from specshare_baselines._markov.choices import OBEY, choices_in
from specshare_baselines._markov.values import one_slot_values
from specshare_baselines._policies.finite import FinitePolicy
from specshare_env import Scenario
from specshare_env._basics.arrays import Array
from specshare_env._game.slots import draw_distress

_SLOTS = 600_000  # Over all episodes.
_FEWEST_EPISODES = 64  # Of each role.
# A random deviator transmits at top power in this part of the slots, and is silent in as many.
_RANDOM_PART = 0.2
_TOLERANCE = 1e-11


class Temptation(NamedTuple):
    """One user against a finite policy, in each of its states.

    Attributes:
        obey, best: the values of obeying and of best responding, each within `error` of the truth.
        response: the best response's level. It is `OBEY` wherever obeying is as good.
        one_slot_level, one_slot_gain: the level that adds most to obeying if it is played once, and
            how much it adds.
    """

    obey: Array
    best: Array
    error: float
    response: Array
    one_slot_level: Array
    one_slot_gain: Array


def temptation_of(scenario: Scenario, policy: FinitePolicy, user: int) -> Temptation:
    successors = np.ascontiguousarray(policy.successors.T)
    faced = choices_in(scenario.game, np.moveaxis(policy.plays, 0, -1), user)
    values = user_values(faced, Links.certain(successors), scenario.discount, _TOLERANCE)
    obeying = faced.values(scenario.discount, *values.obey[successors])
    responding = faced.values(scenario.discount, *values.best[successors])
    one_slot_gain = obeying.max(axis=0) - obeying[OBEY]
    return Temptation(*values, best_choices(responding), obeying.argmax(axis=0), one_slot_gain)


@dataclass(frozen=True)
class Replay:
    """What the real agents did. Intervals are 95%.

    Attributes:
        obey: each user's share when all obey.
        gains: what each gains over that by the automaton's best response.
        total_gain: their sum.
        when_obeying: the discounted part of the slots in which the automaton was wrong.
        when_deviating: the same under the deviator who made that largest.
    """

    obey: tuple[Interval, ...]
    gains: tuple[Interval, ...]
    total_gain: Interval
    when_obeying: float
    when_deviating: float


def _interval(samples: Array) -> Interval:
    return estimates.centred(samples.mean(), estimates.margin_of_error(samples) + estimates.TAIL)


def replay(
    scenario: Scenario,
    team: Team,
    policy: FinitePolicy,
    temptations: list[Temptation],
    rng: np.random.Generator,
) -> Replay:
    game = scenario.game
    users = np.arange(game.num_users)
    weights = estimates.slot_weights(scenario.discount)

    # The roles: all obey, then each user best responds, then each acts at random.
    responding = 1 + users
    sending = responding + len(users)
    roles = 1 + 2 * len(users)
    episodes = max(_SLOTS // (roles * len(weights)), _FEWEST_EPISODES)
    responses = np.array([one.response for one in temptations])
    responses = np.where(responses == OBEY, policy.plays.T, responses)
    tops = np.array(game.num_levels)[:, None] - 1
    guesses = np.array([[one.obey] * roles for one in temptations])  # (users, roles, states)
    guesses[users, responding] = [one.best for one in temptations]

    def guessed(states: Array) -> Array:
        return np.take_along_axis(guesses, states[None], axis=2).ravel()

    agents = TeamFollower(team, roles * episodes)
    plays = policy.plays.T
    states = np.zeros((roles, episodes), dtype=np.intp)
    values = ControlVariate(guessed(states))
    disagreement = np.zeros(roles)
    for slot, weight in enumerate(weights):
        report_progress("Replaying the team", slot + 1, len(weights))
        levels = agents.levels().reshape(len(users), roles, episodes).copy()
        differs = levels != plays[:, states]
        differs[users, responding] = False  # A deviator's own agent is not playing.
        disagreement += weight * differs.any(axis=0).mean(axis=1)

        levels[users, responding] = np.take_along_axis(responses, states[responding], axis=1)
        draws = rng.random((len(users), episodes))
        cases = [draws < _RANDOM_PART, draws < 2 * _RANDOM_PART]
        levels[users, sending] = np.select(cases, [tops, 0], levels[users, sending])

        outcome = game.outcome(levels.reshape(len(users), -1))
        after_quiet, after_distress = np.moveaxis(policy.successors[states], -1, 0)
        expected = one_slot_values(
            (outcome.payoffs / game.max_payoffs[:, None]).ravel(),
            np.tile(outcome.distress_probability, len(users)),
            scenario.discount,
            guessed(after_quiet),
            guessed(after_distress),
        )
        values.add(scenario.discount**slot, expected, guessed(states))

        distress = draw_distress(outcome.distress_probability.reshape(roles, episodes), rng)
        states = np.where(distress, after_distress, after_quiet)
        agents.advance(distress.ravel())

    by_role = values.values.reshape(len(users), roles, episodes)
    obey = by_role[:, 0]
    gains = by_role[users, responding] - obey
    return Replay(
        obey=tuple(map(_interval, obey)),
        gains=tuple(map(_interval, gains)),
        total_gain=_interval(gains.sum(axis=0)),
        when_obeying=float(disagreement[0]),
        when_deviating=float(disagreement[1:].max()),
    )
