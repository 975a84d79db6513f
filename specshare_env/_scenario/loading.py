"""From a preset's name, a path or a dict to a `Scenario`."""

from collections.abc import Mapping
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from specshare_env._basics.errors import ScenarioError, suggestion
from specshare_env._files.documents import read_document
from specshare_env._files.tables import is_table
from specshare_env._scenario.keys import normalise_keys
from specshare_env._scenario.model import Scenario
from specshare_env._scenario.presets import PRESET_KEYS, PRESETS

ScenarioLike: TypeAlias = Scenario | str | PathLike[str] | Mapping[str, Any]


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


def load_scenario(scenario: ScenarioLike) -> Scenario:
    """Read and check a scenario.

    Args:
        scenario: a preset's name, a TOML, YAML or JSON file, a bare gain table, or a dict of keys.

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
        raise ScenarioError(
            f"A scenario is a preset's name, a path, a dict or a Scenario, not {scenario!r:.60}."
        )
    if scenario in PRESETS:
        return _preset(str(scenario))
    path = Path(scenario)
    if not path.suffix:
        raise ScenarioError(
            f"{str(scenario)!r} is neither a preset nor a .toml, .yaml or .json file. "
            + suggestion(scenario, PRESETS)
        )
    return _from_file(path)
