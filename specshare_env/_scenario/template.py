"""A scenario as a commented file to start from."""

import json
from typing import Any

from specshare_env._basics.errors import check_choice
from specshare_env._scenario.model import Scenario

FORMATS = ("toml", "yaml", "json")


def _literal(value: Any, assign: str) -> str:
    if isinstance(value, dict):
        entries = (f"{key}{assign}{_literal(item, assign)}" for key, item in value.items())
        return "{ " + ", ".join(entries) + " }"
    return json.dumps(value, ensure_ascii=False)


def template(scenario: Scenario, file_format: str) -> str:
    """Every key with its meaning; those not in use are commented out. JSON has no comments."""
    check_choice("format", file_format, FORMATS)
    keys = scenario.to_dict()
    del keys["name"]  # A copy takes the name of its file.
    for key, value in keys.items():
        alike = isinstance(value, list) and all(item == value[0] for item in value)
        if alike and key not in ("gains", "target"):
            keys[key] = value[0]
    if file_format == "json":
        lines = [f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in keys.items()]
        return "{\n" + ",\n".join(lines) + "\n}\n"
    examples = {
        "power_levels": [0, 2.5, 5, 7.5],
        "num_levels": 5,
        "max_power": 10,
        "margin": 0.5,
        "circuit_power": 1,
        "target": [1 / scenario.num_users] * scenario.num_users,
        "assumed": {"server_gains": 1},
    }
    assign = " = " if file_format == "toml" else ": "
    lines = [
        "# A SpecShare scenario. Only `gains` is required. Users are numbered from 0.",
        "# For decibels, write gains_db, server_gains_db, noise_db, max_power_db or it_limit_db.",
    ]
    for key, field in Scenario.model_fields.items():
        if key in keys or key in examples:
            setting = key + assign + _literal(keys.get(key, examples.get(key)), assign)
            lines += ["", f"# {field.description}", setting if key in keys else f"# {setting}"]
    return "\n".join(lines) + "\n"
