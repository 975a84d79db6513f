"""The rule that turns a public function's arguments into a `GameSpec` or a `Matchup`.

A keyword that was passed always wins, whatever its value. Next comes the setting of the id or the
environment that was given as the scenario, and last the default of the learner or the function.
A task's user and opponents cannot be changed, because the result would be a different task.
"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from enum import Enum
from typing import Any

from specshare_env._arguments.teams import is_team, resolve_team
from specshare_env._basics.errors import (
    SpecShareError,
    SpecShareWarning,
    check_user,
    suggestion,
)
from specshare_env._loading.sources import (
    ScenarioLike,
    load_source,
    on_mean_channel,
    with_public_bits,
)
from specshare_env._loading.wrappers import refuse_other_spaces
from specshare_env._scenario.model import Scenario
from specshare_env._tasks.single_agent import LADDER, ladder_task
from specshare_env._tasks.specs import (
    VIEW_KEYS,
    GameSpec,
    Matchup,
    ObservationSpec,
    view_keywords,
)


class _Marker(Enum):
    NOT_PASSED = "NOT_PASSED"

    def __repr__(self) -> str:
        return self.name


# The default of each keyword for which an id or an environment may have its own value.
NOT_PASSED: Any = _Marker.NOT_PASSED
# These keywords have no value None, so released programs pass None to leave them out.
_NONE_IS_NOT_PASSED = ("observation", "window", "user", "opponents")
_GAME_SETTINGS = ("max_cycles", "equal_spaces", "rayleigh", "mishear")


def passed(**keywords: Any) -> dict[str, Any]:
    """Keep only the keywords that the caller passed."""
    return {
        key: value
        for key, value in keywords.items()
        if value is not NOT_PASSED and (value is not None or key not in _NONE_IS_NOT_PASSED)
    }


def resolve_view(
    keywords: Mapping[str, Any], brought: Mapping[str, Any], defaults: Mapping[str, Any]
) -> ObservationSpec:
    """Decide what a player observes. `brought` has the settings of the id or the environment."""
    if "mishear" in keywords:
        raise SpecShareError(
            "This function does not take mishear. It is a keyword of the environments, simulate, "
            "audit, design, probe and evaluate."
        )
    for key in keywords.keys() - VIEW_KEYS:
        raise TypeError(f"Unexpected keyword argument {key!r}. {suggestion(key, VIEW_KEYS)}")
    return ObservationSpec(**{**defaults, **brought, **passed(**keywords)})


def _resolve(
    source: Scenario | GameSpec, view: Mapping[str, Any], observation: str, **settings: Any
) -> GameSpec:
    """Resolve the settings that all environments share. `observation` is the default one."""
    spec = GameSpec(scenario=source) if isinstance(source, Scenario) else source
    brought = {} if isinstance(source, Scenario) else view_keywords(source.view)
    seen = resolve_view(view, brought, {"observation": observation})
    return replace(spec, view=seen, **passed(**settings))


def resolve_game(source: ScenarioLike, **keywords: Any) -> GameSpec:
    """Resolve the multi-agent game, in which every user chooses its own actions."""
    if keywords.get("observation") == "schedule":
        raise SpecShareError(
            "Only a deviator has the observation 'schedule'. Choose from: signal, history."
        )
    settings = {key: keywords.pop(key, NOT_PASSED) for key in _GAME_SETTINGS}
    spec = _resolve(load_source(source), keywords, "signal", **settings)
    if spec.view.observation == "schedule":
        message = "The multi-agent game has no schedule, so users observe the last distress signal."
        warnings.warn(message, SpecShareWarning, stacklevel=3)
    return spec.for_all_users()


def _agreed(what: str, given: Any, task: Matchup) -> Any:
    """Return the task's own user or opponents, and raise an error if `given` is another."""
    own = getattr(task, what)
    if not passed(**{what: given}):
        return own
    if own is None:  # A run folder does not store opponents that were a Python object.
        return resolve_team(given, task)
    if given is not own and resolve_team(given, task.as_opponents_see_it()) != own:
        raise SpecShareError(
            f"The task {task.scenario.name} has its own {what}, {own!r:.40}. Leave out that "
            "argument, or pass only the task's scenario, which load_scenario returns."
        )
    return own


def _check_task_is_kept(matchup: Matchup) -> None:
    """A single-agent task's id stands for one fixed game, on which its score is defined."""
    name = matchup.scenario.name
    if matchup.mishear and matchup.is_task:
        raise SpecShareError(
            f"The task {name} is fixed, and its users hear every bit correctly, so it does not "
            f"take mishear. For a variant without a score, pass load_scenario({name!r}) "
            f"with user={matchup.user} and opponents={matchup.opponents!r}."
        )


def _warn_if_of_a_task(scenario: Scenario) -> None:
    """A task's scenario does not bring its opponents, which is easy to overlook."""
    for task_id, name in LADDER.items():
        if name != scenario.name:
            continue
        task = ladder_task(name)
        if task.opponents != "index" and task.scenario == scenario:
            warnings.warn(
                f"The others follow the index policy here, but in {task_id} they follow "
                f"{task.opponents}. Give that id or its environment in place of the scenario, or "
                'say opponents="index".',
                SpecShareWarning,
                stacklevel=4,
            )


def resolve_matchup(
    source: ScenarioLike,
    user: int | None = NOT_PASSED,
    opponents: Any = NOT_PASSED,
    default_observation: str = "signal",
    *,
    max_cycles: int | None = NOT_PASSED,
    mishear: float = NOT_PASSED,
    **view: Any,
) -> Matchup:
    """Resolve a game of one user against the others' policy. The keywords are that user's."""
    loaded = load_source(source)
    observation = "signal" if is_team(opponents) else default_observation  # Teams lack a schedule.
    spec = _resolve(loaded, view, observation, max_cycles=max_cycles, mishear=mishear)
    spec = on_mean_channel(spec)
    if isinstance(spec, Matchup):
        _check_task_is_kept(spec)
        _agreed("user", user, spec)
        return replace(spec, opponents=_agreed("opponents", opponents, spec))

    if user is None:
        raise SpecShareError(
            "Say which user deviates, as in user=0. Only a single-agent task has its own user."
        )
    if opponents is NOT_PASSED:
        _warn_if_of_a_task(spec.scenario)
        opponents = "index"
    own_view = loaded.view if isinstance(loaded, GameSpec) else ObservationSpec()
    return Matchup(
        **vars(spec),
        user=check_user(0 if user is NOT_PASSED else user, spec.scenario.num_users),
        opponents=resolve_team(opponents, replace(spec, view=own_view)),
        opponents_view=own_view,
    )


def resolve_policy(
    source: ScenarioLike,
    policy: Any = NOT_PASSED,
    *,
    is_fixed: bool = False,
    mishear: float | None = None,
    view: Mapping[str, Any] | None = None,
    default_observation: str = "signal",
) -> tuple[GameSpec, Any]:
    """Resolve the game and the policy that all users follow, by default a task's opponents.

    With `is_fixed`, a task accepts no other policy. `mishear` is None if the call cannot play it.
    """
    if is_team(policy):
        refuse_other_spaces(source)
    spec = on_mean_channel(_resolve(load_source(source), view or {}, default_observation))
    spec = with_public_bits(spec) if mishear is None else replace(spec, **passed(mishear=mishear))
    if isinstance(spec, Matchup) and (is_fixed or not passed(opponents=policy)):
        return spec, _agreed("opponents", policy, spec)
    return spec, "index" if policy is NOT_PASSED else resolve_team(policy, spec)


def resolve_users(source: Scenario | GameSpec, asked: Sequence[int]) -> list[int]:
    """The deviators that were asked for. By default a task's own user, or else every user."""
    if isinstance(source, Matchup):
        for user in asked:
            _agreed("user", user, source)
        return [source.user]
    users = (source if isinstance(source, Scenario) else source.scenario).num_users
    return [check_user(user, users) for user in asked or range(users)]
