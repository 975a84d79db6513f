"""Scoring a policy that all users follow.

Its NashConv is the sum over users of what each gains by deviating alone. Where the audit
cannot pin that down, PPO is trained against the policy as each user in turn. A best
response gains at least as much as any learner, so this gives a lower bound.
"""

from functools import partial
from typing import Any

from specshare_baselines._agents.teams.players import Players, PolicyOrTeam, make_players
from specshare_baselines._agents.teams.team import Team
from specshare_baselines._basics.progress import report_progress
from specshare_env import Scenario
from specshare_env._arguments.resolving import NOT_PASSED, resolve_policy
from specshare_env._loading.sources import ScenarioLike
from specshare_env._tasks.specs import GameSpec, Matchup
from specshare_training._basics.config import TrainingConfig
from specshare_training._evaluation.evaluate import evaluate_on
from specshare_training._evaluation.sharing import Score, score_policy, score_team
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
    """Score a policy that all users follow, or a team.

    Args:
        scenario: whatever `load_scenario` takes, such as a preset's name or a task's id.
        policy: a policy's name, a `PublicPolicy`, a function from the scenario to one, or a team
            of agents. For a team, pass the environment that it was trained in as the scenario.
        episodes: how many to simulate.
        attack_steps: if the audit's interval is wide, PPO attacks each user for this many slots,
            which needs the `train` extra. Agents that draw their own random actions are attacked
            by `history-tree`, which needs no extra.
        seed: for the episodes and the attacks.

    Returns:
        Its `graded_score`, efficiency, fairness, exploitability (NashConv) and rate of slots over
        the limit.
    """
    spec, policy = resolve_policy(scenario, policy)
    return _score(spec, make_players(policy, spec), episodes, attack_steps, seed, is_ranked=False)


def _score(
    spec: GameSpec,
    players: Players,
    episodes: int | None,
    attack_steps: int | None,
    seed: int,
    is_ranked: bool,
) -> Score:
    attack = partial(_attack, spec.scenario, players, attack_steps, seed)
    if isinstance(players, Team):
        return score_team(spec.scenario, players, episodes, seed, attack, is_ranked)
    return score_policy(spec.scenario, players, episodes, seed, attack)


def score_for_ranking(spec: GameSpec, policy: Any, episodes: int | None, seed: int) -> Score:
    """`score` for a benchmark or a run, which always has a `graded_score`.

    Raises `UnmeasurableTeamError` for a team whose NashConv has only a lower bound.
    """
    return _score(spec, make_players(policy, spec), episodes, None, seed, is_ranked=True)
