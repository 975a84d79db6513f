"""Building whatever all users follow: a public policy, or a team of agents."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple, replace
from typing import Any, TypeAlias

import numpy as np

from specshare_baselines._agents.functional.policy_steps import PolicyStep, policy_part
from specshare_baselines._agents.members import policy_agent_of
from specshare_baselines._agents.teams.team import Team
from specshare_baselines._basics.exact import repeated
from specshare_baselines._policies.index import IndexPolicy
from specshare_baselines._policies.named import PolicyLike, build_policy
from specshare_env import PublicPolicy, Scenario, SpecShareError
from specshare_env._arguments.teams import is_team, resolve_team
from specshare_env._basics.memory import check_memory
from specshare_env._game.stage import StageGame
from specshare_env._tasks.specs import GameSpec, Matchup, TeamSpec

# What all users may follow. A team comes as a list or a dict of agents, or as one model for all.
PolicyOrTeam: TypeAlias = PolicyLike | Sequence[Any] | Mapping[str, Any] | Any
Players: TypeAlias = PublicPolicy | Team

_BYTES_A_NUMBER = 8.0
_ONE_AGENT_EACH = (
    "A team is a list with one agent for each user, even if all users share one function."
)


def check_room(game: StageGame, players: Players, episodes: int, inputs: int = 0) -> None:
    """Raise an error if this many episodes side by side would not fit in memory."""
    if isinstance(players, Team):
        for_players = players.state_numbers()
    else:
        start = repeated(players.start(), 1)
        for_players = start.size + np.size(players.play(start))
    for_channel = 10 * game.num_users + 16
    size = _BYTES_A_NUMBER * episodes * (4 * for_players + for_channel + inputs)
    check_memory(size, f"Playing {episodes:,} episodes", "Ask for fewer episodes.")


def make_players(policy: PolicyOrTeam, spec: GameSpec) -> Players:
    if isinstance(spec, Matchup) and policy is spec.opponents:
        spec = spec.as_opponents_see_it()
    if callable(policy) and not isinstance(policy, PublicPolicy) and not is_team(policy):
        policy = _made_by(policy, spec.scenario)
    policy = resolve_team(policy, spec)
    if isinstance(policy, TeamSpec):
        return _team(policy, spec)
    return policy if isinstance(policy, Team) else build_policy(policy, spec.scenario, spec.mishear)


def _as_agent(member: Any, user: int, spec: GameSpec) -> Any:
    """A policy plays its part for this user, and a `PolicyAgent` plays its own user's part."""
    part = user
    if agent := policy_agent_of(member):
        member, part = agent.policy, agent.user
    if not isinstance(member, str | PublicPolicy):
        return member
    try:
        return policy_part(build_policy(member, spec.scenario, spec.mishear), part)
    except SpecShareError as error:
        raise SpecShareError(f"The policy of user {user} (su_{user}): {error}") from None


def _shared_index_policy(agents: Sequence[Any]) -> PublicPolicy | None:
    """The index policy, if all users play their own part of the same one."""
    policies = []
    for user, agent in enumerate(agents):
        step = getattr(agent, "step", None)
        if not (isinstance(step, PolicyStep) and step.user == user):
            return None
        if type(step.policy) is not IndexPolicy:
            return None
        policies.append(step.policy)
    first, *others = (astuple(policy) for policy in policies)
    is_shared = all(all(map(np.array_equal, first, other)) for other in others)
    return policies[0] if is_shared else None


def _team(team: TeamSpec, spec: GameSpec) -> Players:
    """The index policy's states cannot be listed, but as a policy it has certified bounds."""
    agents = tuple(_as_agent(member, user, spec) for user, member in enumerate(team.agents))
    return _shared_index_policy(agents) or Team(replace(team, agents=agents), spec.scenario)


def _made_by(factory: Callable[[Scenario], Any], scenario: Scenario) -> Any:
    try:
        made = factory(scenario)
    except (AttributeError, IndexError, TypeError, ValueError) as error:
        if isinstance(error, SpecShareError):
            raise
        raise SpecShareError(
            f"A single function is called with the scenario, to build a policy or a team, and this "
            f"one raised {error!r}. If it is an agent, put it in a list. {_ONE_AGENT_EACH}"
        ) from error
    if not (isinstance(made, PublicPolicy) or is_team(made)):
        raise SpecShareError(
            "A policy is a name, an instance of a PublicPolicy subclass, a team, or a function "
            f"from a scenario to one, not {made!r:.60}. {_ONE_AGENT_EACH}"
        )
    return made
