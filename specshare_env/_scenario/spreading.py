"""Expand per-user keys, which may be given as a single value, to one entry per user."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from specshare_env._basics.errors import ScenarioError
from specshare_env._files.numbers import clean, is_number
from specshare_env._scenario.fields import is_list, plain_key, read_word
from specshare_env._scenario.keys import LIST_KEYS, PER_USER_DEFAULTS
from specshare_env._scenario.site import Propagation

GRID_KEYS = ("num_levels", "max_power")


def nest(value: Any, kind: type) -> Any:
    """Convert nested lists to nested tuples (`kind=tuple`), or back to plain data (`kind=list`)."""
    if isinstance(value, Propagation) and kind is list:
        return asdict(value)
    if isinstance(value, dict):
        return {key: nest(item, kind) for key, item in value.items()}
    return kind(nest(item, kind) for item in value) if is_list(value) else value


def with_numbers(value: Any) -> Any:
    """Convert numeric strings to numbers. YAML numbers and quoted numbers arrive as strings."""
    if isinstance(value, Mapping):
        return {key: with_numbers(item) for key, item in value.items()}
    if isinstance(value, list):
        return [with_numbers(item) for item in value]
    if isinstance(value, str) and is_number(clean(value)) and "," not in value:
        return read_word(value)
    return value


def _refuse_idle_keys(keys: dict[str, Any]) -> None:
    """Raise an error for a key that would have no effect, since that is probably a mistake."""
    grid = keys.keys() & GRID_KEYS
    if grid and keys.get("power_levels") is not None:
        raise ScenarioError(
            f"{min(grid)} has no effect when power_levels is given. Keep one of them."
        )
    if "circuit_power" in keys and plain_key(keys.get("payoff")) != "energy_efficiency":
        raise ScenarioError('circuit_power has no effect unless payoff = "energy-efficiency".')

    scales = [key for key in ("error_variance", "error_db") if keys.get(key) is not None]
    if len(scales) > 1:
        raise ScenarioError(
            "error_db and error_variance both set the size of the error. Keep one of them."
        )
    if scales and hasattr(keys.get("error_distribution"), "mean"):
        raise ScenarioError(
            f"{scales[0]} scales a named error_distribution only. Give a name such as 'laplace', "
            f"or remove {scales[0]}, since a distribution object has its own scale."
        )


def _count_users(gains: Any) -> int:
    """Check that the gain matrix is square, and return its size."""
    if not gains or not is_list(gains):
        raise ScenarioError(
            "gains is required: an N x N matrix such as [[1, 2], [2, 1]], or a file path. "
            "Alternatively, give path_loss_db, or the positions of the transmitters, receivers "
            "and servers."
        )
    users = len(gains)
    for index, row in enumerate(gains):
        if not is_list(row) or len(row) != users:
            raise ScenarioError(
                f"gains must be square: it has {users} rows, so gains[{index}] must be a list of "
                f"{users} numbers, not {row!s:.60}."
            )
    return users


def _check_length(key: str, value: Any, users: int) -> None:
    """Check that a list, or each row of `server_gains`, has one entry per user."""
    if key == "server_gains" and any(map(is_list, value)):
        rows = value
        what = f"A row of {key}"
        advice = "Give one row per server, with one entry per user."
    else:
        rows = [value]
        what = key
        advice = "Give one entry per user."

    for row in rows:
        if not is_list(row) or len(row) != users:
            entries = len(row) if is_list(row) else 1
            raise ScenarioError(
                f"{what} has {entries} entries, but gains describes {users} users. {advice}"
            )


def spread(keys: dict[str, Any]) -> dict[str, Any]:
    """Expand every per-user key to one entry per user."""
    users = _count_users(keys.get("gains"))
    _refuse_idle_keys(keys)

    for key, default in PER_USER_DEFAULTS.items():
        value = keys.get(key, default)
        keys[key] = value if is_list(value) else [value] * users
    levels: Any = keys.get("power_levels")
    if is_list(levels) and not any(map(is_list, levels)):
        keys["power_levels"] = [levels] * users

    for key in LIST_KEYS:
        if is_list(keys.get(key)):
            _check_length(key, keys[key], users)

    # A scenario is immutable, so it holds this table as pairs.
    assumed = nest(with_numbers(keys.get("assumed") or {}), tuple)
    keys["assumed"] = tuple(assumed.items()) or None
    return keys
