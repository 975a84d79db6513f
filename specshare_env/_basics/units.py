"""Decibels, and powers in the unit that the user wrote."""

from typing import Any

import numpy as np


def from_decibels(decibels: Any) -> Any:
    return 10 ** (decibels / 10)


def to_decibels(linear: Any) -> Any:
    """Minus infinity for 0."""
    with np.errstate(divide="ignore"):
        return 10 * np.log10(linear)


def in_unit(power: Any, unit: str | None) -> Any:
    return to_decibels(power) if unit else power


def power_text(power: Any, unit: str | None, digits: int = 4) -> str:
    """One power or several. `unit` is "dBm", "dB", or None for a linear one."""
    if not unit:
        return ", ".join(f"{one:.{digits}g}" for one in np.ravel(power))
    words = (f"{round(one, 2) + 0.0:g} {unit}" for one in to_decibels(np.ravel(power)))
    return ", ".join("off" if word.startswith("-inf") else word for word in words)
