"""Who deviates against whom, where a task's id or an environment stands for a scenario.

Such a thing brings its own user and opponents. To tell an argument that was left out from one that
contradicts them, a default is marked with `usual`.
"""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar, cast

from specshare_env._arguments.loading import ScenarioLike, holder_of, load_scenario
from specshare_env._basics.errors import SpecShareError, SpecShareWarning, check_user
from specshare_env._scenario.ladder import LADDER, ladder_task, task_named
from specshare_env._scenario.model import Scenario

_Value = TypeVar("_Value", int, str)
_KEPT_AS = "_roles"
_VIEW_KEYS = ("observation", "window", "clock", "last_action")


class _UsualNumber(int):
    pass


class _UsualName(str):
    __slots__ = ()


class Roles(NamedTuple):
    """`opponents` is a policy in any spelling. `view` has the keywords of what the user sees."""

    scenario: Scenario
    user: Any
    opponents: Any
    view: dict[str, Any]


def usual(value: _Value) -> _Value:
    """A default that gives way to what a task brings."""
    return cast(_Value, _UsualName(value) if isinstance(value, str) else _UsualNumber(value))


def _is_given(value: Any) -> bool:
    return value is not None and not isinstance(value, _UsualName | _UsualNumber)


def unmarked(value: Any) -> Any:
    """A `usual` value as the builtin that it stands for. Any other is returned as it is."""
    if isinstance(value, _UsualName):
        return str(value)
    return int(value) if isinstance(value, _UsualNumber) else value


def keep_roles(env: Any, roles: Roles) -> None:
    """So that `env` can stand for them later."""
    setattr(env, _KEPT_AS, roles)


def brought_by(source: ScenarioLike) -> Roles | None:
    """None for a mere scenario, and for an environment in which all users choose."""
    name = task_named(source)
    if name:
        return Roles(*ladder_task(name), view={"observation": "signal"})

    holder = holder_of(source)
    if hasattr(holder, _KEPT_AS):
        return cast(Roles, getattr(holder, _KEPT_AS))
    if getattr(holder, "user", None) is None:
        return None
    view = {key: getattr(holder, key) for key in _VIEW_KEYS if hasattr(holder, key)}
    return Roles(holder.scenario, holder.user, getattr(holder, "opponents", None), view)


def _agreed(what: str, given: Any, own: Any, task: Roles) -> Any:
    if _is_given(given) and given is not own and given != own:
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


def roles_of(source: ScenarioLike, user: Any, opponents: Any, **view: Any) -> Roles:
    """The arguments of a call, with what `source` brings in place of those that were left out.

    Another user or other opponents are refused. Another view is not.
    """
    task = brought_by(source)
    if task is None:
        scenario = load_scenario(source)
        if user is None:
            raise SpecShareError(
                "Say which user, as in user=0, or give a task's id, which has one."
            )
        if not _is_given(opponents):
            _warn_if_of_a_task(scenario)
        seen = {key: unmarked(value) for key, value in view.items()}
        return Roles(
            scenario, check_user(unmarked(user), scenario.num_users), unmarked(opponents), seen
        )

    seen = {}
    for key, value in view.items():
        is_chosen = _is_given(value) and value is not False
        seen[key] = value if is_chosen else task.view.get(key, unmarked(value))
    user = _agreed("user", user, task.user, task)
    return Roles(task.scenario, user, _agreed("opponents", opponents, task.opponents, task), seen)


def deviators_of(source: ScenarioLike, asked: Sequence[int]) -> list[int]:
    """Those that were asked for. By default a task's own user, or else every user."""
    task = brought_by(source)
    if task:
        for user in asked:
            _agreed("user", user, task.user, task)
        return [task.user]
    users = load_scenario(source).num_users
    return [check_user(user, users) for user in asked or range(users)]


def policy_of(source: ScenarioLike, policy: Any, *, is_fixed: bool = False) -> Any:
    """`policy`, or a task's opponents if it was left out. With `is_fixed`, no other will do."""
    task = brought_by(source)
    if task and (is_fixed or not _is_given(policy)):
        return _agreed("opponents", policy, task.opponents, task)
    return unmarked(policy)
