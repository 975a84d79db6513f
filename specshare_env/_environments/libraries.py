"""What other libraries do to an environment without telling it.

They offer no hook for any of this, so it is read off the call stack. If a later version of one
calls in another way, nothing is found, and nothing else changes.
"""

import inspect
import os
import warnings
from collections.abc import Iterator
from dataclasses import replace
from enum import Enum
from types import FrameType
from typing import Any

import gymnasium

from specshare_env._basics.errors import SpecShareWarning
from specshare_env._scenario.model import Scenario


def _callers(most: int) -> Iterator[FrameType]:
    frame = inspect.currentframe()
    for _ in range(most + 1):
        if frame and (frame := frame.f_back):
            yield frame


def warn_if_called_from(module: str, depth: int, message: str) -> None:
    if any(
        str(frame.f_globals.get("__name__")).startswith(module) for frame in _callers(depth + 1)
    ):
        warnings.warn(message, SpecShareWarning, stacklevel=3)


def steps_asked_of_make() -> int | None:
    """The `max_episode_steps` of the `gymnasium.make` that is building an environment."""
    for frame in _callers(2):
        if frame.f_code is gymnasium.make.__code__:
            given = frame.f_locals
            steps = given.get("max_episode_steps") or getattr(
                given.get("env_spec"), "max_episode_steps", None
            )
            return steps if steps and steps > 0 else None
    return None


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
            spec = replace(spec, kwargs=keywords, max_episode_steps=self.max_cycles)
        self._spec = spec
