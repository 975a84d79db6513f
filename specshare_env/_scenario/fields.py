"""The types of a scenario's fields, and readable messages for pydantic's validation errors."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, get_origin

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
from specshare_env._game.fading import LEAST_SHAPE, RAYLEIGH


def _finite(value: object) -> float:
    number = to_number(value)
    if not math.isfinite(number):
        raise ValueError(f"{number} is not a finite number. Replace it with a finite value")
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
NO_FADING = "none"  # TOML has no null.
GAIN_KEYS = ("gains", "server_gains")
_WORDS = {"none": None, "null": None, "true": True, "false": False}
_BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}


def _one_or_each(item: Any) -> WrapValidator:
    """Accept one value for a single server, or a tuple of values for several servers."""
    one = TypeAdapter(item)
    each = TypeAdapter(tuple[item, ...])
    item_is_row = get_origin(item) is tuple

    def validate(value: Any, _: object) -> Any:
        # Several numbers are a list, and several rows a list whose first entry is one.
        inner = value[0] if item_is_row and is_list(value) and len(value) else value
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
    """Normalise a key: `IT Limit` and `it-limit` both become `it_limit`."""
    return re.sub(r"[\s-]+", "_", str(key).strip().lower())


def _fading(value: object) -> float | str | None:
    word = plain_key(clean(value)) if isinstance(value, str) else None
    if value is None or word in (NO_FADING, "null"):
        return None
    if word == RAYLEIGH:
        return RAYLEIGH
    try:
        shape = to_number(value)
    except ValueError:
        shape = math.nan
    if not LEAST_SHAPE <= shape <= LARGEST:
        raise ValueError(
            f'must be "{RAYLEIGH}", "{NO_FADING}", or a Nakagami shape m of at least '
            f"{LEAST_SHAPE} (1 is Rayleigh fading, and larger values are milder), not "
            f"{value!r:.60}"
        )
    return shape


Fading = Annotated[float | Literal["rayleigh"] | None, BeforeValidator(_fading)]


def read_word(text: str) -> Any:
    """Parse text as an int, a float, None or a bool, or else return it as a string."""
    word = clean(text)
    digits = word.replace("_", "")
    if not is_number(digits):
        return _WORDS.get(word.lower(), word)
    return int(digits) if digits.lstrip("+-").isdecimal() else to_number(digits)


def is_list(value: object) -> bool:
    """Whether the value is a sequence or an array of any library. Strings do not count."""
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)


def _decibel_hint(key: str) -> str:
    """Return a hint for a negative value, which is probably in decibels."""
    if key in POWER_KEYS:
        return f" If the values are in decibels, use the key {key}_db or {key}_dbm."
    if key in GAIN_KEYS:
        return f" If the values are in decibels, use the key {key}_db."
    return ""


def _complaint(problem: Mapping[str, Any], key: str) -> str:
    context = problem.get("ctx", {})
    given = f"{problem['input']!s:.60}"
    if problem["type"] == "value_error":  # Raised by one of our own validators.
        text = str(context["error"])
        return text if text.endswith((".", "?")) else f"{text}."

    for bound, words in _BOUNDS.items():
        if bound in context:
            hint = _decibel_hint(key) if given.lstrip().startswith("-") else ""
            return f"must be {words} {context[bound]:g}, not {given}.{hint}"

    if problem["type"] == "tuple_type":
        return f"must be a list, not {given}."
    return f"{problem['msg'].replace('Input should', 'must')}, not {given}."


def _describe(problem: Mapping[str, Any]) -> str:
    """Return the location of a validation error, such as `gains[0][1]`, and its message."""
    key, *path = problem["loc"] or ("",)
    indices = "".join(f"[{index}]" for index in path if isinstance(index, int))
    place = f"{key}{indices}"
    text = _complaint(problem, key)
    return f"{place}: {text}" if place else text


def describe(error: ValidationError) -> str:
    """Join the first validation error of each key into one message."""
    first = {problem["loc"][:1]: problem for problem in reversed(error.errors())}
    return " ".join(_describe(problem) for problem in reversed(first.values()))
