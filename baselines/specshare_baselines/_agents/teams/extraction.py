"""`extract`: a team's automaton, and how well it describes the real agents."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from specshare_baselines._agents.teams.players import PolicyOrTeam, make_players
from specshare_baselines._agents.teams.questioning import read_automaton
from specshare_baselines._agents.teams.replay import Replay, Temptation, replay, temptation_of
from specshare_baselines._agents.teams.team import Team
from specshare_baselines._markov.chain import chain_of
from specshare_baselines._policies.finite import FinitePolicy
from specshare_env import Scenario, SpecShareError
from specshare_env._arguments.loading import ScenarioLike
from specshare_env._arguments.resolving import resolve_policy
from specshare_env._basics.errors import check_whole

_STREAM = 0xE87AC7


@dataclass(frozen=True, eq=False)
class Extraction:
    """An automaton that was read off a team. It is a hypothesis, and its audit holds for it alone.

    Attributes:
        policy: the automaton, which `audit` solves exactly.
        disagreement: the larger of the next two.
        disagreement_obeying: the discounted part of the slots in which it plays otherwise than
            the real agents, on fresh histories in which all obey.
        disagreement_deviating: the same where one user deviates, by the automaton's best response
            or at random. It is that of the worst such deviator.
    """

    policy: FinitePolicy
    disagreement: float = 0.0
    disagreement_obeying: float = 0.0
    disagreement_deviating: float = 0.0


def why_random(team: Team) -> str:
    users = ", ".join(map(str, team.random_users))
    who = (
        f"agents of users {users} draw their"
        if len(team.random_users) > 1
        else f"agent of user {users} draws its"
    )
    return (
        f"The {who} actions at random, so no automaton describes the team, and there is no "
        "certificate. Agents that play their most likely actions would get one."
    )


@dataclass(frozen=True, eq=False)
class Examination:
    """All that is found out about a team. `temptations` are each user's, against the automaton."""

    extraction: Extraction
    replay: Replay
    temptations: list[Temptation] = field(repr=False)


def examine(scenario: Scenario, team: Team, seed: int) -> Examination:
    if team.random_users:
        raise SpecShareError(why_random(team))
    stream = np.random.SeedSequence(check_whole("seed", seed, 0), spawn_key=(_STREAM,))
    asking, playing = np.random.default_rng(stream).spawn(2)

    policy = read_automaton(team.ask, scenario.discount, team.view.clock or 1, asking).policy
    temptations = [temptation_of(scenario, policy, user) for user in range(scenario.num_users)]
    played = replay(scenario, team, policy, temptations, playing)
    parts = played.when_obeying, played.when_deviating
    return Examination(Extraction(policy, max(parts), *parts), played, temptations)


def extract(
    scenario: ScenarioLike, team: PolicyOrTeam, *, seed: int = 0, **view: Any
) -> Extraction:
    """Read a finite automaton off a team by asking it questions, with no access to its memory.

    Args:
        scenario: whatever `load_scenario` takes. Give the environment that the team was trained
            in, so that it sees the same.
        team: a list of agents in the users' order, a dict by agent name, or one stable-baselines3
            model for all. An agent is what `evaluate` takes. A public policy with finitely many
            states will do too, and gives its own tables.
        seed: of the questions, and of the histories on which the automaton is then tried.
        **view: `observation`, `window`, `clock` and `last_action`, as in `sharing_v0`.

    Returns:
        The automaton, and its disagreement with the real agents.
    """
    spec, team = resolve_policy(scenario, team, view=view)
    players = make_players(team, spec)
    if isinstance(players, Team):
        return examine(spec.scenario, players, seed).extraction

    chain = chain_of(spec.scenario, players)
    if chain is None:
        raise SpecShareError(
            "This public policy has too many states to list. It needs no automaton: give the "
            "policy itself to audit."
        )
    return Extraction(chain.as_policy())
