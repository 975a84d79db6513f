"""Recognising a team among the ways to pass a policy for all users."""

from collections.abc import Mapping
from typing import Any

from specshare_env._basics.errors import SpecShareError
from specshare_env._tasks.specs import GameSpec, TeamSpec, is_model


def _is_shared_agent(policy: Any) -> bool:
    """Whether it is one model or one `FunctionalAgent`, which can play all users at once."""
    return is_model(policy) or (hasattr(policy, "step") and hasattr(policy, "initial_state"))


def is_team(policy: Any) -> bool:
    return isinstance(policy, list | tuple | Mapping | TeamSpec) or _is_shared_agent(policy)


def _agents_of(team: Any, users: int) -> tuple[Any, ...]:
    if _is_shared_agent(team):  # Each user still gets its own memory.
        return (team,) * users

    if isinstance(team, Mapping):
        names = [f"su_{user}" for user in range(users)]
        if set(team) != set(names):
            raise SpecShareError(
                f"This team has agents for {', '.join(map(repr, team)) or 'nobody'}, and the "
                f"scenario's users are {', '.join(names)}. Pass one agent for each of those."
            )
        return tuple(team[name] for name in names)

    if len(team) != users:
        raise SpecShareError(
            f"This team has {len(team)} agents, and the scenario has {users} users. Pass one "
            "agent for each user, in their order."
        )
    return tuple(team)


def resolve_team(policy: Any, spec: GameSpec) -> Any:
    """Turn a team into a `TeamSpec` with the observations of `spec`. Return a policy unchanged."""
    if not is_team(policy) or isinstance(policy, TeamSpec):
        return policy
    view = spec.for_all_users().view
    return TeamSpec(_agents_of(policy, spec.scenario.num_users), view, spec.equal_spaces)
