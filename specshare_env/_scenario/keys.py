"""Normalise a scenario's keys: fix their case, convert decibels, and load tables from files."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from specshare_env._basics.errors import ScenarioError, suggestion
from specshare_env._basics.limits import MAX_LEVELS, MAX_USERS
from specshare_env._basics.units import from_decibels
from specshare_env._files.frames import is_frame
from specshare_env._files.headings import DECIBELS, LINEAR, LOSS
from specshare_env._files.numbers import clean, is_number, to_number
from specshare_env._scenario.fields import GAIN_KEYS, NO_FADING, POWER_KEYS, is_list, plain_key
from specshare_env._scenario.measured import Tables
from specshare_env._scenario.site import Propagation, propagation_of

# Other spellings of a key, and the form that their numbers are in.
SPELLINGS = {
    **{f"{key}_db": (key, DECIBELS) for key in (*GAIN_KEYS, *POWER_KEYS)},
    **{f"{key}_dbm": (key, DECIBELS) for key in POWER_KEYS},
    "path_loss_db": ("gains", LOSS),
    "server_path_loss_db": ("server_gains", LOSS),
}
PER_USER_DEFAULTS = {
    "server_gains": 1.0,
    "noise": 1.0,
    "max_power": 10.0,
    "min_share": 0.1,
    "circuit_power": 1.0,
    "weights": 1.0,
}
LIST_KEYS = (*PER_USER_DEFAULTS, "power_levels", "target")
_MOST_DECIBELS = 600


def _linear(value: Any, place: str, form: str) -> Any:
    """Convert numbers from `form` to linear units. `place` names them in error messages."""
    if form == LINEAR or value is None:
        return value
    if is_list(value):
        return [_linear(item, f"{place}[{index}]", form) for index, item in enumerate(value)]
    try:
        decibels = to_number(value)
    except ValueError as error:
        raise ScenarioError(f"{place}: {error}.") from None

    # The comparisons are negated so that they refuse NaN too.
    if form == LOSS:
        if not decibels >= 0:
            gain_key = place.partition("[")[0].replace("path_loss", "gains")
            raise ScenarioError(
                f"{place}: a loss is at least 0 dB, not {decibels:g}. If the values are gains, "
                f"use the key {gain_key}."
            )
        return from_decibels(-decibels)
    if not decibels <= _MOST_DECIBELS:
        raise ScenarioError(
            f"{place}: {decibels:g} dB is out of range. The maximum is {_MOST_DECIBELS} dB."
        )
    return from_decibels(decibels)


def _as_lists(value: Any, key: str, depth: int = 0) -> Any:
    """Convert arrays and data frames to nested lists, after checking their size."""
    if hasattr(value, "__array__") and not isinstance(value, str):
        value = np.asarray(value)
        if value.ndim == 0:
            return value.item()
    if not is_list(value):
        return value
    if depth == 2:
        raise ScenarioError(f"{key}: lists nest at most two deep, as in [[1, 2], [2, 1]].")
    if len(value) > max(MAX_USERS, MAX_LEVELS):
        raise ScenarioError(
            f"{key}: a list of {len(value)} entries is too long. The limits are {MAX_USERS} users "
            f"and {MAX_LEVELS} power levels per user."
        )
    return [_as_lists(item, key, depth + 1) for item in value]


def _hint(key: str, accepted: Collection[str]) -> str:
    """Suggest a key for an unknown one. A linear key is never suggested for a key in decibels."""
    if key == "mishear":
        return "It is a keyword of the environments and of functions such as audit, and not a key."
    if key in vars(Propagation()):
        return f"It belongs in the table propagation, as propagation = {{ {key} = ... }}."
    if not re.search(r"db[a-z]?(?![a-z])|decibel|loss|atten", key):
        return suggestion(key, accepted)

    in_decibels = [name for name in accepted if name.endswith(("_db", "_dbm"))]
    stem = re.sub(r"[\W_]*(in_)?(db[a-z]?|decibels?)\W*$", "", key)
    if re.search("loss|atten", key):
        stem = "server_path_loss" if "server" in key else "path_loss"
    elif stem.startswith("error"):
        return "Did you mean 'error_db'? It is the error's standard deviation, in decibels."

    endings = ("_dbm", "_db") if "dbm" in key else ("_db",)
    for ending in endings:
        name = stem + ending
        if name in in_decibels:
            return (
                f"Did you mean {name!r}? Use the same reference unit for every power in decibels."
            )
    return (
        f"The keys in decibels are {', '.join(in_decibels)}. For any other, convert the numbers "
        "as 10 ** (x / 10)."
    )


def _powers_ending_in(ending: str, written: Collection[str]) -> list[str]:
    spellings = {key + ending for key in POWER_KEYS}
    return [key for key in written if key in spellings]


def _unit_of(written: Collection[str], unit: str | None) -> str | None:
    """Return the unit for reports: the unit of the keys that the user wrote, or else `unit`."""
    absolute = _powers_ending_in("_dbm", written)
    relative = _powers_ending_in("_db", written)
    if relative and (absolute or unit == "dBm"):
        other = absolute[0] if absolute else "powers in dBm"
        raise ScenarioError(
            f"{relative[0]} is ambiguous together with {other}, because its reference unit is "
            f"unknown. If it is also in dBm, rename it to {relative[0]}m."
        )
    if absolute and unit == "dB":
        raise ScenarioError(
            f"{absolute[0]} is ambiguous together with powers in dB. Use one unit for all powers."
        )

    if absolute:
        return "dBm"
    return "dB" if "power_levels_db" in relative else unit


def _names_a_file(name: str, value: object) -> bool:
    """Whether the value is a path. A string under `server_gains` may also be a number."""
    if name not in GAIN_KEYS or not isinstance(value, str | Path):
        return False
    if name == "gains":
        return True
    text = str(value)
    has_suffix = re.search(r"\.[A-Za-z]{3}", text) is not None
    return has_suffix and not is_number(clean(text))


def _is_pairs(value: Any) -> bool:
    return is_list(value) and all(is_list(item) and len(item) == 2 for item in value)


def _read_value(key: str, value: Any, tables: Tables, around: Mapping[str, Any]) -> Any:
    """The value of one accepted key, as plain lists in linear units."""
    name, form = SPELLINGS.get(key, (key, LINEAR))
    has_comma = isinstance(value, str) and "," in value
    if _names_a_file(name, value) or (name in GAIN_KEYS and is_frame(value)):
        value = tables.read(key, value, form, for_servers=name != "gains")
    elif is_frame(value):
        tables.note_labels(name, value)
    elif has_comma and name in (*LIST_KEYS, "alarm_level"):
        raise ScenarioError(
            f"{key}: {value!r:.60} is ambiguous. Write a list in brackets, such as "
            "[1, 2], or one number with a decimal point."
        )
    elif name == "propagation" and value is not None:
        value = propagation_of(value, around.get(name))
    elif name == "assumed" and _is_pairs(value):
        value = dict(value)  # As the scenario's own attribute holds it.
    return _linear(_as_lists(value, key), key, form)


def normalise_keys(
    keys: Mapping[Any, Any],
    known: Collection[str],
    folder: Path,
    around: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Return the scenario under its standard keys, in linear units and with its tables loaded.

    `around` holds the keys of an existing scenario, when `keys` are changes to it.
    """
    accepted = [*known, *SPELLINGS]
    around = around or {}
    result: dict[str, Any] = {}
    written: dict[str, object] = {}
    tables = Tables(folder)
    for original, value in keys.items():
        key = plain_key(original)
        if key not in accepted:
            raise ScenarioError(f"Unknown key {original!r}. {_hint(key, accepted)}")
        name, _ = SPELLINGS.get(key, (key, LINEAR))
        if name in written:
            raise ScenarioError(
                f"The keys {written[name]!r} and {original!r} both set {name}. Keep one of them."
            )
        written[name] = original
        result[name] = _read_value(key, value, tables, around)
    tables.check_orders(written)

    has_servers = "server_gains" in result or "servers" in result
    if tables.listed and not has_servers:
        numbers, form = tables.listed
        result["server_gains"] = _linear(numbers, str(written["gains"]), form)

    stated_unit = result.get("power_unit", around.get("power_unit"))
    if unit := _unit_of([plain_key(key) for key in keys], stated_unit):
        result["power_unit"] = unit

    if result.get("assumed") is not None:
        true_keys = {**around, **result}
        result["assumed"] = _assumed(result["assumed"], known, folder, true_keys)
    return result


def _assumed(
    table: object, known: Collection[str], folder: Path, around: Mapping[str, Any]
) -> dict[str, Any]:
    """Normalise the `assumed` table, which uses the same keys as a scenario."""
    if not isinstance(table, Mapping) or _nests_assumed(table):
        raise ScenarioError("assumed must be one table of keys, such as server_gains = 1.")
    try:
        believed = normalise_keys(table, known, folder, around)
    except ScenarioError as error:
        raise ScenarioError(f"assumed: {error}") from None
    believed.pop("power_unit", None)
    believed.pop("assumed", None)
    if "fading" in believed and believed["fading"] is None:
        believed["fading"] = NO_FADING  # So that every file format can hold it.
    return believed


def _nests_assumed(table: Mapping[Any, Any]) -> bool:
    return any(plain_key(key) == "assumed" and value for key, value in table.items())
