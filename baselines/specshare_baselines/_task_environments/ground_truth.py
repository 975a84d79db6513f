"""Compute the action costs and reference values that score an episode of a single-agent task."""

from dataclasses import replace
from functools import cache

from specshare_baselines._basics.estimates import horizon
from specshare_baselines._task_environments.scale import score_scale
from specshare_baselines._task_environments.turns import task_turns
from specshare_env._game.regret import GroundTruth
from specshare_env._tasks.single_agent import LADDER, ladder_task
from specshare_env._tasks.specs import Matchup

# The most that the slots after an episode's end may be worth, on the score's scale.
_NEGLIGIBLE_SCORE = 0.01


@cache
def ground_truth(name: str) -> GroundTruth:
    task = ladder_task(name)
    turns = task_turns(task)
    constant = score_scale(task, "exact").constant
    # A slot is worth about one share at most, so the weight cut off bounds the regret in it.
    least_slots = horizon(task.scenario.discount, _NEGLIGIBLE_SCORE * (turns.best - constant))
    return GroundTruth(turns.costs, turns.best, constant, least_slots)


def with_truth(matchup: Matchup) -> Matchup:
    """Attach the ground truth if the matchup is one of the single-agent tasks."""
    name = matchup.scenario.name
    if (
        name in LADDER.values()
        and isinstance(matchup.opponents, str)
        and matchup.bare == ladder_task(name).bare
    ):
        return replace(matchup, truth=ground_truth(name))
    return matchup
