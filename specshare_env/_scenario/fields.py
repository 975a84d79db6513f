"""The types of a scenario's fields, and pydantic's complaints put into our words."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, get_origin

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    TypeAdapter,
    ValidationError,
    WrapValidator,
)

from specshare_env._basics.limits import LARGEST, SMALLEST
from specshare_env._files.numbers import clean, is_number, to_number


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

POWER_KEYS = ("noise", "max_power", "power_levels", "it_limit", "alarm_level")
GAIN_KEYS = ("gains", "server_gains")
_BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}


def _one_or_each(item: Any) -> WrapValidator:
    """One value for a lone server, and a tuple for several. A complaint then names one place."""
    one, each = TypeAdapter(item), TypeAdapter(tuple[item, ...])
    depth = int(get_origin(item) is tuple)

    def validate(value: Any, _: Any) -> Any:
        inner = value[0] if depth and is_list(value) and len(value) else value
        if not is_list(inner):
            return one.validate_python(value)
        values = each.validate_python(value)
        return values[0] if len(values) == 1 else values

    return WrapValidator(validate)


Limits = Annotated[float | tuple[float, ...], _one_or_each(Positive)]
Rows = Annotated[
    tuple[float, ...] | tuple[tuple[float, ...], ...], _one_or_each(tuple[Magnitude, ...])
]


def plain_key(key: object) -> str:
    """`IT Limit` and `it-limit` as `it_limit`."""
    return re.sub(r"[\s-]+", "_", str(key).strip().lower())


def read_word(text: str) -> Any:
    """A whole number, a float, None, a truth value or a word, as the text spells it."""
    word = clean(text)
    if not is_number(digits := word.replace("_", "")):
        return {"none": None, "null": None, "true": True, "false": False}.get(word.lower(), word)
    return int(digits) if digits.lstrip("+-").isdecimal() else to_number(digits)


def is_list(value: object) -> bool:
    """Any sequence or array, such as a configuration library's, but no text."""
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)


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
        if key in (*GAIN_KEYS, *POWER_KEYS) and given.lstrip().startswith("-"):
            text += f" If these are decibels, name the key {key}_db"
            text += f" or {key}_dbm." if key in POWER_KEYS else "."
    elif problem["type"] == "tuple_type":
        text = f"must be a list, not {given}."
    else:
        text = f"{problem['msg'].replace('Input should', 'must')}, not {given}."
    return f"{place}: {text}" if place else text


def describe(error: ValidationError) -> str:
    """The first complaint about each key."""
    first = {problem["loc"][:1]: problem for problem in reversed(error.errors())}
    return " ".join(_describe(problem) for problem in reversed(first.values()))
