"""Episodes of one user against a policy, and the audit that they are measured against.

An episode's value is estimated with a control variate (see `ControlVariate`). Its function f is the
promise against the index policy, the value of obeying against a finite-state policy, and otherwise
absent. Its weight is fitted on other episodes (see `cross_fitted`).
"""

import hashlib
import json
import pickle
from collections.abc import Callable
from dataclasses import asdict
from typing import NamedTuple

import numpy as np

from specshare_baselines._agents.teams.players import make_players
from specshare_baselines._agents.teams.team import Team
from specshare_baselines._basics.estimates import slot_weights
from specshare_baselines._basics.exact import repeated
from specshare_baselines._basics.progress import report_progress
from specshare_baselines._bounds.auditor import Solution, solve
from specshare_baselines._bounds.bellman import OBEY_LOW
from specshare_baselines._bounds.episodes import ControlVariate, cross_fitted
from specshare_baselines._markov.choices import Choices
from specshare_baselines._markov.graph import successors
from specshare_baselines._policies.finite import FinitePolicy
from specshare_baselines._policies.index import IndexPolicy, has_index_dynamics
from specshare_baselines._policies.named import build_policy
from specshare_baselines._simulation.behaviour import Behaviour
from specshare_baselines._simulation.rollout import Seat, Step, rollout
from specshare_env import PublicPolicy
from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import TooLargeError
from specshare_env._environments.observations import Observer
from specshare_env._tasks.specs import Matchup


def _solve(matchup: Matchup) -> Solution | None:
    if isinstance(matchup.opponents, Team):  # A team has its own kind of audit.
        return None
    scenario = matchup.scenario
    try:
        return solve(scenario, build_policy(matchup.opponents, scenario), matchup.user)
    except TooLargeError:
        return None


_last: dict[bytes, Solution | None] = {}


def _cache_key(matchup: Matchup) -> bytes | None:
    """A hash of all that the audit depends on; None if a caller's own object is part of it."""
    try:
        setting = json.dumps([matchup.scenario.to_dict(), matchup.user]).encode()
    except TypeError:
        return None

    opponents = matchup.opponents
    parts: object
    if isinstance(opponents, str):
        parts = opponents
    elif type(opponents) is IndexPolicy:
        parts = asdict(opponents)
    elif type(opponents) is FinitePolicy:
        parts = vars(opponents)
    else:
        return None
    return hashlib.sha256(setting + pickle.dumps(parts)).digest()


def solution_of(matchup: Matchup) -> Solution | None:
    """The audit, or None where it is too large. All seeds of a probe share one, unless a Python
    object of the user's could have changed between them."""
    if matchup.mishear:  # The users' states then differ, which needs another kind of audit.
        return None
    key = _cache_key(matchup)
    if key is None:
        return _solve(matchup)

    found = _last.get(key)
    if found is None:
        _last.clear()  # A wide solution is large.
        found = _solve(matchup)
        _last[key] = found
    return found


class Episodes(NamedTuple):
    """Each episode's value with the whole control variate and without, and the behaviour.

    `guess` is the control variate's function at the start.
    """

    controlled: Array
    plain: Array
    behaviour: Behaviour
    guess: float

    @property
    def values(self) -> Array:
        """With as much of the control variate as lowers the noise."""
        return cross_fitted(self.controlled, self.plain, self.guess)


class Trial:
    """Episodes of one user against one policy."""

    def __init__(
        self, matchup: Matchup, solution: Solution | None, rng: np.random.Generator
    ) -> None:
        self._scenario = matchup.scenario
        self._user = matchup.user
        players = make_players(matchup.opponents, matchup)
        self._policy = players.apart() if isinstance(players, Team) else players
        self._rng = rng
        self._mishear = matchup.mishear
        self.weights = slot_weights(matchup.scenario.discount)
        self.solution = solution

        # The control variate's function of the policy's state.
        self._potential: Callable[[Array], Array] | None = None
        is_index = isinstance(self._policy, PublicPolicy) and has_index_dynamics(self._policy)
        if is_index and not matchup.mishear:
            self._potential = lambda states: states[matchup.user]
        elif self.solution and self.solution.finite:
            bounds = self.solution.bounds
            self._potential = lambda states: bounds(states)[OBEY_LOW]

    def run(
        self,
        actor: Callable[[Array], Array] | None,
        observer: Observer,
        episodes: int,
        watch: Callable[[Step, float], None] | None = None,
    ) -> Episodes:
        """Play with `actor` in the user's place. Without one, the user obeys.

        `watch` is shown each slot, with its weight.
        """
        game = self._scenario.game
        discount = self._scenario.discount
        user = self._user
        potential = self._potential

        policy = self._policy
        if isinstance(policy, Team):
            start = np.zeros((0, episodes))
            randomised = user in policy.random_users
        else:
            start = repeated(policy.start(), episodes)
            randomised = np.ndim(policy.play(start[:, :1])) == 3
        behaviour = Behaviour(game, user, randomised)
        plain = np.zeros(episodes)
        guesses = potential(start) if potential else np.zeros(episodes)
        estimate = ControlVariate(guesses)

        seat = Seat(user, actor, observer) if actor else None
        steps = rollout(game, policy, episodes, self._rng, seat, self._mishear)
        for slot, (weight, step) in enumerate(zip(self.weights, steps, strict=False)):
            report_progress("Evaluating slots", slot + 1, len(self.weights))
            shares = step.payoffs[user] / game.max_payoffs[user]
            plain += weight * shares
            if potential and isinstance(policy, PublicPolicy):
                played = Choices(shares, step.distress_probability)
                quiet, loud = successors(policy, step.states)
                expected = played.values(discount, potential(quiet), potential(loud))
                estimate.add(discount**slot, expected, potential(step.states))
            behaviour.add(step, weight)
            if watch:
                watch(step, weight)

        controlled = estimate.values if potential else plain
        return Episodes(controlled, plain, behaviour, float(guesses[0]))
