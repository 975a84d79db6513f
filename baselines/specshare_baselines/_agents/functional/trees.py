"""An agent's state as a flat list of NumPy arrays.

A state is an array, or nested tuples and dicts of arrays. The arrays are its *leaves*. The initial
state is the template that gives the nesting of every later state.
"""

from collections.abc import Iterator, Mapping
from numbers import Number
from typing import Any

import numpy as np

from specshare_env._basics.arrays import Array


class NestingError(Exception):
    """A state is not nested like the initial state."""


def to_numpy(value: Any) -> Array:
    """Convert a NumPy, torch or JAX array."""
    if hasattr(value, "detach"):  # A torch tensor, which may require a gradient or be on a GPU.
        value = value.detach().cpu()
        if str(value.dtype) == "torch.bfloat16":  # NumPy has no such type.
            value = value.float()
    return np.asarray(value)


def _is_sequence(template: Any) -> bool:
    """A list of plain numbers is one array. Any other list nests arrays, as a tuple does."""
    if isinstance(template, list):
        return not all(isinstance(item, Number) for item in template)
    return isinstance(template, tuple)


def _described(value: Any) -> str:
    if value is None:
        return "None"
    if isinstance(value, Mapping):
        return f"a dict with the keys {list(value)}"
    if isinstance(value, tuple) or _is_sequence(value):
        return f"a tuple of length {len(value)}"
    return "an array"


def leaves_of(state: Any, template: Any) -> list[Array]:
    """The arrays in `state`, in the order of `template`."""
    if template is None:
        if state is None:
            return []
    elif isinstance(template, Mapping):
        if isinstance(state, Mapping) and state.keys() == template.keys():
            return [leaf for key in template for leaf in leaves_of(state[key], template[key])]
    elif _is_sequence(template):
        if isinstance(state, tuple | list) and len(state) == len(template):
            pairs = zip(state, template, strict=True)
            return [leaf for part, model in pairs for leaf in leaves_of(part, model)]
    elif not (state is None or isinstance(state, Mapping | tuple)):
        return [to_numpy(state)]
    raise NestingError(f"{_described(state)} where initial_state has {_described(template)}")


def nested(leaves: Iterator[Array], template: Any) -> Any:
    """The inverse of `leaves_of`."""
    if template is None:
        return None
    if isinstance(template, Mapping):
        return {key: nested(leaves, part) for key, part in template.items()}
    if not _is_sequence(template):
        return next(leaves)
    parts = [nested(leaves, part) for part in template]
    is_named_tuple = hasattr(template, "_fields")
    return type(template)(*parts) if is_named_tuple else type(template)(parts)
