"""Convert to and from decibels, and format powers in the scenario's unit."""

from typing import Any

import numpy as np


def from_decibels(decibels: Any) -> Any:
    return 10 ** (decibels / 10)


def to_decibels(linear: Any) -> Any:
    """Convert a linear value to decibels. Zero becomes minus infinity."""
    with np.errstate(divide="ignore"):
        return 10 * np.log10(linear)


def in_unit(power: Any, unit: str | None) -> Any:
    return to_decibels(power) if unit else power


def power_text(power: Any, unit: str | None, digits: int = 4) -> str:
    """Format one or more powers. `unit` is "dBm", "dB", or None for linear values."""
    if not unit:
        return ", ".join(f"{one:.{digits}g}" for one in np.ravel(power))
    words = (f"{round(one, 2) + 0.0:g} {unit}" for one in to_decibels(np.ravel(power)))
    return ", ".join("off" if word.startswith("-inf") else word for word in words)
