"""Detect the time limit that Gymnasium wraps around an environment.

This is the only module that inspects the call stack. Two released behaviours need the limit:

- `gymnasium.make(id, max_episode_steps=300)` gives 300 time slots, although the default is 200.
- An episode that a `TimeLimit` truncates still has its `score` in the last step's info.

Gymnasium passes the limit to neither the constructor nor `reset`, and offers no hook for it. If a
later version of Gymnasium makes its calls differently, no limit is found and nothing else changes.
"""

import inspect
import os
import warnings
from collections.abc import Callable, Iterator
from dataclasses import fields
from enum import Enum
from functools import partial
from itertools import islice
from types import FrameType
from typing import Any

import gymnasium
from gymnasium.envs.registration import EnvSpec
from gymnasium.wrappers import TimeLimit

from specshare_env._basics.errors import SpecShareWarning
from specshare_env._scenario.model import Scenario

_ABSENT = object()  # For a missing length, since a length of None means no end.
_TIME_LIMIT_FIELDS = {"_elapsed_steps", "_max_episode_steps"}


def _callers() -> Iterator[FrameType]:
    """The frame of the function that asks, and then those of its callers."""
    frame = inspect.currentframe()
    while frame and (frame := frame.f_back):
        yield frame


def outer_time_limits(env: gymnasium.Env[Any, Any]) -> list[Any]:
    """Return the `TimeLimit` wrappers around `env`. Call this from within `env.reset`."""
    reset = TimeLimit.reset.__code__
    # An `Autoreset` beneath the limit resets within a step.
    step = TimeLimit.step.__code__

    frames = [frame for frame in _callers() if frame.f_code is reset or frame.f_code is step]
    wrappers = [frame.f_locals["self"] for frame in frames]

    readable = [one for one in wrappers if _TIME_LIMIT_FIELDS.issubset(vars(one))]
    return [wrapper for wrapper in readable if wrapper.unwrapped is env]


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
    callers = list(islice(_callers(), 3))
    makers = [frame for frame in callers if frame.f_code is gymnasium.make.__code__]
    if not makers:
        return keywords

    arguments = makers[0].f_locals
    spec = arguments["env_spec"]
    steps = arguments["max_episode_steps"]
    max_cycles = arguments["kwargs"].get("max_cycles", _ABSENT)

    if max_cycles is not _ABSENT:
        if not steps:
            _warn_if_spec_ends_sooner(spec, max_cycles)
            return keywords
        is_from_spec = max_cycles == vars(spec).get("_length", _ABSENT)
        if not is_from_spec:
            return keywords

    steps = steps or spec.max_episode_steps
    if not steps:
        return keywords
    length = steps if steps > 0 else None
    return keywords | {"max_cycles": length}


def _warn_if_spec_ends_sooner(spec: EnvSpec, max_cycles: int | None) -> None:
    """A plain spec keeps its own time limit, whatever `max_cycles` is asked for."""
    if isinstance(spec, _Spec):
        return
    limit = spec.max_episode_steps
    if limit and (not max_cycles or limit < max_cycles):
        message = f"This spec ends episodes at {limit} slots. Give max_episode_steps as well."
        # The level of whoever called `gymnasium.make`.
        warnings.warn(message, SpecShareWarning, stacklevel=5)


def _make(kind: Any, /, **keywords: Any) -> Any:
    return kind(**_with_asked_length(keywords))


def entry_point(kind: Any) -> Callable[..., Any]:
    """Return an entry point for `gymnasium.make`, in which `max_episode_steps` sets the length."""
    make = partial(_make, kind)
    vars(make)["metadata"] = kind.metadata
    return make


class _Spec(EnvSpec):
    """A spec that hides the episode length from `make` and `make_vec`, and shows it to others.

    Those two functions would keep the length as a time limit, even if their arguments ask for a
    longer episode.
    """

    def __getattribute__(self, name: str) -> Any:
        value = super().__getattribute__(name)
        if name == "max_episode_steps" and value == vars(self).get("_length"):
            makers = gymnasium.make.__code__, gymnasium.make_vec.__code__
            *_, caller = islice(_callers(), 2)
            if caller.f_code in makers:
                return None
        return value


def _as_data(value: Any) -> Any:
    if isinstance(value, Scenario):
        return value.to_dict()
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value


class Specified:
    """Keeps Gymnasium's spec as JSON data, and with the episode's length in it."""

    max_cycles: int | None
    _spec: Any = None

    @property
    def spec(self) -> Any:
        return self._spec

    @spec.setter
    def spec(self, spec: Any) -> None:
        if spec is None:
            self._spec = None
            return

        keywords = {key: _as_data(value) for key, value in spec.kwargs.items()}
        keywords.pop("max_episode_steps", None)
        keywords["max_cycles"] = self.max_cycles

        names = [part.name for part in fields(spec) if part.init]
        parts = {name: getattr(spec, name) for name in names}
        parts["kwargs"] = keywords
        parts["max_episode_steps"] = self.max_cycles

        self._spec = _Spec(**parts)
        vars(self._spec)["_length"] = self.max_cycles
