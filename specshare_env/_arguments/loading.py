"""From a preset's name, a task's id, a path, a dict or an environment to a `Scenario`."""

from collections.abc import Mapping
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from gymnasium import Env
from gymnasium.vector import VectorEnv

from specshare_env._basics.errors import ScenarioError, suggestion
from specshare_env._files.documents import read_document
from specshare_env._files.tables import is_table
from specshare_env._scenario.keys import normalise_keys
from specshare_env._scenario.ladder import ladder_task, task_named
from specshare_env._scenario.model import Scenario
from specshare_env._scenario.presets import PRESET_KEYS, PRESETS

_Environment: TypeAlias = Env[Any, Any] | VectorEnv[Any, Any, Any]
ScenarioLike: TypeAlias = Scenario | str | PathLike[str] | Mapping[str, Any] | _Environment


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


def holder_of(thing: Any) -> Any:
    """What has a `scenario` within any wrappers: an environment, a task or a run. Else None."""
    thing = getattr(thing, "unwrapped", thing)
    if isinstance(getattr(thing, "scenario", None), Scenario):
        return thing
    copies = getattr(thing, "envs", None)  # Of a batch that is a list of environments.
    inner = copies[0] if isinstance(copies, list) and copies else getattr(thing, "env", None)
    return None if inner is None else holder_of(inner)


def load_scenario(scenario: ScenarioLike) -> Scenario:
    """Read and check a scenario.

    Args:
        scenario: a preset's name, a TOML, YAML or JSON file, a bare gain table, a dict of keys,
            a task's id, or one of our environments. The last two also bring their user and
            opponents to any function that takes those.

    Returns:
        The `Scenario`. Anything wrong raises `ScenarioError`, with the cause and the mend.

    >>> load_scenario("impatient").discount
    0.5
    """
    if isinstance(scenario, Scenario):
        return scenario
    if isinstance(scenario, Mapping):
        return from_keys(scenario, Path())
    if not isinstance(scenario, str | PathLike):
        holder = holder_of(scenario)
        if holder is not None:
            return load_scenario(holder.scenario)
        raise ScenarioError(
            "A scenario is a preset's name, a path, a dict, a Scenario, a task's id or one of our "
            f"environments, not {scenario!r:.60}."
        )
    task = task_named(scenario)
    if task:
        return ladder_task(task).scenario
    if scenario in PRESETS:
        return _preset(str(scenario))
    path = Path(scenario)
    if not path.suffix:
        raise ScenarioError(
            f"{str(scenario)!r} is neither a preset nor a .toml, .yaml or .json file. "
            + suggestion(scenario, PRESETS)
        )
    return _from_file(path)
