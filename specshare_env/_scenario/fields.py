"""The types of a scenario's fields, and pydantic's complaints put into our words."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, ValidationError

from specshare_env._basics.limits import LARGEST, SMALLEST
from specshare_env._files.numbers import to_number


def _finite(value: object) -> float:
    number = to_number(value)
    if not math.isfinite(number):
        raise ValueError(f"{number} is not a finite number. Put a finite one in its place")
    return number


def _in_range(number: float) -> float:
    if number and not SMALLEST <= number <= LARGEST:
        raise ValueError(
            f"{number:g} lies outside {SMALLEST:g} to {LARGEST:g}. Choose another unit, or write 0"
        )
    return number + 0.0  # Turns -0.0 into 0.0.


Number = Annotated[float, BeforeValidator(_finite)]
Magnitude = Annotated[Number, Field(ge=0), AfterValidator(_in_range)]
Positive = Annotated[Number, Field(gt=0), AfterValidator(_in_range)]
Share = Annotated[Number, Field(ge=0, le=1)]
Whole = Annotated[int, BeforeValidator(_finite)]

DECIBEL_KEYS = ("gains", "server_gains", "noise", "max_power", "power_levels", "it_limit")
_BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}


def is_list(value: object) -> bool:
    return isinstance(value, list | tuple | range) or (
        isinstance(value, np.ndarray) and value.ndim > 0
    )


def _describe(problem: Mapping[str, Any]) -> str:
    key, *indices = problem["loc"] or ("",)
    place = f"{key}{''.join(f'[{index}]' for index in indices if isinstance(index, int))}"
    context = problem.get("ctx", {})
    given = f"{problem['input']!s:.60}"
    if problem["type"] == "value_error":
        text = str(context["error"])
        text += "" if text.endswith((".", "?")) else "."
    elif bound := next((name for name in _BOUNDS if name in context), None):
        text = f"must be {_BOUNDS[bound]} {context[bound]:g}, not {given}."
        if key in DECIBEL_KEYS and given.lstrip().startswith("-"):
            text += f" If these are decibels, name the key {key}_db."
    elif problem["type"] == "tuple_type":
        text = f"must be a list, not {given}."
    else:
        text = f"{problem['msg'].replace('Input should', 'must')}, not {given}."
    return f"{place}: {text}" if place else text


def describe(error: ValidationError) -> str:
    """The first complaint about each key."""
    first = {problem["loc"][:1]: problem for problem in reversed(error.errors())}
    return " ".join(_describe(problem) for problem in reversed(first.values()))
