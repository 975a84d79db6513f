"""A scenario's keys as people write them: any case, decibels, and tables in other files."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from specshare_env._basics.errors import ScenarioError, suggestion
from specshare_env._basics.limits import MAX_LEVELS, MAX_USERS
from specshare_env._files.numbers import to_number
from specshare_env._files.tables import read_gains
from specshare_env._scenario.fields import DECIBEL_KEYS, is_list

PER_USER_DEFAULTS = {
    "server_gains": 1.0,
    "noise": 1.0,
    "max_power": 10.0,
    "min_share": 0.1,
    "circuit_power": 1.0,
    "weights": 1.0,
}
LIST_KEYS = (*PER_USER_DEFAULTS, "power_levels", "target")


def plain_key(key: object) -> str:
    """`IT Limit` and `it-limit` as `it_limit`."""
    return re.sub(r"[\s-]+", "_", str(key).strip().lower())


def _from_decibels(value: Any, place: str) -> Any:
    if is_list(value):
        return [_from_decibels(item, f"{place}[{index}]") for index, item in enumerate(value)]
    try:
        decibels = to_number(value)
    except ValueError as error:
        raise ScenarioError(f"{place}: {error}.") from None
    if not decibels <= 600:
        raise ScenarioError(f"{place}: {decibels:g} dB is no usable value. Give at most 600 dB.")
    return 10 ** (decibels / 10)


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
    if not re.search(r"db[a-z]?(?![a-z])|decibel|loss|atten", key):
        return suggestion(key, accepted)
    in_decibels = [name for name in accepted if name.endswith("_db")]
    stem = re.sub(r"[\W_]*(in_)?(db[a-z]?|decibels?)\W*$", "", key)
    if f"{stem}_db" in in_decibels:
        return f"Did you mean '{stem}_db'? Give every power in decibels over the same unit."
    return (
        f"The keys in decibels are {', '.join(in_decibels)}. For any other, convert the numbers "
        "as 10 ** (x / 10). A loss is a gain with its sign turned."
    )


def normalise_keys(
    keys: Mapping[Any, Any], known: Collection[str], folder: Path, nested: bool = False
) -> dict[str, Any]:
    """The same scenario under its plain keys, in linear units, with its gain table read."""
    accepted = [*known, *(f"{key}_db" for key in DECIBEL_KEYS)]
    result: dict[str, Any] = {}
    written: dict[str, object] = {}
    for original, value in keys.items():
        key = plain_key(original)
        if key not in accepted:
            raise ScenarioError(f"Unknown key {original!r}. {_hint(key, accepted)}")
        name = key.removesuffix("_db")
        if name in written:
            raise ScenarioError(
                f"The keys {written[name]!r} and {original!r} both set {name}. Keep one of them."
            )
        written[name] = original
        if name == "gains" and isinstance(value, str | Path):
            value = read_gains(folder / str(value).strip().replace("\\", "/"), key != name)
        elif name in LIST_KEYS and isinstance(value, str) and "," in value:
            raise ScenarioError(
                f"{key}: {value!r:.60} is ambiguous. Write a list in brackets, such as [1, 2], or "
                "one number with a decimal point."
            )
        elif name == "assumed" and value is not None:
            if nested or not isinstance(value, Mapping):
                raise ScenarioError("assumed must be one table of keys, such as server_gains = 1.")
            try:
                value = normalise_keys(value, known, folder, nested=True)
            except ScenarioError as error:
                raise ScenarioError(f"assumed: {error}") from None
        value = _as_lists(value, key)
        result[name] = _from_decibels(value, key) if key != name else value
    return result
