"""Evaluating a user's deviator."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from specshare_baselines import make_policy
from specshare_baselines.internal import PolicyLike, Probe, horizon, measure_deviator
from specshare_env import Scenario, SpecShareError
from specshare_env.internal import (
    Array,
    Default,
    GameSpec,
    Matchup,
    Observer,
    ScenarioLike,
    channel_of,
    load_source,
    observer_of,
    refuse_other_spaces,
    resolve_matchup,
)
from specshare_training._basics.counting import budgeted_count
from specshare_training._measuring.declarations import declared

_CHECK_PART = 0.02  # Of a job's budget, for an evaluation within it.
_FEWEST_EPISODES = 8


def _reset(deviator: Any) -> None:
    """Clear its memory, if it says that it has one."""
    reset = declared(deviator, "reset", Callable)
    if reset is None:
        return
    try:
        inspect.signature(reset).bind()
    except TypeError:
        raise SpecShareError(
            "The deviator's reset() must take no argument. Let it forget its "
            "memory, and size the new one from the first batch of observations."
        ) from None
    reset()


def _check_deviator(deviator: Any, levels: int) -> None:
    if not callable(deviator):
        raise SpecShareError(
            "A deviator is a stable-baselines3 model, or a function from observations "
            f"to levels, such as agent.act, not {deviator!r:.60}."
        )
    own_levels = getattr(deviator, "num_levels", levels)
    if isinstance(own_levels, int) and own_levels != levels:
        raise SpecShareError(
            f"The model chooses among {own_levels} levels, but this user has {levels}. "
            "Give the scenario and the user that it was trained for."
        )


def _as_actions(answer: Any, batch_size: int) -> Array:
    """The deviator's answer as an array with one entry for each observation."""
    is_pair = isinstance(answer, tuple) and len(answer) == 2
    if is_pair and np.ndim(answer[0]):
        raise SpecShareError(
            "The deviator returned a pair, such as (actions, state). Return the levels "
            "alone: keep the state in an object, and clear it in its reset(). Give a "
            "stable-baselines3 model itself, and not its predict."
        )
    actions = np.asarray(answer)
    if actions.shape != (batch_size,):
        raise SpecShareError(
            f"The deviator returned shape {actions.shape} for {batch_size} "
            f"observations. It must return one level index for each, as shape ({batch_size},). "
            "An observation is a row, so the last bit is `observations[:, 0]`. To choose what a "
            "row holds, pass --observation and --window, or those keywords in Python."
        )
    return actions


def as_actor(deviator: Any, observer: Observer, matchup: Matchup) -> Callable[[Array], Array]:
    """A function from observations to checked levels, with its memory cleared."""
    is_sb3_model = hasattr(deviator, "predict") and hasattr(deviator, "observation_space")
    if is_sb3_model:
        from specshare_training._sb3.models import ModelActor, check_model

        check_model(deviator, observer, matchup.num_levels)
        deviator = ModelActor(deviator)
    _check_deviator(deviator, matchup.num_levels)
    _reset(deviator)

    def act(observations: Array) -> Array:
        actions = _as_actions(deviator(observations), len(observations))
        return channel_of(matchup.scenario.game).check_own(actions, matchup.user, "The deviator")

    return act


def evaluate(
    deviator: Any,
    scenario: ScenarioLike,
    user: int | None = None,
    *,
    opponents: PolicyLike = Default.POLICY,
    observation: str = Default.SCHEDULE,
    window: int = Default.WINDOW,
    clock: int | None = None,
    last_action: bool = False,
    episodes: int | None = None,
    seed: int = 0,
    **view: Any,
) -> Probe:
    """Measure a deviator from any framework on fresh episodes.

    Args:
        deviator: a stable-baselines3 model, which plays its most likely action, or a function from
            observations (episodes, size) to level indices (episodes,). That is called once a slot.
            If it has a `reset()`, or is a method of an object that has one, that is called first.
        scenario: whatever `load_scenario` takes, such as a preset's name or a task's id.
        user: the deviator's number, from 0.
        opponents: the policy that the others follow.
        observation: what the deviator sees, with `window`, `clock` and `last_action`, as in
            `DeviatorEnv`. On a task's id it is the bit by default, and on an environment its own.
        episodes: how many to play. By default 8,192, or fewer long ones. On the `Task` of a
            running job they count against its budget, and by default take 2% of it.
        seed: of those episodes, which no training has seen.

    Returns:
        Its gain over obeying, beside the certified gain of the best response.
    """
    matchup = resolve_matchup(
        _source_for(deviator, scenario),
        user,
        opponents,
        observation=observation,
        window=window,
        clock=clock,
        last_action=last_action,
        **view,
    )
    count = budgeted_count(matchup)
    if count is None:
        return evaluate_on(matchup, deviator, episodes, seed)

    # An entry may pick among its policies by this, so the slots count as training.
    if episodes is None:
        affordable = _CHECK_PART * (count.budget or 0) // horizon(matchup.scenario.discount)
        episodes = max(int(affordable), _FEWEST_EPISODES)
    found = evaluate_on(matchup, deviator, episodes, seed)
    count.add(found.episodes * found.slots)
    return found


def _source_for(deviator: Any, scenario: ScenarioLike) -> Scenario | GameSpec:
    """Wrappers are not replayed, but a model that has its `VecNormalize` applies that itself."""
    refuse_other_spaces(scenario)
    statistics = declared(deviator, "get_vec_normalize_env", Callable)
    return load_source(scenario, applied=["VecNormalize"] if statistics and statistics() else [])


def evaluate_on(matchup: Matchup, deviator: Any, episodes: int | None, seed: int) -> Probe:
    """`evaluate` once its arguments are resolved. It charges no budget."""
    policy = make_policy(matchup.opponents, matchup.scenario)
    actor = as_actor(deviator, observer_of(matchup, policy), matchup)
    return measure_deviator(actor, matchup, policy, episodes, seed)
