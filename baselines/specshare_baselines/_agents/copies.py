"""Looking inside agents that keep their own state, and copying them.

A copy is made in memory, and never by pickling, which can rewrite the agent's class. It has its own
attributes and closure variables. It shares classes, global variables, open files and random
generators with the original.
"""

import copy
import gc
import io
import logging
import random
import sys
from collections.abc import Hashable, Iterator
from contextlib import suppress
from operator import attrgetter
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from specshare_baselines._agents.models import is_sb3_model

_MOST_OBJECTS = 200_000
_LARGEST_HASHED = 2**22  # Bytes. A larger array, such as a replay buffer, is only sampled.
_OPAQUE = (type, ModuleType, CodeType, io.IOBase, logging.Logger)
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_ATOMS = (str, bytes, int, float, type(None))


def _is_torch(thing: object, name: str) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(thing, attrgetter(name)(torch))


def _is_generator(thing: object) -> bool:
    return isinstance(thing, _GENERATORS) or _is_torch(thing, "Generator")


def _global_names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _global_names(constant)


def _is_installed(function: FunctionType) -> bool:
    package = (function.__module__ or "").partition(".")[0]
    return package in sys.stdlib_module_names or "-packages" in function.__code__.co_filename


def _parts(thing: Any, with_globals: bool) -> list[Any]:
    """The objects that `thing` refers to directly."""
    if isinstance(thing, (*_OPAQUE, np.ndarray)) or _is_generator(thing):
        return []
    if is_sb3_model(thing):
        return [thing.policy] if with_globals else []
    if not isinstance(thing, FunctionType):
        getattr(thing, "__dict__", None)  # Python may create this dict only on first use.
        call = vars(type(thing)).get("__call__") if with_globals else None
        return [*gc.get_referents(thing), call]

    parts = [thing.__closure__, thing.__defaults__, thing.__kwdefaults__, thing.__dict__]
    if with_globals and not _is_installed(thing):
        parts += [thing.__globals__.get(name) for name in _global_names(thing.__code__)]
    return parts


def _reachable(root: Any, with_globals: bool) -> list[Any]:
    found = {id(root): root}
    queue = [root]
    for thing in queue:
        for part in _parts(thing, with_globals):
            if id(part) not in found and not isinstance(part, _ATOMS):
                found[id(part)] = part
                queue.append(part)
        if len(queue) > _MOST_OBJECTS:
            break
    return queue


def _generator_state(generator: Any) -> Hashable:
    if isinstance(generator, np.random.Generator):
        return repr(generator.bit_generator.state)
    if isinstance(generator, random.Random):
        return generator.getstate()
    state = generator.get_state()
    if isinstance(state, tuple):  # NumPy's legacy generator: its name, its key and its position.
        return state[1].tobytes(), state[2:]
    return bytes(state.numpy())


def _contents(thing: Any) -> Hashable:
    if _is_generator(thing):
        return _generator_state(thing)
    if isinstance(thing, np.ndarray):
        stride = 1 + thing.nbytes // _LARGEST_HASHED
        return hash(thing.flat[::stride].tobytes())
    if _is_torch(thing, "Tensor"):
        return None if thing.is_inference() else int(thing._version)
    parts = _parts(thing, with_globals=True)
    return tuple(repr(part) if isinstance(part, _ATOMS) else id(part) for part in parts)


class Snapshot:
    """The state of everything that an agent can reach, and of the global random generators."""

    def __init__(self, agent: Any, with_generators: bool = True) -> None:
        torch = sys.modules.get("torch")
        generators = [vars(random)["_inst"], vars(np.random.mtrand)["_rand"]]
        generators += [torch.default_generator] if torch else []
        objects = [*_reachable(agent, with_globals=True), *generators]
        self._objects = [one for one in objects if with_generators or not _is_generator(one)]
        self._contents = [_contents(thing) for thing in self._objects]

    def has_changed(self) -> bool:
        return self._contents != [_contents(thing) for thing in self._objects]


def batches_normalised(agent: Any) -> int:
    """How many batches the agent's torch layers have normalised by the batch's own statistics."""
    modules = [thing for thing in _reachable(agent, True) if _is_torch(thing, "nn.Module")]
    counts = [getattr(module, "num_batches_tracked", None) for module in modules]
    return sum(int(count) for count in counts if count is not None)


def _clone_without_cells(function: FunctionType, cells: dict[int, CellType]) -> FunctionType:
    """Functions that share a closure variable share its new cell, which is still empty."""
    closure = tuple(cells.setdefault(id(cell), CellType()) for cell in function.__closure__ or ())
    clone = FunctionType(function.__code__, function.__globals__, function.__name__, None, closure)
    clone.__qualname__ = function.__qualname__
    return clone


def _fill_clone(clone: FunctionType, function: FunctionType, memo: dict[int, Any]) -> None:
    for new, old in zip(clone.__closure__ or (), function.__closure__ or (), strict=True):
        with suppress(ValueError):  # The variable has no value yet.
            contents = old.cell_contents
            new.cell_contents = copy.deepcopy(contents, memo)
    clone.__defaults__ = copy.deepcopy(function.__defaults__, memo)
    clone.__kwdefaults__ = copy.deepcopy(function.__kwdefaults__, memo)
    clone.__dict__.update(copy.deepcopy(function.__dict__, memo))


def _shallow_copy(thing: Any) -> Any:
    """`copy.copy` would go through a `VecNormalize`'s pickling, which drops its environment."""
    clone = object.__new__(type(thing))
    vars(clone).update(vars(thing))
    return clone


def _frozen_model(model: Any) -> Any:
    """A stable-baselines3 model with its own network and statistics, for `predict` alone."""
    frozen = _shallow_copy(model)
    frozen.policy = deep_copy(model.policy)
    scaler = model.get_vec_normalize_env()
    if scaler is not None and scaler.norm_obs:
        frozen._vec_normalize_env = _shallow_copy(scaler)
        frozen._vec_normalize_env.obs_rms = copy.deepcopy(scaler.obs_rms)
    return frozen


def deep_copy(original: Any, memo: dict[int, Any] | None = None) -> Any:
    """As `copy.deepcopy`, but it also copies the variables that functions close over."""
    memo = {} if memo is None else memo
    cells: dict[int, CellType] = {}
    functions = []
    for thing in _reachable(original, with_globals=False):
        if id(thing) in memo:
            continue
        if isinstance(thing, _OPAQUE) or _is_generator(thing):
            memo[id(thing)] = thing
        elif is_sb3_model(thing):
            memo[id(thing)] = _frozen_model(thing)
        elif _is_torch(thing, "Tensor") and not thing.is_leaf:  # torch refuses to copy these.
            memo[id(thing)] = thing.detach().clone()
        elif isinstance(thing, FunctionType) and not _is_installed(thing):
            memo[id(thing)] = _clone_without_cells(thing, cells)
            functions.append(thing)

    for function in functions:
        _fill_clone(memo[id(function)], function, memo)
    return copy.deepcopy(original, memo)
