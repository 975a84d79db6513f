"""Exception and warning classes, and shared checks of arguments and seeds."""

import difflib
from collections.abc import Collection
from numbers import Integral

import numpy as np


class SpecShareError(ValueError):
    """Invalid input or usage. The message gives the cause and the fix."""


class ScenarioError(SpecShareError):
    """A scenario cannot be read, or does not describe a valid game."""


class SpecShareWarning(UserWarning):
    """The computation continues, but its input or result may not be what you intended."""


class TooLargeError(SpecShareError):
    """An exact computation would exceed its size limit."""


def suggestion(word: object, known: Collection[str]) -> str:
    """Suggest the closest known word, or list all of them if none is close."""
    close = difflib.get_close_matches(str(word).lower(), known, n=1)
    return f"Did you mean {close[0]!r}?" if close else f"Choose from: {', '.join(known)}."


def check_choice(what: str, value: object, known: Collection[str]) -> None:
    if not isinstance(value, str) or value not in known:
        raise SpecShareError(f"Unknown {what} {value!r}. {suggestion(value, known)}")


def check_whole(what: str, value: object, low: int = 1, high: int | None = None) -> int:
    """Return `value` as an int, or raise an error unless it is an integer from `low` to `high`."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        number = int(value)
        if number >= low and (high is None or number <= high):
            return number
    span = f"of at least {low}" if high is None else f"from {low} to {high}"
    raise SpecShareError(f"{what} must be a whole number {span}, not {value!r}.")


def check_user(user: object, users: int) -> int:
    return check_whole("user (users are numbered from 0)", user, 0, users - 1)


def generator(seed: int | np.random.Generator) -> np.random.Generator:
    if isinstance(seed, np.random.Generator):
        return seed
    return np.random.default_rng(check_whole("seed", seed, 0))
