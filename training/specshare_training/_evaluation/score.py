"""Scoring a policy that all users follow.

Its NashConv is the sum over users of what each gains by deviating alone. Where the audit
cannot pin that down, PPO is trained against the policy as each user in turn. A best
response gains at least as much as any learner, so this gives a lower bound.
"""

from dataclasses import replace
from functools import partial
from typing import Any

from specshare_baselines._agents.teams.extraction import extract
from specshare_baselines._agents.teams.players import Players, PolicyOrTeam, make_players
from specshare_baselines._agents.teams.team import Team
from specshare_baselines._basics.progress import report_progress
from specshare_env import Scenario
from specshare_env._arguments.loading import ScenarioLike
from specshare_env._arguments.resolving import NOT_PASSED, resolve_policy
from specshare_env._tasks.specs import GameSpec, Matchup
from specshare_training._basics.config import TrainingConfig
from specshare_training._basics.storage import plain
from specshare_training._evaluation.evaluate import evaluate_on
from specshare_training._evaluation.sharing import Score, measure_sharing
from specshare_training._learners.registry import learner_named
from specshare_training._learners.settings import make_settings

_TEAM_ATTACK_STEPS = 200_000


def _attack(scenario: Scenario, policy: Players, steps: int | None, seed: int) -> float:
    """A learner against each user in turn; each counts with the low end of its gain's interval."""
    if isinstance(policy, Team):  # It has no schedule to show PPO.
        settings = make_settings(scenario, "history-tree", steps=steps or _TEAM_ATTACK_STEPS)
    else:
        settings = make_settings(scenario, "ppo", steps=steps)

    total = 0.0
    for user in range(scenario.num_users):
        activity = f"Attacking user {user} of {scenario.num_users} with {settings.learner}"
        progress = partial(report_progress, activity, total=settings.steps)
        matchup = Matchup(scenario=scenario, user=user, opponents=policy, view=settings.view)
        config = TrainingConfig(matchup, settings, seed, progress=progress)
        (model,) = learner_named(settings.learner).learn(config).models
        total += max(evaluate_on(matchup, model, None, seed).gain_interval.low, 0)
    return total


def score(
    scenario: ScenarioLike,
    policy: PolicyOrTeam = NOT_PASSED,
    *,
    episodes: int | None = None,
    attack_steps: int | None = None,
    seed: int = 0,
) -> Score:
    """Score a policy that all users follow.

    Args:
        scenario: whatever `load_scenario` takes, such as a preset's name or a task's id.
        policy: a policy's name, a `PublicPolicy`, a function from the scenario to one, or a team
            of agents. For a team, give the environment that it was trained in as the scenario.
        episodes: how many to simulate.
        attack_steps: where the audit cannot pin the policy down, PPO attacks each user for this
            many slots instead. That needs the `train` extra. A team that randomises is attacked
            by `history-tree`, which needs none.
        seed: of the episodes and the attacks.

    Returns:
        Its efficiency, fairness, exploitability (NashConv) and rate of broken limits.
    """
    spec, policy = resolve_policy(scenario, policy)
    scenario = spec.scenario
    policy = make_players(policy, spec)
    attack = partial(_attack, scenario, policy, attack_steps, seed)
    return measure_sharing(scenario, policy, episodes, seed, attack)


def score_as_deployed(spec: GameSpec, policy: Any, episodes: int | None, seed: int) -> Score:
    """As `score`, but a team's automaton stands in for it.

    That is how a benchmark ranks, since the automaton can be saved and deployed as it is.
    """
    players = make_players(policy, spec)
    if isinstance(players, Team) and not players.random_users:
        found = extract(spec, players, seed=seed)
        return replace(
            score(spec, found.policy, episodes=episodes, seed=seed),
            disagreement=found.disagreement,
            note="These are the figures and the certificate of the team's automaton.",
            automaton=plain(found.policy),
        )
    return score(spec, players, episodes=episodes, seed=seed)
