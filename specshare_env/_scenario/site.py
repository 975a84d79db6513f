"""Gains from positions: log-distance path loss, with log-normal shadowing.

A link's loss in dB grows by a fixed slope with each tenfold of distance. Obstacles add
to it or take from it. That shadowing is normal in dB, and is drawn once for each link.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import ScenarioError, suggestion
from specshare_env._basics.units import from_decibels
from specshare_env._files.numbers import to_number
from specshare_env._scenario.fields import is_list, plain_key

POSITION_KEYS = ("transmitters", "receivers", "servers")
_FARTHEST_METRES = 1e9
_RANGES = {
    "intercept_db": (0, 400),
    "slope_db": (0, 200),
    "min_distance": (1e-3, 1e7),
    "shadowing_db": (0, 50),
    "seed": (0, 2**32 - 1),
}


@dataclass(frozen=True)
class Propagation:
    """The path loss model: `intercept_db + slope_db * log10(km)`. The default is a macro cell."""

    intercept_db: float = 128.1
    slope_db: float = 37.6
    min_distance: float = 1.0
    shadowing_db: float = 0.0
    seed: int = 0


def _parameter(key: str, value: object) -> float:
    """Parse one parameter of the path loss model, and check its range."""
    try:
        number = to_number(value)
    except ValueError as error:
        raise ScenarioError(f"propagation.{key}: {error}.") from None

    low, high = _RANGES[key]
    is_seed = key == "seed"
    if not low <= number <= high or (is_seed and not number.is_integer()):
        kind = "whole number" if is_seed else "number"
        raise ScenarioError(
            f"propagation.{key} must be a {kind} from {low:g} to {high:,.0f}, not {number:g}."
        )
    return int(number) if is_seed else number


def propagation_of(table: object, base: Propagation | None) -> Propagation:
    """Return `base`, or the default model, with the keys of `table` applied."""
    if isinstance(table, Propagation):
        return table
    if not isinstance(table, Mapping):
        raise ScenarioError("propagation must be one table of keys, such as slope_db = 37.6.")

    chosen: dict[str, Any] = {}
    for written, value in table.items():
        key = plain_key(written)
        if key not in _RANGES:
            hint = suggestion(key, _RANGES)
            raise ScenarioError(f"propagation: unknown key {written!r}. {hint}")
        if key in chosen:
            raise ScenarioError(f"propagation: {key} appears twice. Keep one.")
        chosen[key] = _parameter(key, value)
    return replace(base or Propagation(), **chosen)


def _is_point(row: Any) -> bool:
    return is_list(row) and len(row) in (2, 3)


def _points(key: str, value: Any) -> Array:
    """Return one row per position. A single position may be given without the outer list."""
    is_nested = is_list(value) and all(map(is_list, value))
    rows = value if is_nested else [value]
    if not rows or not all(map(_is_point, rows)) or len(set(map(len, rows))) > 1:
        raise ScenarioError(
            f"{key} must list positions in metres, all as [x, y] or all as [x, y, z], such as "
            "[[0, 0], [60, 0]]."
        )
    try:
        points = np.array([[to_number(number) for number in row] for row in rows])
    except ValueError as error:
        raise ScenarioError(f"{key}: {error}.") from None
    if not (np.abs(points) <= _FARTHEST_METRES).all():
        raise ScenarioError(f"{key}: a position must be finite, and in metres.")
    return points


def distances(senders: Array, listeners: Array) -> Array:
    """Return the distances in metres, with shape (senders, listeners)."""
    return np.asarray(np.linalg.norm(senders[:, None] - listeners, axis=2))


def _check_site(positions: dict[str, Array], keys: Mapping[str, Any]) -> None:
    for listeners, gains in (("receivers", "gains"), ("servers", "server_gains")):
        has_just_one = (listeners in positions) != (gains in keys)
        if not has_just_one or "transmitters" not in positions:
            raise ScenarioError(
                "A site needs transmitters, and either the positions of its "
                f"{listeners} or its {gains}, but not both."
            )

    dimensions = {points.shape[1] for points in positions.values()}
    if len(dimensions) > 1:
        raise ScenarioError(
            "Some positions have a height and some do not. Use [x, y] for all, or [x, y, z] for "
            "all."
        )

    senders = positions["transmitters"]
    receivers = positions.get("receivers", senders)
    if len(receivers) != len(senders):
        raise ScenarioError(
            f"There are {len(senders)} transmitters and {len(receivers)} receivers. Give one of "
            "each per user, in the same order."
        )


def _gains(model: Propagation, senders: Array, listeners: Array, shadows: Array) -> Array:
    """Return gains of shape (senders, listeners). `shadows` holds standard normal draws."""
    metres = np.maximum(distances(senders, listeners), model.min_distance)
    loss = model.intercept_db + model.slope_db * np.log10(metres / 1000)
    return np.asarray(from_decibels(-loss - model.shadowing_db * shadows))


def with_gains(keys: dict[str, Any]) -> dict[str, Any]:
    """Add the gains that the positions give. Without positions, nothing changes."""
    given = [key for key in POSITION_KEYS if keys.get(key) is not None]
    if not given:
        if keys.get("propagation") is not None:
            raise ScenarioError("propagation has no effect without transmitters and receivers.")
        return keys
    positions = {key: _points(key, keys[key]) for key in given}
    _check_site(positions, keys)

    model = keys.get("propagation") or Propagation()
    senders = positions["transmitters"]
    num_users = len(senders)
    num_servers = len(positions.get("servers", ()))
    # NumPy never changes this generator's stream, so a stored site keeps its shadowing.
    rng = np.random.RandomState(model.seed)
    receiver_shadows = rng.normal(size=(num_users, num_users))
    server_shadows = rng.normal(size=(num_servers, num_users)).T

    found: dict[str, Any] = {key: points.tolist() for key, points in positions.items()}
    if "receivers" in positions:
        gains = _gains(model, senders, positions["receivers"], receiver_shadows)
        found["gains"] = gains.tolist()
    if "servers" in positions:
        gains = _gains(model, senders, positions["servers"], server_shadows)
        found["server_gains"] = gains.T.tolist()
    found["propagation"] = model
    return keys | found
