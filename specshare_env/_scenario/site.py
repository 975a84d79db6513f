"""Gains from positions: log-distance path loss, with log-normal shadowing."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import ScenarioError, suggestion
from specshare_env._basics.units import from_decibels
from specshare_env._files.numbers import to_number
from specshare_env._scenario.fields import is_list, plain_key

POSITION_KEYS = ("transmitters", "receivers", "servers")
_RANGES = {
    "intercept_db": (0, 400),
    "slope_db": (0, 200),
    "min_distance": (1e-3, 1e7),
    "shadowing_db": (0, 50),
    "seed": (0, 2**32 - 1),
}


@dataclass(frozen=True)
class Propagation:
    """The loss in dB is `intercept_db + slope_db * log10(km)`; by default a macro cell's."""

    intercept_db: float = 128.1
    slope_db: float = 37.6
    min_distance: float = 1.0
    shadowing_db: float = 0.0
    seed: int = 0


def propagation_of(table: Any, base: Propagation | None) -> Propagation:
    """A table's keys over those of `base`."""
    if isinstance(table, Propagation):
        return table
    if not isinstance(table, Mapping):
        raise ScenarioError("propagation must be one table of keys, such as slope_db = 37.6.")
    chosen: dict[str, Any] = {}
    for written, value in table.items():
        if (key := plain_key(written)) not in _RANGES:
            raise ScenarioError(f"propagation: unknown key {written!r}. {suggestion(key, _RANGES)}")
        if key in chosen:
            raise ScenarioError(f"propagation: {key} appears twice. Keep one.")
        try:
            number = to_number(value)
        except ValueError as error:
            raise ScenarioError(f"propagation.{key}: {error}.") from None
        low, high = _RANGES[key]
        if not low <= number <= high or (key == "seed" and not number.is_integer()):
            whole = "whole " * (key == "seed")
            raise ScenarioError(
                f"propagation.{key} must be a {whole}number from {low:g} to {high:,.0f}, "
                f"not {number:g}."
            )
        chosen[key] = int(number) if key == "seed" else number
    return Propagation(**asdict(base or Propagation()) | chosen)


def _points(key: str, value: Any) -> Array:
    rows = value if is_list(value) and all(map(is_list, value)) else [value]
    if not rows or not all(is_list(row) and len(row) == len(rows[0]) in (2, 3) for row in rows):
        raise ScenarioError(
            f"{key} must list positions in metres, all as [x, y] or all as [x, y, z], such as "
            "[[0, 0], [60, 0]]."
        )
    try:
        points = np.array([[to_number(number) for number in row] for row in rows])
    except ValueError as error:
        raise ScenarioError(f"{key}: {error}.") from None
    if not (np.abs(points) <= 1e9).all():
        raise ScenarioError(f"{key}: a position must be finite, and in metres.")
    return points


def distances(senders: Array, listeners: Array) -> Array:
    return np.asarray(np.linalg.norm(senders[:, None] - listeners, axis=2))


def with_gains(keys: dict[str, Any]) -> dict[str, Any]:
    """Add the gains that the positions give. Without positions, nothing changes."""
    given = {key: _points(key, keys[key]) for key in POSITION_KEYS if keys.get(key) is not None}
    if not given:
        if keys.get("propagation") is not None:
            raise ScenarioError("propagation has no effect without transmitters and receivers.")
        return keys
    for key, gains in (("receivers", "gains"), ("servers", "server_gains")):
        if (key in given) == (gains in keys) or "transmitters" not in given:
            raise ScenarioError(
                f"A site needs transmitters, and either the positions of its {key} or its {gains}, "
                "but not both."
            )
    senders, model = given["transmitters"], keys.get("propagation") or Propagation()
    if len({points.shape[1] for points in given.values()}) > 1:
        raise ScenarioError("Some positions have a height and some have none. Give all one form.")
    if len(given.get("receivers", senders)) != len(senders):
        raise ScenarioError(
            f"There are {len(senders)} transmitters and {len(given['receivers'])} receivers. "
            "A user is one of each, in the same order."
        )
    # NumPy never changes this generator's stream, so a stored site keeps its shadowing.
    rng = np.random.RandomState(model.seed)
    shadows = {"receivers": rng.normal(size=(len(senders),) * 2)}
    shadows["servers"] = rng.normal(size=(len(given.get("servers", ())), len(senders))).T
    found: dict[str, Any] = {key: points.tolist() for key, points in given.items()}
    for key in given.keys() - {"transmitters"}:
        metres = np.maximum(distances(senders, given[key]), model.min_distance)
        loss = model.intercept_db + model.slope_db * np.log10(metres / 1000)
        gains = from_decibels(-loss - model.shadowing_db * shadows[key])
        name, table = ("gains", gains) if key == "receivers" else ("server_gains", gains.T)
        found[name] = table.tolist()
    return keys | found | {"propagation": model}
