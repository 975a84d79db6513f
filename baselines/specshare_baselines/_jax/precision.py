"""Arithmetic in 64 bits inside a JAX program that otherwise runs in 32.

JAX's switch for 64 bits is read whenever a program is traced, and `vmap` and `scan` trace it again
after any `with` block of ours has ended. So the 64-bit part is wrapped in a primitive, which those
transformations cannot look into, and which is opened only under the switch. Its inputs and outputs
have 32 bits: a 64-bit number travels as its two 32-bit words.
"""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import jax
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

from specshare_env import SpecShareWarning
from specshare_env._basics.arrays import Array

_Function: TypeAlias = Callable[..., Sequence[jax.Array]]
_IEEE_BACKENDS = ("cpu", "gpu", "cuda", "rocm")


def to_words(numbers: jax.Array) -> jax.Array:
    """float64 (...) as uint32 (..., 2). Only for use within `in_64_bits`."""
    return jax.lax.bitcast_convert_type(numbers, np.uint32)


def from_words(words: jax.Array) -> jax.Array:
    """The inverse of `to_words`."""
    return jax.lax.bitcast_convert_type(words, np.float64)


def words_of(numbers: Array) -> Array:
    """`to_words` for a NumPy array."""
    return np.array(numbers, dtype=np.float64)[..., None].view(np.uint32)


def warn_unless_exact() -> None:
    if (backend := jax.default_backend()) not in _IEEE_BACKENDS:
        warnings.warn(
            f"The index policy needs IEEE arithmetic in 64 bits, which the {backend} backend "
            "lacks. Its turns would drift from those of the NumPy task. Set JAX_PLATFORMS=cpu, or "
            "use a GPU.",
            SpecShareWarning,
            stacklevel=2,
        )


def _evaluate(*arrays: jax.Array, function: _Function) -> Sequence[jax.Array]:
    with jax.enable_x64():
        return function(*arrays)


def _sharding(shape: jax.core.ShapedArray) -> Any:
    """Only on an explicit mesh is it a part of an array's type."""
    return shape.sharding if shape.sharding.mesh.explicit_axes else None


def _shapes(*shapes: jax.core.ShapedArray, function: _Function) -> list[jax.core.ShapedArray]:
    inputs = [jax.ShapeDtypeStruct(one.shape, one.dtype, sharding=_sharding(one)) for one in shapes]
    with jax.enable_x64():
        outputs = jax.eval_shape(function, *inputs)
    placed = [{"sharding": one.sharding} if one.sharding else {} for one in outputs]
    return [
        shapes[0].update(shape=one.shape, dtype=one.dtype, **place)
        for one, place in zip(outputs, placed, strict=True)
    ]


def _batch(
    arrays: Sequence[jax.Array], axes: Sequence[int | None], function: _Function
) -> tuple[Sequence[jax.Array], list[int]]:
    outputs = in_64_bits(jax.vmap(function, in_axes=tuple(axes)), *arrays)
    return outputs, [0] * len(outputs)


def _lower(context: mlir.LoweringRuleContext, *values: Any, function: _Function) -> Any:
    with jax.enable_x64():
        return mlir.lower_fun(function, multiple_results=True)(context, *values)


_primitive = Primitive("specshare_in_64_bits")
_primitive.multiple_results = True
_primitive.def_impl(_evaluate)
_primitive.def_abstract_eval(_shapes)
batching.primitive_batchers[_primitive] = _batch
mlir.register_lowering(_primitive, _lower)


def in_64_bits(function: _Function, *arrays: jax.Array) -> Sequence[jax.Array]:
    """`function(*arrays)` with 64 bits switched on. It must return a tuple of 32-bit arrays."""
    outputs: Sequence[jax.Array] = _primitive.bind(*arrays, function=function)
    return outputs
