"""A user's agent in one seat of the game, with its answers checked."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from specshare_baselines._agents.declarations import declared
from specshare_baselines._agents.models import ModelActor, check_model
from specshare_env import SpecShareError
from specshare_env._basics.arrays import Array
from specshare_env._environments.observations import Observer
from specshare_env._game.stage import channel_of
from specshare_env._tasks.specs import Matchup, is_model


def reset_agent(agent: Any, who: str) -> None:
    """Clear its memory, if it says that it has one."""
    reset = declared(agent, "reset", Callable)
    if reset is None:
        return
    try:
        inspect.signature(reset).bind()
    except TypeError:
        raise SpecShareError(
            f"{who}'s reset() must take no argument. Let it forget its "
            "memory, and size the new one from the first batch of observations."
        ) from None
    reset()


def check_callable(agent: Any, levels: int, who: str) -> None:
    if not callable(agent):
        raise SpecShareError(
            f"{who} must be a stable-baselines3 model, or a function from observations "
            f"to levels, such as agent.act, not {agent!r:.60}."
        )
    own_levels = getattr(agent, "num_levels", levels)
    if isinstance(own_levels, int) and own_levels != levels:
        raise SpecShareError(
            f"{who} chooses among {own_levels} levels, but this user has {levels}. "
            "Give the scenario and the user that it was trained for."
        )


def as_actions(answer: Any, batch_size: int, who: str) -> Array:
    """An agent's answer as an array with one entry for each observation."""
    is_pair = isinstance(answer, tuple) and len(answer) == 2
    if is_pair and np.ndim(answer[0]):
        raise SpecShareError(
            f"{who} returned a pair, such as (actions, state). Return the levels "
            "alone: keep the state in an object, and clear it in its reset(). Give a "
            "stable-baselines3 model itself, and not its predict."
        )

    actions = np.asarray(answer)
    if actions.shape != (batch_size,):
        raise SpecShareError(
            f"{who} returned shape {actions.shape} for {batch_size} "
            f"observations. It must return one level index for each, as shape ({batch_size},). "
            "An observation is a row, so the last bit is `observations[:, 0]`. To choose what a "
            "row holds, pass --observation and --window, or those keywords in Python."
        )
    return actions


def as_actor(deviator: Any, observer: Observer, matchup: Matchup) -> Callable[[Array], Array]:
    """A function from observations to checked levels, with its memory cleared."""
    who = "The deviator"
    if is_model(deviator):
        check_model(deviator, observer, matchup.num_levels)
        deviator = ModelActor(deviator, matchup.user, matchup.scenario.num_users)
    check_callable(deviator, matchup.num_levels, who)
    reset_agent(deviator, who)

    def act(observations: Array) -> Array:
        actions = as_actions(deviator(observations), len(observations), who)
        return channel_of(matchup.scenario.game).check_own(actions, matchup.user, who)

    return act
