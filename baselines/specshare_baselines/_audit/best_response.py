"""The best response, as a public policy.

It is greedy on the audit's lower bound: in each state it takes the level with the best one-step
lookahead. By the policy improvement theorem, it earns at least that bound.
"""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from specshare_baselines._agents.extraction.replay import temptation_of
from specshare_baselines._agents.solving.listing import list_states
from specshare_baselines._agents.teams.players import PolicyOrTeam, make_players
from specshare_baselines._agents.teams.team import Team
from specshare_baselines._bounds.auditor import solve
from specshare_baselines._bounds.bellman import View
from specshare_baselines._bounds.episodes import Strategy
from specshare_baselines._bounds.estimate import certified_strategy
from specshare_baselines._markov.choices import OBEY
from specshare_baselines._markov.graph import graph_of
from specshare_baselines._policies.finite import FinitePolicy, with_plays
from specshare_baselines._policies.following import checked_play
from specshare_baselines._policies.index import has_index_dynamics
from specshare_baselines._theory.equations import NO_GAIN
from specshare_env import PublicPolicy, Scenario, SpecShareError
from specshare_env._arguments.resolving import NOT_PASSED, resolve_matchup
from specshare_env._basics.arrays import Array
from specshare_env._loading.sources import ScenarioLike, with_public_bits
from specshare_env._tasks.specs import Matchup


class _BestResponse(PublicPolicy):
    """The given policy's states and play, but for the levels of one user."""

    def __init__(self, scenario: Scenario, user: int, policy: PublicPolicy) -> None:
        self._scenario = scenario
        self._user = user
        self._policy = policy

    @cached_property
    def _solved(self) -> tuple[View, Strategy]:
        solution = solve(self._scenario, self._policy, self._user)
        if solution.estimate:
            return solution.view, solution.estimate.strategy
        return solution.view, certified_strategy(solution.bounds)

    def __getstate__(self) -> dict[str, object]:
        """The solution is made of closures, so a pickled copy solves again."""
        return {key: value for key, value in self.__dict__.items() if key != "_solved"}

    def __deepcopy__(self, memo: object) -> "_BestResponse":
        return self  # Nothing in it ever changes.

    def start(self) -> ArrayLike:
        return self._policy.start()

    def advance(self, states: Array, distress: Array) -> Array:
        return self._policy.advance(states, distress)

    def features(self, states: Array) -> Array:
        return self._policy.features(states)

    def play(self, states: Array) -> Array:
        view, strategy = self._solved
        play = checked_play(self._policy, states, view.game).copy()
        choice_values = view.options(states, strategy.values).choice_values
        choices = strategy.choices(view, states, choice_values)

        if strategy.rules is None:
            # Obey wherever that is as good, up to rounding.
            to_beat = choice_values[OBEY] + NO_GAIN * (1 - view.discount)
            deviates = choice_values.max(axis=0) > to_beat
        else:
            deviates = choices != OBEY

        levels = choices[deviates]
        is_mixed = play.ndim == 3
        if is_mixed:
            one_hot = np.arange(play.shape[1])[:, None] == levels
            play[self._user][:, deviates] = one_hot
        else:
            play[self._user, deviates] = levels
        return play


def _as_tables(
    response: PublicPolicy, policy: PublicPolicy, discount: float
) -> FinitePolicy | None:
    """The response as a `FinitePolicy` with the same features, if it has finitely many states."""
    if type(policy) is FinitePolicy:  # The states keep their numbers.
        states = np.arange(len(policy.successors))[None]
        return with_plays(policy, np.moveaxis(response.play(states), -1, 0))
    if has_index_dynamics(policy) or not (graph := graph_of(policy, discount)).closed:
        return None
    plays = np.moveaxis(response.play(graph.states), -1, 0)
    return FinitePolicy(plays, graph.successors.T, policy.features(graph.states).T)


def _against_team(scenario: Scenario, user: int, team: Team) -> FinitePolicy:
    machine = team.machine()
    tables = list_states(machine) if machine else None
    if tables is None:
        raise SpecShareError(
            "The states of this team cannot be listed, so its best response is not a public "
            "policy. Use audit for what a best response gains, or respond to the team's "
            "automaton: extract(scenario, team).policy."
        )
    response = temptation_of(scenario, tables, user).response
    deviates = response != OBEY
    plays = tables.plays.copy()
    is_mixed = plays.ndim == 3
    levels = response[deviates]
    plays[deviates, user] = np.eye(plays.shape[-1])[levels] if is_mixed else levels
    return with_plays(tables, plays)


def best_response_to(matchup: Matchup) -> PublicPolicy:
    scenario = matchup.scenario
    opponents = make_players(matchup.opponents, matchup)
    if isinstance(opponents, Team):
        return _against_team(scenario, matchup.user, opponents)
    response = _BestResponse(scenario, matchup.user, opponents)
    return _as_tables(response, opponents, scenario.discount) or response


def best_response(
    scenario: ScenarioLike, user: int | None = None, policy: PolicyOrTeam = NOT_PASSED
) -> PublicPolicy:
    """The policy in which one user plays its best response, and the others obey.

    Args:
        scenario: whatever `load_scenario` takes, such as a preset's name or a task's id.
        user: the deviator's number, from 0.
        policy: a policy's name, a `PublicPolicy`, a function from the scenario to one, or a team
            whose states can be listed.

    Returns:
        A policy for `simulate` or a `PolicyAgent`. The user earns at least the low end of its
        certified `best`, and obeys wherever that is as good. The response to a policy with finitely
        many states is a `FinitePolicy`, which can be saved.
    """
    return best_response_to(with_public_bits(resolve_matchup(scenario, user, policy)))
