"""From a preset's name, a task's id, a path, a dict or an environment to a `Scenario`."""

import warnings
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from gymnasium import Env
from gymnasium.vector import VectorEnv

from specshare_env._basics.errors import ScenarioError, SpecShareWarning, suggestion
from specshare_env._files.documents import read_document
from specshare_env._files.tables import is_table
from specshare_env._loading.wrappers import spec_within
from specshare_env._scenario.keys import normalise_keys
from specshare_env._scenario.model import Scenario
from specshare_env._scenario.presets import PRESET_KEYS, PRESETS
from specshare_env._tasks.sharing import CHANNELS, channel_named, sharing_game, sharing_task_named
from specshare_env._tasks.single_agent import ladder_task, task_named
from specshare_env._tasks.specs import GameSpec, HasSpec

_Spec = TypeVar("_Spec", bound=GameSpec)
_Environment: TypeAlias = Env[Any, Any] | VectorEnv[Any, Any, Any]
ScenarioLike: TypeAlias = (
    Scenario | str | PathLike[str] | Mapping[str, Any] | _Environment | HasSpec | GameSpec
)


@cache
def _preset(name: str) -> Scenario:
    _description, keys = PRESET_KEYS[name]
    return Scenario(name=name, **keys)


def from_keys(keys: Mapping[str, Any], folder: Path, name: str = "custom") -> Scenario:
    """A scenario whose gain table, if it names one, is sought from `folder`."""
    plain = normalise_keys(keys, Scenario.model_fields, folder)
    plain.setdefault("name", name)
    return Scenario(**plain)


def _from_file(path: Path) -> Scenario:
    keys = {"gains": path.name} if is_table(path) else read_document(path)
    name = "".join(filter(str.isprintable, path.stem))[:200] or "custom"
    try:
        return from_keys(keys, path.parent, name)
    except ScenarioError as error:
        if str(error).startswith(str(path)):
            raise
        raise ScenarioError(f"{path}: {error}") from None


def _from_name(name: str | PathLike[str]) -> Scenario | GameSpec:
    if sharing := sharing_task_named(name):
        return sharing_game(load_scenario(sharing))
    if name in CHANNELS:
        return channel_named(str(name))

    task = task_named(name)
    if task:
        return ladder_task(task)
    if name in PRESETS:
        return _preset(str(name))

    path = Path(name)
    if not path.suffix:
        raise ScenarioError(
            f"{str(name)!r} is neither a preset, a task's id, nor a .toml, .yaml or .json file. "
            + suggestion(name, [*PRESETS, *CHANNELS])
        )
    return _from_file(path)


def load_source(source: ScenarioLike, applied: Collection[str] = ()) -> Scenario | GameSpec:
    """All that an argument brings: a mere scenario, or with it who plays and what they see.

    `applied` is as in `spec_within`.
    """
    if isinstance(source, Scenario | GameSpec):
        return source
    if isinstance(source, Mapping):
        return from_keys(source, Path())
    if isinstance(source, str | PathLike):
        return _from_name(source)

    found = spec_within(source, applied) or getattr(source, "scenario", None)
    if not isinstance(found, Scenario | GameSpec):
        raise ScenarioError(
            "A scenario is a preset's name, a path, a dict, a Scenario, a task's id or one of our "
            f"environments, not {source!r:.60}."
        )
    return found


def on_mean_channel(spec: _Spec) -> _Spec:
    """For a call that cannot draw a channel for each episode."""
    if spec.rayleigh:
        warnings.warn(
            "This environment draws a new channel in each episode, and this call drops "
            "rayleigh=True: it works on the mean channel, which no episode plays. Give "
            "env.unwrapped.scenario if you mean that, or scenario.rayleigh(rng) for one draw.",
            SpecShareWarning,
            stacklevel=4,
        )
    return replace(spec, rayleigh=False)


def with_public_bits(spec: _Spec) -> _Spec:
    """For a call in which all users hear the same."""
    if spec.mishear:
        warnings.warn(
            f"This call drops the environment's mishear={spec.mishear:g}: all users hear the true "
            "bit in it. simulate, audit, design, probe and evaluate take mishear. Pass an "
            "environment without it if this is what you mean.",
            SpecShareWarning,
            stacklevel=4,
        )
    return replace(spec, mishear=0.0)


def load_scenario(scenario: ScenarioLike) -> Scenario:
    """Read and check a scenario.

    Args:
        scenario: a preset's name, a TOML, YAML or JSON file, a bare gain table, a dict of keys,
            a task's id, or one of our environments. The last two also bring their user and
            opponents to any function that takes those.

    Returns:
        The `Scenario`. Anything wrong raises `ScenarioError`, with the cause and the fix.

    >>> load_scenario("impatient").discount
    0.5
    """
    source = load_source(scenario)
    if isinstance(source, Scenario):
        return source
    return with_public_bits(on_mean_channel(source)).scenario
