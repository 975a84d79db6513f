"""Finding attributes such as `reset` or `slots_used` on a user's function, through wrappers."""

import inspect
from collections.abc import Iterator
from functools import partial
from typing import Any

_MOST_LAYERS = 32  # So that a wrapper which wraps itself ends the search.


def layers(thing: Any) -> Iterator[Any]:
    """Yield the object, and whatever it wraps as a partial, a decorator or a bound method."""
    for _ in range(_MOST_LAYERS):
        yield thing
        if inspect.ismethod(thing):
            yield thing.__func__
            thing = getattr(thing, "__self__", None)
        elif isinstance(thing, partial):
            if inspect.isfunction(thing.func) and thing.args:
                yield thing.args[0]  # Such as its `self`.
            thing = thing.func
        else:
            thing = getattr(thing, "__wrapped__", None)
            if thing is None:
                return


def declared(thing: Any, name: str, kind: Any = object) -> Any:
    """The attribute from the outermost layer that has one of this kind, or None."""
    for layer in layers(thing):
        value = getattr(layer, name, None)
        if value is not None and isinstance(value, kind):
            return value
    return None
