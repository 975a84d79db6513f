"""Building whatever all users follow: a public policy, or a team of agents."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

from specshare_baselines._agents.teams.team import Team
from specshare_baselines._named_policies import PolicyLike, build_policy
from specshare_env import PublicPolicy, Scenario, SpecShareError
from specshare_env._arguments.teams import is_team, resolve_team
from specshare_env._tasks.specs import GameSpec, Matchup, TeamSpec

# What all users may follow. A team comes as a list or a dict of agents, or as one model for all.
PolicyOrTeam: TypeAlias = PolicyLike | Sequence[Any] | Mapping[str, Any] | Any
Players: TypeAlias = PublicPolicy | Team


def make_players(policy: PolicyOrTeam, spec: GameSpec) -> Players:
    if isinstance(spec, Matchup) and policy is spec.opponents:
        spec = spec.as_opponents_see_it()
    if callable(policy) and not isinstance(policy, PublicPolicy) and not is_team(policy):
        policy = _made_by(policy, spec.scenario)
    policy = resolve_team(policy, spec)
    if isinstance(policy, TeamSpec):
        return Team(policy, spec.scenario)
    return policy if isinstance(policy, Team) else build_policy(policy, spec.scenario, spec.mishear)


def _made_by(factory: Callable[[Scenario], Any], scenario: Scenario) -> Any:
    made = factory(scenario)
    if not (isinstance(made, PublicPolicy) or is_team(made)):
        raise SpecShareError(
            "A policy is a name, an instance of a PublicPolicy subclass, a team, or a function "
            f"from a scenario to one, not {made!r:.60}. A team is a list with an agent for each "
            "user, also where all share one function."
        )
    return made
