"""Fields of a frozen dataclass that are computed when they are first read."""

import copy
from collections.abc import Callable
from functools import cached_property
from typing import Any, Generic, TypeVar

_T = TypeVar("_T")


class Deferred(Generic[_T]):
    """A value that `compute` returns on first use. Pickling or copying stores the value itself."""

    def __init__(self, compute: Callable[[], _T]) -> None:
        self._compute = compute

    @cached_property
    def value(self) -> _T:
        return self._compute()

    def __reduce__(self) -> tuple[Callable[[_T], _T], tuple[_T]]:
        return copy.copy, (self.value,)


class Lazy(Generic[_T]):
    """A dataclass field that defaults to None, and takes a value or a `Deferred` value.

    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class Result:
    ...     answer: Lazy[int] = Lazy()
    >>> Result(Deferred(lambda: 42)), Result()
    (Result(answer=42), Result(answer=None))
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: object, owner: type | None = None) -> _T | None:
        if instance is None:  # The dataclass asks for the default.
            return None
        stored: _T | Deferred[_T] | None = vars(instance).get(self._name)
        if isinstance(stored, Deferred):
            stored = vars(instance)[self._name] = stored.value
        return stored

    def __set__(self, instance: object, value: _T | Deferred[_T] | None) -> None:
        vars(instance)[self._name] = value


def unread(instance: object, name: str) -> Any:
    """The content of a `Lazy` field, to be passed to another one without computing it."""
    return vars(instance).get(name)
