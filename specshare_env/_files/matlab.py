"""One numeric array from a MATLAB file: a variable, or a field of a struct.

SciPy's reader is compiled code that a damaged file can crash, so it gets a process of its own.
That child lists every numeric array as JSON, and the parent chooses among them.
"""

import io
import json
import math
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, NotRequired, TypedDict

import numpy as np

from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import ScenarioError
from specshare_env._basics.limits import MAX_NESTING, MAX_USERS
from specshare_env._files.headings import candidates, example_of, refuse_complex_parts

NUMERIC_KINDS = "fiuc"  # NumPy's codes for float, integer, unsigned and complex.
_SECONDS = 60
_SPARE_BYTES = 2**30


class _Entry(TypedDict):
    """One array, as the child reports it."""

    shape: list[int]
    type: str  # "float" or "complex".
    values: NotRequired[list[Any]]  # The real parts, since complex gains are refused.


def _arrays(name: str, value: Any) -> Iterator[tuple[str, _Entry]]:
    """The shape of each numeric array in a variable and, if it is small enough, its values."""
    if type(value).__name__ == "MatlabOpaque" or not hasattr(value, "dtype"):
        return  # A string, a table or a date.
    is_one_struct = value.dtype.names and value.size == 1
    if is_one_struct and name.count(".") < MAX_NESTING:
        for field in value.dtype.names:
            yield from _arrays(f"{name}.{field}", value[field].item())
    elif value.dtype.kind in NUMERIC_KINDS:
        kind = "complex" if value.dtype.kind == "c" else "float"
        entry = _Entry(shape=list(value.shape), type=kind)
        if math.prod(value.shape) <= MAX_USERS**2:
            is_sparse = hasattr(value, "nnz")
            dense = value.toarray() if is_sparse else value
            entry["values"] = dense.real.tolist()
        yield name, entry


def _limit_memory() -> None:
    """Where the system allows it, since a small file can unpack to gigabytes."""
    with suppress(ImportError, OSError, ValueError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        pages_used = int(Path("/proc/self/statm").read_text().split()[0])
        limit = pages_used * resource.getpagesize() + _SPARE_BYTES
        resource.setrlimit(resource.RLIMIT_AS, (limit, limit))


def unpack() -> None:
    """The child process: from a file on standard input to JSON on standard output."""
    from scipy.io import loadmat, whosmat

    data = sys.stdin.buffer.read()
    _limit_memory()

    names = None
    with suppress(TypeError):  # It cannot list a file that holds a string, a table or a date.
        listing = whosmat(io.BytesIO(data))
        names = [name for name, _, kind in listing if kind != "logical"]

    arrays: dict[str, _Entry] = {}
    for name, value in loadmat(io.BytesIO(data), variable_names=names).items():
        if not name.startswith("_"):  # SciPy adds entries such as __header__.
            arrays.update(_arrays(name, value))
    json.dump(arrays, sys.stdout)


@lru_cache(maxsize=2)
def _contents(data: bytes) -> dict[str, _Entry]:
    """The file's numeric arrays by name, from a child process."""
    program = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import unpack; unpack()"
    command = [sys.executable, "-W", "ignore", "-c", program, *filter(None, sys.path)]
    cause = f"reading it took over {_SECONDS} s"
    with suppress(subprocess.TimeoutExpired):
        done = subprocess.run(command, input=data, capture_output=True, timeout=_SECONDS)
        if not done.returncode:
            arrays: dict[str, _Entry] = json.loads(done.stdout)
            return arrays
        complaints = done.stderr.decode(errors="replace").splitlines()
        cause = complaints[-1] if complaints else "its reader crashed"
    raise ScenarioError(
        f"it is damaged, too large once unpacked, or no .mat file ({cause:.200}). Save it again, "
        "with only the table in it."
    )


def _could_be_table(shape: list[int], for_servers: bool) -> bool:
    """No scalar, and square if it is between users. MATLAB's arrays have two axes or more."""
    if max(shape) <= 1:
        return False
    return for_servers or shape[0] == shape[1] or len(shape) > 2


def read_matlab(
    data: bytes, name: str, file: str, form: str, for_servers: bool
) -> tuple[str, Array]:
    """The array's name and values. Without a name, the only array that could be meant."""
    arrays = _contents(data)
    listed = ", ".join(arrays) or "none"
    if not arrays or (name and name not in arrays):
        called = f" called {name!r:.60}" if name else ""
        raise ScenarioError(
            f"it has no numeric array{called} (it has {listed:.500}). A cell, table, logical or "
            "array of structs is not read: save its numbers as a plain matrix."
        )

    if name:
        found = [name]
    else:
        fitting = [
            key for key, entry in arrays.items() if _could_be_table(entry["shape"], for_servers)
        ]
        found = candidates(fitting or list(arrays), form, for_servers)
    refuse_complex_parts(found, list(arrays), form)
    if len(found) != 1:
        example = example_of(found, otherwise="G")
        raise ScenarioError(
            f"it is not clear which variable holds the power gains: {listed:.500}. "
            f'Name it after the file, as in "{file}:{example}".'
        )

    chosen = found[0]
    entry = arrays[chosen]
    if "values" not in entry:
        raise ScenarioError(f"its shape {entry['shape']} is over the limit of {MAX_USERS} users.")
    return chosen, np.array(entry["values"], dtype=entry["type"])
