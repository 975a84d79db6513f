"""The first line of a public function: its arguments become a `GameSpec` or a `Matchup`.

One rule decides each value. A keyword that was given counts first, then what the scenario's
argument brings, and last the function's default. Another user or other opponents than it brings
are refused, since that would be another task.
"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

from specshare_env._arguments.loading import (
    ScenarioLike,
    load_source,
    on_mean_channel,
    with_public_bits,
)
from specshare_env._arguments.teams import is_team, resolve_team
from specshare_env._arguments.wrappers import refuse_other_spaces
from specshare_env._basics.errors import (
    SpecShareError,
    SpecShareWarning,
    check_user,
    check_whole,
    suggestion,
)
from specshare_env._scenario.model import Scenario
from specshare_env._tasks.single_agent import LADDER, ladder_task
from specshare_env._tasks.specs import (
    DEFAULT_MAX_CYCLES,
    DEFAULT_WINDOW,
    VIEW_KEYS,
    GameSpec,
    Matchup,
    ObservationSpec,
)


class _DefaultNumber(int):
    pass


class _DefaultName(str):
    __slots__ = ()


class Default:
    """The defaults of public signatures, marked so as to tell them from equal arguments.

    Only this module reads the marks, and none gets past it.
    """

    USER: int = _DefaultNumber(0)
    POLICY: str = _DefaultName("index")
    SIGNAL: str = _DefaultName("signal")
    SCHEDULE: str = _DefaultName("schedule")
    WINDOW: int = _DefaultNumber(DEFAULT_WINDOW)
    MAX_CYCLES: int = _DefaultNumber(DEFAULT_MAX_CYCLES)


def _is_default(value: Any) -> bool:
    return isinstance(value, _DefaultName | _DefaultNumber)


def _is_given(value: Any) -> bool:
    """None and False cannot be marked. They are the defaults of whatever is off."""
    return value is not None and value is not False and not _is_default(value)


def _unmarked(value: Any) -> Any:
    if isinstance(value, _DefaultName):
        return str(value)
    return int(value) if isinstance(value, _DefaultNumber) else value


def check_max_cycles(max_cycles: int | None) -> int | None:
    return None if max_cycles is None else check_whole("max_cycles", max_cycles)


def _mishear(given: object, spec: GameSpec) -> float:
    if isinstance(given, bool) or not isinstance(given, Real) or not 0 <= float(given) <= 0.5:
        raise SpecShareError(
            "mishear is the chance that a user hears a bit wrongly, so it must be a number from 0 "
            f"to 0.5, not {given!r:.60}."
        )
    return float(given) or spec.mishear


def resolve_view(source: Scenario | GameSpec, keywords: Mapping[str, Any]) -> ObservationSpec:
    if "mishear" in keywords:
        raise SpecShareError(
            "mishear has no meaning here, since a certificate needs all users to hear the same "
            "bit. It is a keyword of sharing_v0, simulate and design."
        )
    for key in keywords.keys() - VIEW_KEYS:
        raise TypeError(f"Unexpected keyword argument {key!r}. {suggestion(key, VIEW_KEYS)}")
    if isinstance(source, Scenario):
        return ObservationSpec(**{key: _unmarked(value) for key, value in keywords.items()})
    given = {key: value for key, value in keywords.items() if _is_given(value)}
    return replace(source.view, **given)


def _resolve(source: Scenario | GameSpec, max_cycles: int | None, view: Any) -> GameSpec:
    """What is the same whoever chooses."""
    spec = GameSpec(scenario=source) if isinstance(source, Scenario) else source
    if not _is_default(max_cycles):
        spec = replace(spec, max_cycles=check_max_cycles(max_cycles))
    return replace(spec, view=resolve_view(source, view))


def resolve_game(
    source: ScenarioLike,
    *,
    max_cycles: int | None = Default.MAX_CYCLES,
    equal_spaces: bool = False,
    rayleigh: bool = False,
    mishear: float = 0.0,
    **view: Any,
) -> GameSpec:
    """The game in which all users choose."""
    spec = _resolve(load_source(source), max_cycles, view)
    seen = spec.view
    if seen.observation == "schedule":
        if _is_given(view.get("observation")):
            raise SpecShareError(
                "Only a deviator has the observation 'schedule'. Choose from: signal, history."
            )
        message = "Where all users choose there is no schedule, so they see the last bit alone."
        warnings.warn(message, SpecShareWarning, stacklevel=3)
        seen = replace(seen, observation="signal")

    return GameSpec(
        scenario=spec.scenario,
        view=seen,
        max_cycles=spec.max_cycles,
        equal_spaces=equal_spaces or spec.equal_spaces,
        rayleigh=rayleigh or spec.rayleigh,
        mishear=_mishear(mishear, spec),
        hook=spec.hook,
    )


def _agreed(what: str, given: Any, task: Matchup) -> Any:
    own = getattr(task, what)
    if own is None:  # A run folder does not store opponents that were a Python object.
        return resolve_team(_unmarked(given), task)
    if _is_given(given) and given is not own and resolve_team(given, task) != own:
        raise SpecShareError(
            f"The task {task.scenario.name} has its own {what}, {own!r:.40}. Drop the other one, "
            "or give the task's scenario alone, as load_scenario returns it."
        )
    return own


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
    user: int | None = Default.USER,
    opponents: Any = Default.POLICY,
    *,
    max_cycles: int | None = Default.MAX_CYCLES,
    **view: Any,
) -> Matchup:
    """One user against the others' policy."""
    loaded = load_source(source)
    spec = with_public_bits(on_mean_channel(_resolve(loaded, max_cycles, view)))
    if isinstance(spec, Matchup):
        _agreed("user", user, spec)
        return replace(spec, opponents=_agreed("opponents", opponents, spec))

    if is_team(opponents):
        # It sees what an environment showed it, whatever the keywords show the deviator.
        opponents = resolve_team(opponents, loaded if isinstance(loaded, GameSpec) else spec)
        if _is_default(view.get("observation")) and isinstance(loaded, Scenario):
            spec = replace(spec, view=replace(spec.view, observation="signal"))

    if user is None:
        raise SpecShareError("Say which user deviates, as in user=0. Only a ladder's id has one.")
    if not _is_given(opponents):
        _warn_if_of_a_task(spec.scenario)
    user = check_user(user, spec.scenario.num_users)
    return Matchup(**vars(spec), user=user, opponents=_unmarked(opponents))


def resolve_policy(
    source: ScenarioLike,
    policy: Any,
    *,
    is_fixed: bool = False,
    mishear: float | None = None,
    view: Mapping[str, Any] | None = None,
) -> tuple[GameSpec, Any]:
    """The game, and the policy that all users follow: by default a task's opponents.

    With `is_fixed`, a task takes no other. `mishear` is None for a call that cannot play it.
    """
    if is_team(policy):
        refuse_other_spaces(source)
    spec = on_mean_channel(_resolve(load_source(source), Default.MAX_CYCLES, view or {}))
    spec = (
        with_public_bits(spec)
        if mishear is None
        else replace(spec, mishear=_mishear(mishear, spec))
    )
    if isinstance(spec, Matchup) and (is_fixed or not _is_given(policy)):
        return spec, _agreed("opponents", policy, spec)
    return spec, resolve_team(_unmarked(policy), spec)


def resolve_users(source: Scenario | GameSpec, asked: Sequence[int]) -> list[int]:
    """The deviators that were asked for. By default a task's own user, or else every user."""
    if isinstance(source, Matchup):
        for user in asked:
            _agreed("user", user, source)
        return [source.user]
    users = (source if isinstance(source, Scenario) else source.scenario).num_users
    return [check_user(user, users) for user in asked or range(users)]
