"""One numeric array from a MATLAB file: a variable, or a field of a struct.

SciPy's reader is compiled code that a damaged file can crash, so it gets a process of its own.
The child process lists every variable as JSON, including the kinds that cannot be read. The
parent chooses among all of them, so that another matrix is never taken in place of such a one.
"""

import io
import json
import math
import subprocess
import sys
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, NotRequired, TypedDict

import numpy as np

from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import ScenarioError
from specshare_env._basics.limits import MAX_NESTING, MAX_USERS
from specshare_env._files.headings import candidates, example_of, refuse_complex_parts, rivals, says

NUMERIC_KINDS = "fiuc"  # NumPy's codes for float, integer, unsigned and complex.
_TYPES = {"f": "float", "i": "float", "u": "float", "c": "complex", "b": "logical"}
_SECONDS = 60
_SPARE_BYTES = 2**30
_OBJECTS_WITHOUT_GAINS = (b"string", b"datetime", b"duration", b"categorical")


class _Entry(TypedDict):
    """One variable or field, as the child process reports it."""

    shape: list[int]
    type: str  # "float", "complex", "logical" or "text".
    container: str  # What keeps it from being read, such as "cell array", or "".
    values: NotRequired[list[Any]]  # The real parts, since complex gains raise an error.


def _entries(name: str, value: Any, container: str = "") -> Iterator[tuple[str, _Entry]]:
    """Walk a variable. The values of a numeric array are included if it is small enough."""
    if not hasattr(value, "dtype"):
        return
    if type(value).__name__ == "MatlabOpaque":
        _, _, matlab_class, *_ = value.item()
        kind = "text" if matlab_class in _OBJECTS_WITHOUT_GAINS else "float"
        yield name, _Entry(shape=[], type=kind, container="table or other object")
    elif value.dtype.names and name.count(".") >= MAX_NESTING:
        yield name, _Entry(shape=[], type="float", container="deeply nested struct")
    elif value.dtype.names:
        inside = container if value.size == 1 else "struct array"
        for field in value.dtype.names:
            for item in value[field].flat:
                yield from _entries(f"{name}.{field}", item, inside)
    elif value.dtype.kind == "O":
        for item in value.flat:
            yield from _entries(name, item, "cell array")
    else:
        kind = _TYPES.get(value.dtype.kind, "text")
        entry = _Entry(shape=list(value.shape), type=kind, container=container)
        if _is_readable(entry) and math.prod(value.shape) <= MAX_USERS**2:
            dense = value.toarray() if hasattr(value, "nnz") else value
            entry["values"] = dense.real.tolist()
        yield name, entry


def _is_numeric(entry: _Entry) -> bool:
    return entry["type"] in ("float", "complex")


def _is_readable(entry: _Entry) -> bool:
    return _is_numeric(entry) and not entry["container"]


def _list_file(data: bytes, mat_dtype: bool) -> Iterator[tuple[str, _Entry]]:
    from scipy.io.matlab import loadmat
    from scipy.io.matlab._mio5 import varmats_from_mat  # Only newer SciPy exports it publicly.

    with warnings.catch_warnings(action="ignore"):
        variables = loadmat(io.BytesIO(data), mat_dtype=mat_dtype)
    if variables.pop("None", None) is not None:  # SciPy gives every object this one name.
        for name, file in varmats_from_mat(io.BytesIO(data)):
            if name == "None":
                value = loadmat(file)[name]
                variables[value["s0"].item().decode()] = value
    for name, value in variables.items():
        if not name.startswith("_"):  # SciPy adds entries such as __header__.
            yield from _entries(name, value)


def _catalogue(data: bytes) -> dict[str, _Entry]:
    """Only with `mat_dtype` does SciPy mark logical arrays, but it then drops imaginary parts."""
    plain = _list_file(data, mat_dtype=False)
    typed = _list_file(data, mat_dtype=True)
    arrays: dict[str, _Entry] = {}
    for (name, entry), (_, typed_entry) in zip(plain, typed, strict=True):
        if name not in arrays or not _is_numeric(arrays[name]):  # A container's items share a name.
            arrays[name] = typed_entry if typed_entry["type"] == "logical" else entry
    return arrays


def _limit_memory() -> None:
    """Limit memory use where the system allows it, since a small file can unpack to gigabytes."""
    with suppress(ImportError, OSError, ValueError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        pages_used = int(Path("/proc/self/statm").read_text().split()[0])
        limit = pages_used * resource.getpagesize() + _SPARE_BYTES
        resource.setrlimit(resource.RLIMIT_AS, (limit, limit))


def unpack() -> None:
    """Run the child process: read a file from standard input, and print its variables as JSON."""
    import scipy.io  # noqa: F401 (loaded before the memory is limited)

    data = sys.stdin.buffer.read()
    _limit_memory()
    json.dump(_catalogue(data), sys.stdout)


@lru_cache(maxsize=2)
def _contents(data: bytes) -> dict[str, _Entry]:
    """The file's variables and fields by name, listed by a child process."""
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
        f"it is damaged, is too large when unpacked, or is not a .mat file ({cause:.200}). Save "
        "it again with only the gain matrix in it."
    )


def _could_be_table(entry: _Entry, for_servers: bool) -> bool:
    """Whether the shape fits: not a scalar, and square if the gains are between users."""
    shape = entry["shape"]
    if entry["container"]:  # Its items together may form a table.
        return True
    if max(shape) <= 1:
        return False
    return for_servers or shape[0] == shape[1] or len(shape) > 2


def _possible_variables(arrays: dict[str, _Entry], form: str, for_servers: bool) -> list[str]:
    numeric = [name for name, entry in arrays.items() if _is_numeric(entry)]
    fitting = [name for name in numeric if _could_be_table(arrays[name], for_servers)]
    found = candidates(fitting or numeric, form, for_servers)
    # A scalar such as `h` or `num_servers` is a setting, unless it is called a gain or a loss.
    others = [
        name
        for name, entry in arrays.items()
        if entry["shape"] != [1, 1] or says(r"\w*(gain|loss)\w*", name)
    ]
    return found + rivals(found, others, form, for_servers)


def read_matlab(
    data: bytes, name: str, file: str, form: str, for_servers: bool
) -> tuple[str, Array]:
    """Return the name and values of the variable `name`, or of the only one that could be meant."""
    arrays = _contents(data)
    listed = ", ".join(arrays) or "none"
    if not arrays or (name and name not in arrays):
        called = f" called {name!r:.60}" if name else ""
        raise ScenarioError(f"it has no numeric array{called}. Its variables are: {listed:.500}.")

    found = [name] if name else _possible_variables(arrays, form, for_servers)
    refuse_complex_parts(found, list(arrays), form)
    if len(found) != 1:
        readable = [key for key in found if _is_readable(arrays[key])]
        example = example_of(readable, otherwise="G")
        raise ScenarioError(
            f"it is not clear which variable holds the power gains: {listed:.500}. "
            f'Add the variable to the path, as in "{file}:{example}". It must be a plain numeric '
            "matrix, not a cell array, struct array or table."
        )

    chosen = found[0]
    entry = arrays[chosen]
    if not _is_readable(entry):
        what = f"in a {entry['container']}" if entry["container"] else entry["type"]
        raise ScenarioError(
            f"it has no numeric array called {chosen!r}: that variable is {what}, which is not "
            "supported. Save the gains as one plain numeric matrix."
        )
    if "values" not in entry:
        raise ScenarioError(f"its shape {entry['shape']} is over the limit of {MAX_USERS} users.")
    return chosen, np.array(entry["values"], dtype=entry["type"])
