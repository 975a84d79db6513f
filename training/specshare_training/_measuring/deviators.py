"""Evaluating a user's deviator, and what it declares through any wrappers."""

import inspect
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from types import FunctionType
from typing import Any

import numpy as np

from specshare_baselines import make_policy
from specshare_baselines.internal import PolicyLike, Probe, deviator_observer, measure_deviator
from specshare_env import Game, Scenario, SpecShareError, SpecShareWarning
from specshare_env.internal import (
    DEFAULT_WINDOW,
    Array,
    Observer,
    ScenarioLike,
    channel_of,
    charge,
    check_user,
    roles_of,
    usual,
)

_MOST_LAYERS = 32  # So that a wrapper which wraps itself ends the search.


def _layers(thing: Any) -> Iterator[Any]:
    """It, and whatever it wraps as a partial, a decorator or a bound method."""
    for _ in range(_MOST_LAYERS):
        yield thing
        if inspect.ismethod(thing):
            yield thing.__func__
            thing = getattr(thing, "__self__", None)
        elif isinstance(thing, partial):
            if inspect.isfunction(thing.func) and thing.args:
                yield thing.args[0]  # Such as its `self`.
            thing = thing.func
        else:
            thing = getattr(thing, "__wrapped__", None)
            if thing is None:
                return


def _named_in(function: FunctionType) -> list[Any]:
    """Its default arguments, the globals that it uses, and what it closes over."""
    found = list(function.__defaults__ or ())
    if function.__kwdefaults__:
        found += function.__kwdefaults__.values()

    names = function.__globals__.keys() & function.__code__.co_names
    found += [function.__globals__[name] for name in sorted(names)]

    for cell in function.__closure__ or ():
        is_empty = repr(cell).endswith("empty>")
        if not is_empty:
            found.append(cell.cell_contents)
    return found


def _named_by(thing: Any) -> list[Any]:
    """The objects that its functions name, as `lambda seen: agent.act(seen)` names `agent`."""
    found: list[Any] = []
    for layer in _layers(thing):
        if isinstance(layer, partial):
            found += layer.args
            found += layer.keywords.values()
        if not inspect.isfunction(layer):
            found += getattr(layer, "__dict__", {}).values()

    for function in filter(inspect.isfunction, _layers(thing)):
        found += _named_in(function)
    return [one for one in found if not inspect.ismodule(one)]


def declared(thing: Any, name: str, kind: Any = object) -> Any:
    """The attribute from the outermost layer that has one of this kind, or None."""
    for layer in _layers(thing):
        value = getattr(layer, name, None)
        if value is not None and isinstance(value, kind):
            return value
    return None


def declared_within(thing: Any, name: str, kind: Any, depth: int = 3) -> Any:
    """As `declared`, and also from a function that it merely calls."""
    own = declared(thing, name, kind)
    if own is not None or depth == 0:
        return own

    for inner in _named_by(thing):
        if callable(inner) and not inspect.isclass(inner):
            value = declared_within(inner, name, kind, depth - 1)
            if value is not None:
                return value
    return None


def _reset(deviator: Any) -> None:
    """Clear its memory, or warn if it seems to have one that is out of reach."""
    reset = declared(deviator, "reset", Callable)
    if reset is not None:
        try:
            inspect.signature(reset).bind()
        except TypeError:
            raise SpecShareError(
                "The deviator's reset() must take no argument. Let it forget its "
                "memory, and size the new one from the first batch of observations."
            ) from None
        reset()
        return

    for other in _named_by(deviator):
        # An environment has a reset() too, and is told apart by its step().
        is_agent = not inspect.isclass(other) and not hasattr(other, "step")
        if is_agent and declared(other, "reset", Callable):
            warnings.warn(
                f"The deviator uses a {type(other).__name__} whose reset() is not "
                "called, so memory from training may remain. "
                "Give the agent itself, or its method.",
                SpecShareWarning,
                stacklevel=4,
            )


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


def as_actor(deviator: Any, observer: Observer, game: Game, user: int) -> Callable[[Array], Array]:
    """A function from observations to checked levels, with its memory cleared."""
    levels = game.num_levels[user]
    is_sb3_model = hasattr(deviator, "predict") and hasattr(deviator, "observation_space")
    if is_sb3_model:
        from specshare_training._sb3.models import ModelActor, check_model

        check_model(deviator, observer, levels)
        deviator = ModelActor(deviator)
    _check_deviator(deviator, levels)
    _reset(deviator)

    def act(observations: Array) -> Array:
        actions = _as_actions(deviator(observations), len(observations))
        return channel_of(game).check_own(actions, user, "The deviator")

    return act


def evaluate(
    deviator: Any,
    scenario: ScenarioLike,
    user: int | None = None,
    *,
    opponents: PolicyLike = usual("index"),
    observation: str = usual("schedule"),
    window: int = usual(DEFAULT_WINDOW),
    clock: int | None = None,
    last_action: bool = False,
    episodes: int | None = None,
    seed: int = 0,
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
        episodes: how many to play. By default 8,192, or fewer long ones.
        seed: of those episodes, which no training has seen.

    Returns:
        Its gain over obeying, beside the certified gain of the best response.
    """
    view = {"observation": observation, "window": window, "clock": clock}
    roles = roles_of(scenario, user, opponents, **view, last_action=last_action)
    found = evaluate_free(deviator, *roles, episodes, seed)

    # A benchmark's entry may pick among its policies by this, so the slots count as training.
    charge(found.episodes * found.slots)
    return found


def evaluate_free(
    deviator: Any,
    scenario: Scenario,
    user: int,
    opponents: PolicyLike,
    view: dict[str, Any],
    episodes: int | None,
    seed: int,
) -> Probe:
    """As `evaluate`, but its episodes are charged to no budget."""
    user = check_user(user, scenario.num_users)
    policy = make_policy(opponents, scenario)
    observer = deviator_observer(scenario, user, policy, **view)
    actor = as_actor(deviator, observer, scenario.game, user)
    named = opponents if isinstance(opponents, str) else policy
    return measure_deviator(actor, scenario, user, named, observer, episodes, seed)
