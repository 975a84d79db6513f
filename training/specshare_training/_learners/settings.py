"""From what a user chose to a learner's full settings."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from specshare_env import Scenario, SpecShareError, SpecShareWarning
from specshare_env._arguments.resolving import resolve_view
from specshare_env._basics.errors import check_choice, check_whole
from specshare_env._tasks.specs import (
    DEFAULT_WINDOW,
    VIEW_KEYS,
    GameSpec,
    ObservationSpec,
    view_keywords,
)
from specshare_training._basics.config import Settings
from specshare_training._learners.base import Learner
from specshare_training._learners.hyperparameters import merged
from specshare_training._learners.registry import learner_named

FEW_UPDATES = 10
_MOST_UNUSED = 0.04  # The part of a study's steps that whole rounds may leave over.
# What a user may choose, besides the hyperparameters.
CHOICES = (*VIEW_KEYS, "steps", "num_envs", "episode_slots")


def _usable_by(learner: Learner, shown: ObservationSpec) -> dict[str, Any]:
    """The observation settings of an id or an environment that this learner can take over."""
    brought: dict[str, Any] = {}
    if not (learner.self_play or learner.takes_last_action):
        return brought  # Our own deviators remember all signals, the time and their own actions.
    if shown.observation != "signal" and shown.observation in learner.observations:
        brought["observation"] = shown.observation
    elif learner.observations[0] == "schedule":
        brought["observation"] = "history"  # It has no memory, so we stack the signals for it.
    if shown.observation == "history" or shown.window != DEFAULT_WINDOW:
        brought["window"] = shown.window
    if shown.clock:
        brought["clock"] = shown.clock
    if learner.takes_last_action:
        brought["last_action"] = shown.last_action
    elif shown.last_action:
        message = "This learner uses only public information, so last_action=True is dropped."
        warnings.warn(message, SpecShareWarning, stacklevel=5)
    return brought


def make_settings(
    source: Scenario | GameSpec,
    name: str,
    *,
    steps: int | None = None,
    num_envs: int | None = None,
    episode_slots: int | None = None,
    hyperparameters: Mapping[str, Any] | None = None,
    **view: Any,
) -> Settings:
    """Fill in the learner's defaults. `view` has keywords of `ObservationSpec`."""
    learner = learner_named(name)
    scenario = source if isinstance(source, Scenario) else source.scenario
    defaults = {
        "observation": learner.observations[0],
        "window": learner.window,
        "clock": learner.clock(scenario),
    }
    brought = {} if isinstance(source, Scenario) else _usable_by(learner, source.view)
    seen = resolve_view(view, brought, defaults)
    check_choice(f"observation for {name}", seen.observation, learner.observations)
    if seen.last_action and not learner.takes_last_action:
        raise SpecShareError(f"{name} knows its own levels already. Drop last_action.")
    if not learner.plays:
        if num_envs is not None or episode_slots is not None:
            raise SpecShareError(f"{name} plays no episodes. Drop num_envs and episode_slots.")
        num_envs = 1

    if steps is None:
        steps = learner.steps
    if num_envs is None:
        num_envs = learner.num_envs
    if episode_slots is None:
        episode_slots = learner.episode_slots(scenario)

    settings = Settings(
        learner=name,
        steps=check_whole("steps", steps),
        num_envs=check_whole("num_envs", num_envs),
        episode_slots=check_whole("episode_slots", episode_slots),
        hyperparameters=merged(learner.defaults(scenario), hyperparameters),
        **view_keywords(seen),
    )

    if learner.lists_hyperparameters:
        for key in settings.hyperparameters:
            check_choice(f"{name} hyperparameter", key, learner.defaults(scenario))
    learner.check(settings, scenario)
    return settings


def at_budget(settings: Settings, budget: int) -> Settings:
    """With as many whole rounds as the budget holds. A learner that plays none keeps its steps."""
    learner = learner_named(settings.learner)
    if not learner.plays:
        return settings
    left_over = budget % learner.round_slots(settings)
    return replace(settings, steps=budget - left_over)


def within_steps(settings: Settings, scenario: Scenario) -> Settings:
    """So that it plays nearly all of its `steps`, and no more. Where whole rounds would leave
    too many over, fewer copies make the rounds shorter. Where even that fails, the settings stay,
    and the record shows what was played."""
    learner = learner_named(settings.learner)
    for copies in range(settings.num_envs, 0, -1):
        fewer = replace(settings, num_envs=copies)
        whole = at_budget(fewer, settings.steps)
        if whole.steps >= (1 - _MOST_UNUSED) * settings.steps:
            fitted = whole if learner.rounds_up else fewer
            learner.check(fitted, scenario)
            return fitted
    return settings


def few_updates(settings: Settings) -> str | None:
    """The warning for a run that is too short to show what its learner can do."""
    count = learner_named(settings.learner).updates(settings)
    if count >= FEW_UPDATES:
        return None
    updates = "updates" if count > 1 else "update"
    return (
        f"{settings.learner} made only {count} {updates}, so its result says "
        "little about what can be learned. Raise steps."
    )
