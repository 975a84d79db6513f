"""Evaluating a user's deviator."""

from collections.abc import Callable
from typing import Any

from specshare_baselines._agents.actor import as_actor
from specshare_baselines._agents.declarations import declared
from specshare_baselines._agents.functional.model_steps import ModelStep
from specshare_baselines._agents.teams.players import PolicyOrTeam, make_players
from specshare_baselines._basics.estimates import horizon
from specshare_baselines._task_environments.ground_truth import with_truth
from specshare_env import Scenario
from specshare_env._arguments.resolving import NOT_PASSED, resolve_matchup
from specshare_env._basics.errors import check_whole
from specshare_env._environments.one_user import observer_of
from specshare_env._loading.sources import ScenarioLike, load_source
from specshare_env._loading.wrappers import refuse_other_spaces
from specshare_env._tasks.specs import GameSpec, Matchup
from specshare_training._basics.counting import budgeted_count
from specshare_training._evaluation.deviation import Probe
from specshare_training._evaluation.measuring import measure_deviator

_CHECK_PART = 0.02  # Of a job's budget, for an evaluation within it.
_FEWEST_EPISODES = 8


def evaluate(
    deviator: Any,
    scenario: ScenarioLike,
    user: int | None = None,
    *,
    opponents: PolicyOrTeam = NOT_PASSED,
    observation: str = NOT_PASSED,
    window: int = NOT_PASSED,
    clock: int | None = NOT_PASSED,
    last_action: bool = NOT_PASSED,
    episodes: int | None = None,
    seed: int = 0,
    mishear: float = NOT_PASSED,
    **view: Any,
) -> Probe:
    """Measure a deviator from any framework on fresh episodes.

    Args:
        deviator: a `FunctionalAgent`, a stable-baselines3 model, which plays its most likely
            action, or a function from observations (episodes, size) to level indices (episodes,).
            If the function has a `reset()`, or is a method of an object that has one, that is
            called first. A function with a memory is then called exactly once a slot.
        scenario: anything that `load_scenario` accepts, such as a preset's name or a task's id.
        user: the deviator's number, counted from 0.
        opponents: the policy or the team that the other users follow. The default is "index".
        observation: what the deviator observes, with `window`, `clock` and `last_action`, as in
            `DeviatorEnv`. The default is the id's or the environment's, and otherwise "schedule".
        episodes: the number of episodes, by default 8,192, or fewer if they are long. On the `Task`
            of a running benchmark they count against its budget, and by default use 2% of it.
        seed: the seed of those episodes, which differ from those of any training.
        mishear: the probability that a user hears a signal wrongly. The default is 0.

    Returns:
        The deviator's gain over obeying, beside the certified gain of the best response. On a
        single-agent task it also has the `score`, and the regret that `plot_regret` draws.
    """
    matchup = resolve_matchup(
        _source_for(deviator, scenario),
        user,
        opponents,
        "schedule",
        observation=observation,
        window=window,
        clock=clock,
        last_action=last_action,
        mishear=mishear,
        **view,
    )
    count = budgeted_count(matchup)
    if count is None:
        return evaluate_on(matchup, deviator, episodes, seed)

    # An entry could use the result to choose among its policies, so the slots count as training.
    if episodes is None:
        affordable = _CHECK_PART * (count.budget or 0) // horizon(matchup.scenario.discount)
        episodes = max(int(affordable), _FEWEST_EPISODES)
    found = evaluate_on(matchup, deviator, episodes, seed)
    count.add(found.episodes * found.slots)
    return found


def _source_for(deviator: Any, scenario: ScenarioLike) -> Scenario | GameSpec:
    """Wrappers are not replayed, but a model that has its `VecNormalize` applies that itself."""
    refuse_other_spaces(scenario)
    step = getattr(deviator, "step", None)
    model = step.model if isinstance(step, ModelStep) else deviator
    statistics = declared(model, "get_vec_normalize_env", Callable)
    return load_source(scenario, applied=["VecNormalize"] if statistics and statistics() else [])


def evaluate_on(matchup: Matchup, deviator: Any, episodes: int | None, seed: int) -> Probe:
    """`evaluate` for resolved arguments. Its slots are not charged to any budget."""
    matchup = with_truth(matchup)
    policy = make_players(matchup.opponents, matchup)
    actor = as_actor(deviator, observer_of(matchup, policy), matchup, check_whole("seed", seed, 0))
    return measure_deviator(actor, matchup, policy, episodes, seed)
