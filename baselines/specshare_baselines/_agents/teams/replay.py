"""Playing a team's real agents beside its automaton, on fresh histories.

Each episode has one role: all obey, or one user deviates, by the automaton's best response or by
sending at random. The automaton follows the same bits. Where it differs from the agents, that
counts towards its disagreement.

The episodes' values use the automaton's exact values as a control variate. That is unbiased
however wrong the automaton is, and leaves no noise at all where it is right.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from specshare_baselines._agents.teams.team import Team, TeamFollower
from specshare_baselines._basics import estimates
from specshare_baselines._basics.estimates import Interval
from specshare_baselines._basics.progress import report_progress
from specshare_baselines._bounds.auditor import solve
from specshare_baselines._bounds.bellman import BEST_LOW, OBEY_LOW
from specshare_baselines._bounds.episodes import ControlVariate
from specshare_baselines._markov.values import one_slot_values
from specshare_baselines._policies.finite import FinitePolicy
from specshare_baselines._theory.equations import NO_GAIN
from specshare_env import Scenario
from specshare_env._basics.arrays import Array
from specshare_env._game.slots import draw_distress

_SLOTS = 600_000  # Over all episodes.
_FEWEST_EPISODES = 64  # Of each role.
_RANDOM_PART = 0.2  # Of the slots in which a random deviator sends at top power.


class Temptation(NamedTuple):
    """One user against an automaton, by its state.

    Attributes:
        obey, best: the values of obeying and of best responding.
        response: the best response's level. It obeys wherever that is as good.
        one_slot_gains: (levels, states), what playing a level once adds to obeying.
    """

    obey: Array
    best: Array
    response: Array
    one_slot_gains: Array


def temptation_of(scenario: Scenario, policy: FinitePolicy, user: int) -> Temptation:
    states = np.arange(len(policy.successors))
    bounds = solve(scenario, policy, user).bounds(states[None])
    shares, distress = scenario.game.deviations(policy.plays.T, user)

    def options(values: Array) -> Array:
        return one_slot_values(shares, distress, scenario.discount, *values[policy.successors.T])

    asked = policy.plays[:, user]
    obeying = options(bounds[OBEY_LOW])
    responding = options(bounds[BEST_LOW])
    is_tempted = responding.max(axis=0) > responding[asked, states] + NO_GAIN
    response = np.where(is_tempted, responding.argmax(axis=0), asked)
    return Temptation(
        bounds[OBEY_LOW], bounds[BEST_LOW], response, obeying - obeying[asked, states]
    )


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

    # The roles: all obey, then each user best responds, then each sends at random.
    responding = 1 + users
    sending = responding + len(users)
    roles = 1 + 2 * len(users)
    episodes = max(_SLOTS // (roles * len(weights)), _FEWEST_EPISODES)
    responses = np.array([one.response for one in temptations])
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
        is_sending = rng.random((len(users), episodes)) < _RANDOM_PART
        levels[users, sending] = np.where(is_sending, tops, levels[users, sending])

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
