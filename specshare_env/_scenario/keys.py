"""A scenario's keys as people write them: any case, decibels, and tables in other files."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from specshare_env._basics.errors import ScenarioError, suggestion
from specshare_env._basics.limits import MAX_LEVELS, MAX_USERS
from specshare_env._basics.units import from_decibels
from specshare_env._files.headings import DECIBELS, LINEAR, LOSS
from specshare_env._files.numbers import clean, is_number, to_number
from specshare_env._scenario.fields import GAIN_KEYS, POWER_KEYS, is_list, plain_key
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


def _linear(value: Any, place: str, form: str) -> Any:
    if form == LINEAR or value is None:
        return value
    if is_list(value):
        return [_linear(item, f"{place}[{index}]", form) for index, item in enumerate(value)]
    try:
        decibels = to_number(value)
    except ValueError as error:
        raise ScenarioError(f"{place}: {error}.") from None
    if form == LOSS and not decibels >= 0:
        raise ScenarioError(
            f"{place}: a loss is at least 0 dB, not {decibels:g}. If these are gains, name the key "
            f"{place.partition('[')[0].replace('path_loss', 'gains')}."
        )
    if not decibels <= 600 and form != LOSS:
        raise ScenarioError(f"{place}: {decibels:g} dB is no usable value. Give at most 600 dB.")
    return from_decibels(-decibels if form == LOSS else decibels)


def _as_lists(value: Any, key: str, depth: int = 0) -> Any:
    """Arrays and data frames as nested lists, after a look at their size."""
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
            f"{key}: a list of {len(value)} is too long. The limits are {MAX_USERS} users and "
            f"{MAX_LEVELS} levels a user."
        )
    return [_as_lists(item, key, depth + 1) for item in value]


def _hint(key: str, accepted: Collection[str]) -> str:
    """A key in decibels is never sent to a linear one, which would take its numbers as they are."""
    if key in vars(Propagation()):
        return f"It belongs in the table propagation, as propagation = {{ {key} = ... }}."
    if not re.search(r"db[a-z]?(?![a-z])|decibel|loss|atten", key):
        return suggestion(key, accepted)
    in_decibels = [name for name in accepted if name.endswith(("_db", "_dbm"))]
    stem = re.sub(r"[\W_]*(in_)?(db[a-z]?|decibels?)\W*$", "", key)
    if re.search("loss|atten", key):
        stem = "server_" * ("server" in key) + "path_loss"
    elif stem.startswith("error"):
        return "Did you mean 'error_db'? It is the error's standard deviation, in decibels."
    for name in (f"{stem}_dbm",) * ("dbm" in key) + (f"{stem}_db",):
        if name in in_decibels:
            return f"Did you mean {name!r}? Give every power in decibels over the same unit."
    return (
        f"The keys in decibels are {', '.join(in_decibels)}. For any other, convert the numbers "
        "as 10 ** (x / 10)."
    )


def _unit_of(written: Collection[str], unit: str | None) -> str | None:
    """The unit for reports: the one in which the user wrote powers, or else `unit`."""
    absolute, relative = (
        [key for key in written if key.removesuffix(end) in POWER_KEYS and key.endswith(end)]
        for end in ("_dbm", "_db")
    )
    if relative and (absolute or unit == "dBm"):
        raise ScenarioError(
            f"{relative[0]} is ambiguous beside {absolute[0] if absolute else 'powers in dBm'}: "
            f"decibels over what? If it is in dBm too, name it {relative[0]}m."
        )
    if absolute and unit == "dB":
        raise ScenarioError(f"{absolute[0]} is ambiguous beside powers in dB. Use one for all.")
    return "dBm" if absolute else "dB" if "power_levels_db" in relative else unit


def normalise_keys(
    keys: Mapping[Any, Any],
    known: Collection[str],
    folder: Path,
    around: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """The same scenario under its plain keys, in linear units, with its tables read.

    `around` is the scenario that these keys change.
    """
    accepted, around = [*known, *SPELLINGS], around or {}
    result: dict[str, Any] = {}
    written: dict[str, object] = {}
    tables = Tables(folder)
    for original, value in keys.items():
        key = plain_key(original)
        if key not in accepted:
            raise ScenarioError(f"Unknown key {original!r}. {_hint(key, accepted)}")
        name, form = SPELLINGS.get(key, (key, LINEAR))
        if name in written:
            raise ScenarioError(
                f"The keys {written[name]!r} and {original!r} both set {name}. Keep one of them."
            )
        written[name] = original
        if isinstance(value, str | Path) and (
            name == "gains" or (name in GAIN_KEYS and _is_path(value))
        ):
            value = tables.read(value, form, for_servers=name != "gains")
        elif name in (*LIST_KEYS, "alarm_level") and isinstance(value, str) and "," in value:
            raise ScenarioError(
                f"{key}: {value!r:.60} is ambiguous. Write a list in brackets, such as [1, 2], or "
                "one number with a decimal point."
            )
        elif name == "propagation" and value is not None:
            value = propagation_of(value, around.get(name))
        elif (
            name == "assumed" and is_list(value) and all(is_list(x) and len(x) == 2 for x in value)
        ):
            value = dict(value)  # As the scenario's own attribute holds it.
        result[name] = _linear(_as_lists(value, key), key, form)
    if tables.listed and not result.keys() & {"server_gains", "servers"}:
        result["server_gains"] = _linear(tables.listed[0], str(written["gains"]), tables.listed[1])
    unit = result.get("power_unit", around.get("power_unit"))
    if unit := _unit_of([plain_key(key) for key in keys], unit):
        result["power_unit"] = unit
    if result.get("assumed") is not None:
        result["assumed"] = _assumed(result["assumed"], known, folder, {**around, **result})
    return result


def _is_path(value: str | Path) -> bool:
    return re.search(r"\.[A-Za-z]{3}", str(value)) is not None and not is_number(clean(str(value)))


def _assumed(
    table: Any, known: Collection[str], folder: Path, around: Mapping[str, Any]
) -> dict[str, Any]:
    if not isinstance(table, Mapping) or any(plain_key(k) == "assumed" and table[k] for k in table):
        raise ScenarioError("assumed must be one table of keys, such as server_gains = 1.")
    try:
        believed = normalise_keys(table, known, folder, around)
    except ScenarioError as error:
        raise ScenarioError(f"assumed: {error}") from None
    return {key: value for key, value in believed.items() if key not in ("power_unit", "assumed")}
