"""Finding our environment inside other libraries' wrappers and batches.

SpecShare rebuilds the environment without its wrappers. So it warns about each wrapper that may
change observations, actions or rewards.
"""

import warnings
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from specshare_env._basics.errors import ScenarioError, SpecShareError, SpecShareWarning
from specshare_env._tasks.specs import GameSpec, HasSpec

# Where wrappers keep what they wrap, and where batches keep their copies.
_INNER = ("env", "venv", "_env", "aec_env", "par_env")
_COPIES = ("envs", "vec_envs")

# By library, the classes that leave observations, actions and rewards as they are.
_GYMNASIUM = (
    "Autoreset",
    "DictInfoToList",
    "HumanRendering",
    "OrderEnforcing",
    "PassiveEnvChecker",
    "RecordEpisodeStatistics",
    "RecordVideo",
    "RenderCollection",
    "SyncVectorEnv",
    "TimeLimit",
)
_PETTINGZOO = (
    "AssertOutOfBoundsWrapper",
    "CaptureStdoutWrapper",
    "OrderEnforcingWrapper",
    "aec_to_parallel_wrapper",
    "parallel_to_aec_wrapper",
)
_SB3 = ("DummyVecEnv", "Monitor", "VecCheckNan", "VecMonitor", "VecVideoRecorder")
_SUPERSUIT = ("ConcatVecEnv", "MarkovVectorEnv", "SB3VecEnvWrapper")
_JAX = ("LegacyStepAPIWrapper", "LogWrapper")
_TRANSPARENT = {*_GYMNASIUM, *_PETTINGZOO, *_SB3, *_SUPERSUIT, *_JAX}


def _inside(wrapper: Any) -> list[Any]:
    """What it wraps: one environment, a batch's copies, or nothing."""
    own = getattr(wrapper, "__dict__", {})  # Wrappers pass other lookups on.
    if "processes" in own:
        raise ScenarioError(
            f"The copies of this {type(wrapper).__name__} live in other processes, where we cannot "
            "read them. Pass one copy, or the id or scenario that they were built from."
        )
    for name in _COPIES:
        if isinstance(own.get(name), list):
            return list(own[name])
    for name in _INNER:
        if own.get(name) is not None:
            return [own[name]]
    unwrapped = getattr(wrapper, "unwrapped", wrapper)
    return [] if unwrapped is wrapper else [unwrapped]


def _warn(message: str) -> None:
    warnings.warn(message, SpecShareWarning, stacklevel=2)


def spec_within(thing: Any, applied: Collection[str] = ()) -> GameSpec | None:
    """The spec of the environment, task or run inside any wrappers, or None if there is none.

    `applied` names wrappers whose work the caller does itself.
    """
    if isinstance(thing, HasSpec):
        return thing.__game_spec__()
    specs = [spec_within(inner, applied) for inner in _inside(thing)]
    if not specs or specs[0] is None:
        return None

    spec = specs[0]
    name = type(thing).__name__
    if any(_task_of(other) != _task_of(spec) for other in specs[1:]):
        _warn(f"The copies of this {name} differ, and only the first is used. Pass one of them.")
    if name == "TimeLimit":
        limit = thing._max_episode_steps
        return replace(spec, max_cycles=min(limit, spec.max_cycles or limit))
    if name not in _TRANSPARENT and name not in applied:
        _warn(
            f"The wrapper {name} is dropped: this call works on the environment inside it. If it "
            "changes observations or actions, do the same in your policy. Pass env.unwrapped to "
            "avoid this warning."
        )
    return spec


def _task_of(spec: GameSpec | None) -> dict[str, Any]:
    """What the copies of a batch must share. Each has opponents of its own, so names stand in."""
    task = dict(getattr(spec, "__dict__", {}), hook=None, truth=None)
    if not isinstance(task.get("opponents"), str):
        task["opponents"] = None
    return task


def _spaces(env: Any) -> list[Any]:
    """The observation and action spaces of one copy, or of all agents."""
    spaces = []
    for name in ("observation_space", "action_space"):
        space = getattr(env, f"single_{name}", None) or getattr(env, name, None)
        agents = getattr(env, "possible_agents", None)
        spaces.append(list(map(space, agents)) if agents and callable(space) else space)
    return spaces


def refuse_other_spaces(env: Any) -> None:
    """Raise an error if a wrapper changes the spaces, since agents would get the wrong inputs."""
    if isinstance(env, HasSpec):
        return
    for inner in _inside(env)[:1]:
        name = type(env).__name__
        outer_spaces = _spaces(env)
        is_comparable = not any(map(callable, outer_spaces))  # In JAX they are methods.
        if name not in _TRANSPARENT and is_comparable and outer_spaces != _spaces(inner):
            raise SpecShareError(
                f"The wrapper {name} changes the observations or the actions, and agents are "
                "scored without wrappers. Do the wrapper's work inside your policy, and pass "
                "env.unwrapped. The keywords observation, window, clock and last_action need "
                "no wrapper. An agent cannot observe its reward, which is only a training signal."
            )
        refuse_other_spaces(inner)
