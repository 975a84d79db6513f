"""The part of a scenario that the stage game depends on."""

from collections.abc import Callable
from typing import Any, Literal, Protocol


class Physics(Protocol):
    """The keys of a scenario that decide one slot, under the same names."""

    gains: tuple[tuple[float, ...], ...]
    server_gains: tuple[float, ...] | tuple[tuple[float, ...], ...]
    fading: float | Literal["rayleigh"] | None
    noise: tuple[float, ...]
    power_levels: tuple[tuple[float, ...], ...] | None
    num_levels: int
    max_power: tuple[float, ...]
    power_unit: Literal["dBm", "dB"] | None
    it_limit: float | tuple[float, ...]
    alarm_level: float | tuple[float, ...] | None
    error_variance: float
    error_db: float | None
    error_distribution: Any
    max_false_alarm: float
    payoff: str | Callable[..., Any]
    circuit_power: tuple[float, ...]

    @property
    def num_users(self) -> int: ...
