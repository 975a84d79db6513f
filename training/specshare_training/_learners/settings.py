"""From what a user chose to a learner's full settings."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from specshare_env import Scenario, SpecShareError
from specshare_env._arguments.resolving import resolve_view
from specshare_env._basics.errors import check_choice, check_whole
from specshare_env._tasks.specs import VIEW_KEYS, GameSpec, view_keywords
from specshare_training._basics.config import Settings
from specshare_training._learners.hyperparameters import merged
from specshare_training._learners.registry import learner_named

FEW_UPDATES = 10
_MOST_UNUSED = 0.04  # The part of a study's steps that whole rounds may leave over.
# What a user may choose, besides the hyperparameters.
CHOICES = (*VIEW_KEYS, "steps", "num_envs", "episode_slots")


def make_settings(
    scenario: Scenario,
    name: str,
    *,
    steps: int | None = None,
    num_envs: int | None = None,
    episode_slots: int | None = None,
    hyperparameters: Mapping[str, Any] | None = None,
    **view: Any,
) -> Settings:
    """Whatever is None takes the learner's default. `view` has keywords of `ObservationSpec`."""
    learner = learner_named(name)
    own_view = {
        "observation": learner.observations[0],
        "window": learner.window,
        "clock": learner.clock(scenario),
    }
    own_view |= {key: value for key, value in view.items() if value is not None}
    check_choice(f"observation for {name}", own_view["observation"], learner.observations)
    seen = resolve_view(scenario, own_view)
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


def is_on_bits(source: Scenario | GameSpec) -> bool:
    """Whether this is a task, or an environment, that shows no schedule."""
    return isinstance(source, GameSpec) and source.view.observation != "schedule"


def observation_for(name: str, seen: str | None, on_bits: bool) -> str | None:
    """Where the bits are all there is, a learner that would see the schedule sees their history."""
    sees_schedule = not seen and learner_named(name).observations[0] == "schedule"
    return "history" if on_bits and sees_schedule else seen


def view_for(name: str, source: Scenario | GameSpec, chosen: dict[str, Any]) -> dict[str, Any]:
    """What a learner sees, where `chosen` has None or False for what was left out.

    A stock learner sees what an environment shows, except that a bare bit tells it too little.
    Our own learners keep their memory themselves, and take nothing over. A probe's `saw` and a
    run's `settings` say what it came to.
    """
    view = dict(chosen)
    if isinstance(source, GameSpec) and learner_named(name).takes_last_action:
        view = view_keywords(resolve_view(source, chosen))
        if view["observation"] == "signal":
            view["observation"] = chosen["observation"]
    view["observation"] = observation_for(name, view["observation"], is_on_bits(source))
    return view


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
