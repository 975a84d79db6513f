"""Write a scenario as a commented TOML or YAML file, or as JSON."""

import json
from typing import Any

import numpy as np

from specshare_env._basics.errors import check_choice
from specshare_env._basics.units import from_decibels, to_decibels
from specshare_env._scenario.fields import GAIN_KEYS, POWER_KEYS
from specshare_env._scenario.model import Scenario
from specshare_env._scenario.site import POSITION_KEYS

FORMATS = ("toml", "yaml", "json")
_OPENING = (
    "# A SpecShare scenario. Only gains, or positions, are required. Users are numbered from 0.",
    "# For decibels, add _dbm to a power key (as in noise_dbm), and use gains_db or path_loss_db.",
)


def _literal(value: Any, assign: str) -> str:
    if isinstance(value, dict):
        entries = (f"{key}{assign}{_literal(item, assign)}" for key, item in value.items())
        return "{ " + ", ".join(entries) + " }"
    return json.dumps(value, ensure_ascii=False)


def _in_decibels(value: Any) -> Any:
    """Convert to decibels, dropping zero powers and rounding where that loses no precision."""
    if isinstance(value, list):
        return [_in_decibels(item) for item in value if item]
    exact = float(to_decibels(value))
    short = round(exact, 6)
    return short if from_decibels(short) == value else exact


def _in_own_unit(key: str, value: Any, unit: str | None) -> tuple[str, Any]:
    """Return the key as the file spells it, such as `noise_dbm`, and its value in that unit."""
    if unit and key in POWER_KEYS:
        return f"{key}_{unit.lower()}", _in_decibels(value)
    if unit and key in GAIN_KEYS and np.all(value):
        return f"{key}_db", _in_decibels(value)
    return key, value


def _one_for_all(key: str, value: Any) -> Any:
    """Collapse a list of equal entries to a single value, if the key allows that."""
    if not isinstance(value, list) or key in ("gains", "target", *POSITION_KEYS):
        return value
    if key == "server_gains" and np.ndim(value) == 2:
        return value
    first = value[0]
    return first if all(item == first for item in value) else value


def _entries(scenario: Scenario) -> dict[str, tuple[str, Any]]:
    """The keys in use, under their plain names."""
    keys = scenario.to_dict()
    del keys["name"]  # A copy takes the name of its file.
    unit = keys.pop("power_unit", None)  # The keys' endings will say it.
    return {key: _in_own_unit(key, _one_for_all(key, value), unit) for key, value in keys.items()}


def _examples(scenario: Scenario) -> dict[str, Any]:
    """Values to show for keys that are not in use."""
    examples = {
        "fading": "rayleigh",
        "power_levels": [0, 2.5, 5, 7.5],
        "num_levels": 5,
        "max_power": 10,
        "alarm_level": np.min(scenario.it_limit) / 2,
        "error_db": 1,
        "margin": 0.5,
        "circuit_power": 1,
        "target": [1 / scenario.num_users] * scenario.num_users,
        "assumed": {"server_gains": 1},
    }
    if scenario.power_unit:  # These are in normalised units, and would mislead.
        for key in (*POWER_KEYS, "assumed"):
            examples.pop(key, None)
    return examples


def template(scenario: Scenario, file_format: str) -> str:
    """Return the file's text, with a comment on each key and the unused keys commented out."""
    check_choice("format", file_format, FORMATS)
    entries = _entries(scenario)
    if file_format == "json":
        lines = [f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in entries.values()]
        return "{\n" + ",\n".join(lines) + "\n}\n"

    examples = _examples(scenario)
    assign = " = " if file_format == "toml" else ": "
    lines = list(_OPENING)
    for key, field in Scenario.model_fields.items():
        if key in entries:
            name, value = entries[key]
            setting = f"{name}{assign}{_literal(value, assign)}"
        elif key in examples:
            setting = f"# {key}{assign}{_literal(examples[key], assign)}"
        else:
            continue
        lines += ["", f"# {field.description}", setting]
    return "\n".join(lines) + "\n"
