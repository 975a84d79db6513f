"""What other libraries do to an environment without telling it.

They offer no hook for any of this, so it is read off the call stack. If a later version of one
calls in another way, nothing is found, and nothing else changes.
"""

import inspect
import os
import warnings
from collections.abc import Callable, Iterator
from dataclasses import fields
from enum import Enum
from functools import partial
from types import FrameType
from typing import Any

import gymnasium
from gymnasium.envs.registration import EnvSpec
from gymnasium.wrappers import TimeLimit

from specshare_env._basics.errors import SpecShareWarning
from specshare_env._scenario.model import Scenario


def _callers(most: int) -> Iterator[FrameType]:
    frame = inspect.currentframe()
    for _ in range(most + 1):
        if frame and (frame := frame.f_back):
            yield frame


def warn_if_called_from(module: str, depth: int, message: str) -> None:
    frames = list(_callers(depth))
    if any(str(frame.f_globals.get("__name__")).startswith(module) for frame in frames):
        warnings.warn(message, SpecShareWarning, stacklevel=3)


def outer_time_limits(env: gymnasium.Env[Any, Any]) -> list[Any]:
    """The `TimeLimit` wrappers around `env`. Ask during its `reset`, which passes through them."""
    reset = TimeLimit.reset.__code__
    step = TimeLimit.step.__code__  # An `Autoreset` beneath the limit resets within a step.
    wrappers = []
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if frame.f_code is reset or frame.f_code is step:
            wrappers.append(frame.f_locals["self"])
    known = [one for one in wrappers if {"_elapsed_steps", "_max_episode_steps"} <= set(vars(one))]
    return [wrapper for wrapper in known if wrapper.unwrapped is env]


def truncates_this_step(time_limits: list[Any]) -> bool:
    """Whether one of them will end the episode when the step under way returns."""
    for limit in time_limits:  # noqa: SIM110 (`any` takes three times as long, in every step.)
        if limit._elapsed_steps + 1 >= limit._max_episode_steps:
            return True
    return False


def _with_asked_length(keywords: dict[str, Any]) -> dict[str, Any]:
    """The keywords, with the `max_cycles` that was asked of the `gymnasium.make` under way.

    An argument of that call goes before its spec. A `max_episode_steps` of -1 means no end.
    """
    frames = [frame for frame in list(_callers(2)) if frame.f_code is gymnasium.make.__code__]
    if not frames:
        return keywords
    given = frames[0].f_locals
    spec, steps = given["env_spec"], given["max_episode_steps"]
    own = given["kwargs"].get("max_cycles", ...)
    if own is not ... and (own != vars(spec).get("_length", ...) or not steps):
        limit = None if steps or isinstance(spec, _Spec) else spec.max_episode_steps
        if limit and limit < (own or limit + 1):
            message = f"This spec ends episodes at {limit} slots. Give max_episode_steps as well."
            warnings.warn(message, SpecShareWarning, stacklevel=4)
        return keywords
    steps = steps or spec.max_episode_steps
    return keywords | {"max_cycles": steps if steps > 0 else None} if steps else keywords


def _make(kind: Any, /, **keywords: Any) -> Any:
    return kind(**_with_asked_length(keywords))


def entry_point(kind: Any) -> Callable[..., Any]:
    """What `gymnasium.make` calls. Its `max_episode_steps` takes the place of the default end."""
    vars(make := partial(_make, kind))["metadata"] = kind.metadata
    return make


class _Spec(EnvSpec):
    """Shows the episode's length to all but `make` and `make_vec`. They would hold on to it as a
    time limit of their own, even where their arguments ask for a longer episode."""

    def __getattribute__(self, name: str) -> Any:
        value = super().__getattribute__(name)
        if name == "max_episode_steps" and value == vars(self).get("_length"):
            makers = gymnasium.make.__code__, gymnasium.make_vec.__code__
            return None if list(_callers(1))[-1].f_code in makers else value
        return value


def _as_data(value: Any) -> Any:
    if isinstance(value, Scenario):
        return value.to_dict()
    if isinstance(value, Enum):
        return value.value
    return os.fspath(value) if isinstance(value, os.PathLike) else value


class Specified:
    """Keeps Gymnasium's spec as JSON data, and with the episode's length in it."""

    max_cycles: int | None
    _spec: Any = None

    @property
    def spec(self) -> Any:
        return self._spec

    @spec.setter
    def spec(self, spec: Any) -> None:
        if spec is not None:
            keywords = {key: _as_data(value) for key, value in spec.kwargs.items()}
            keywords.pop("max_episode_steps", None)
            parts = {part.name: getattr(spec, part.name) for part in fields(spec) if part.init}
            parts["kwargs"] = keywords | {"max_cycles": self.max_cycles}
            parts["max_episode_steps"] = self.max_cycles
            spec = _Spec(**parts)
            vars(spec)["_length"] = self.max_cycles
        self._spec = spec
