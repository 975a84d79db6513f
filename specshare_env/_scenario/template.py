"""A scenario as a commented file to start from."""

import json
from typing import Any

import numpy as np

from specshare_env._basics.errors import check_choice
from specshare_env._basics.units import from_decibels, to_decibels
from specshare_env._scenario.fields import GAIN_KEYS, POWER_KEYS
from specshare_env._scenario.model import Scenario
from specshare_env._scenario.site import POSITION_KEYS

FORMATS = ("toml", "yaml", "json")


def _literal(value: Any, assign: str) -> str:
    if isinstance(value, dict):
        entries = (f"{key}{assign}{_literal(item, assign)}" for key, item in value.items())
        return "{ " + ", ".join(entries) + " }"
    return json.dumps(value, ensure_ascii=False)


def _in_own_unit(key: str, value: Any, unit: str) -> tuple[str, Any]:
    """Powers in the unit that the user wrote, without silence, and gains in decibels."""

    def converted(value: Any) -> Any:
        if isinstance(value, list):
            return [converted(item) for item in value if item]
        short = round(float(to_decibels(value)), 6)
        return short if from_decibels(short) == value else float(to_decibels(value))

    if key in POWER_KEYS:
        return f"{key}_{unit.lower()}", converted(value)
    return (f"{key}_db", converted(value)) if key in GAIN_KEYS and np.all(value) else (key, value)


def template(scenario: Scenario, file_format: str) -> str:
    """Every key with its meaning; those not in use are commented out. JSON has no comments."""
    check_choice("format", file_format, FORMATS)
    keys = scenario.to_dict()
    del keys["name"]  # A copy takes the name of its file.
    for key, value in keys.items():
        alike = isinstance(value, list) and all(item == value[0] for item in value)
        is_table = key in ("gains", "target", *POSITION_KEYS)
        is_table |= key == "server_gains" and np.ndim(value) == 2
        if alike and not is_table:
            keys[key] = value[0]
    written = {key: (key, value) for key, value in keys.items()}
    if scenario.power_unit:
        del written["power_unit"]
        written = {key: _in_own_unit(*pair, scenario.power_unit) for key, pair in written.items()}
    if file_format == "json":
        lines = [f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in written.values()]
        return "{\n" + ",\n".join(lines) + "\n}\n"
    examples = {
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
    assign = " = " if file_format == "toml" else ": "
    lines = [
        "# A SpecShare scenario. Only the gains or the positions are required. Users count from 0.",
        "# For decibels, end a power's key in _dbm, and write gains_db or path_loss_db.",
    ]
    for key, field in Scenario.model_fields.items():
        if key in written:
            name, value = written[key]
            lines += ["", f"# {field.description}", name + assign + _literal(value, assign)]
        elif key in examples and not (scenario.power_unit and key in (*POWER_KEYS, "assumed")):
            example = _literal(examples[key], assign)
            lines += ["", f"# {field.description}", f"# {key}{assign}{example}"]
    return "\n".join(lines) + "\n"
