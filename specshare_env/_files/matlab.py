"""One numeric array from a MATLAB file: a variable, or a field of a struct.

SciPy's reader is compiled code that a damaged file can crash, so it gets a process of its own.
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
from typing import Any

import numpy as np

from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import ScenarioError
from specshare_env._basics.limits import MAX_NESTING, MAX_USERS
from specshare_env._files.headings import candidates

_SECONDS, _SPARE_BYTES = 60, 2**30


def _arrays(name: str, value: Any) -> Iterator[tuple[str, dict[str, Any]]]:
    """The shape of each numeric array in a variable and, if it is small enough, its values."""
    if type(value).__name__ == "MatlabOpaque" or not hasattr(value, "dtype"):
        return  # A string, a table or a date.
    if value.dtype.names and value.size == 1 and name.count(".") < MAX_NESTING:
        for field in value.dtype.names:
            yield from _arrays(f"{name}.{field}", value[field].item())
    elif value.dtype.kind in "fiuc":
        entry = {"shape": value.shape, "type": "complex" if value.dtype.kind == "c" else "float"}
        if math.prod(value.shape) <= MAX_USERS**2:
            entry["values"] = (value.toarray() if hasattr(value, "nnz") else value).real.tolist()
        yield name, entry


def unpack() -> None:
    """The child process: from a file on standard input to JSON on standard output."""
    from scipy.io import loadmat, whosmat

    data = sys.stdin.buffer.read()
    with suppress(ImportError, OSError, ValueError):  # A small file can unpack to gigabytes.
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + _SPARE_BYTES,) * 2)
    names = None
    with suppress(TypeError):  # It cannot list a file that holds a string, a table or a date.
        names = [name for name, _, kind in whosmat(io.BytesIO(data)) if kind != "logical"]
    variables = loadmat(io.BytesIO(data), variable_names=names).items()
    found = (_arrays(name, value) for name, value in variables if not name.startswith("_"))
    json.dump({name: entry for arrays in found for name, entry in arrays}, sys.stdout)


@lru_cache(maxsize=2)
def _contents(data: bytes) -> Any:
    if data.startswith(b"MATLAB 7.3"):
        raise ScenarioError("MATLAB's v7.3 format is not read. Save it with save(..., '-v7').")
    program = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import unpack; unpack()"
    command = [sys.executable, "-W", "ignore", "-c", program, *filter(None, sys.path)]
    cause = f"reading it took over {_SECONDS} s"
    with suppress(subprocess.TimeoutExpired):
        done = subprocess.run(command, input=data, capture_output=True, timeout=_SECONDS)
        if not done.returncode:
            return json.loads(done.stdout)
        cause = (done.stderr.decode(errors="replace").splitlines() or ["its reader crashed"])[-1]
    raise ScenarioError(
        f"it is damaged, too large once unpacked, or no .mat file ({cause:.200}). Save it again, "
        "with only the table in it."
    )


def read_matlab(
    data: bytes, name: str, file: str, form: str, for_servers: bool
) -> tuple[str, Array]:
    """The array's name and values. Without a name, the only array that could be meant."""
    arrays = _contents(data)
    shapes = {name: entry["shape"] for name, entry in arrays.items() if max(entry["shape"]) > 1}
    fitting = [n for n, s in shapes.items() if for_servers or s[0] == s[1] or len(s) > 2]
    found = [name] if name else candidates(fitting or list(arrays), form, for_servers)
    if len(found) != 1 or found[0] not in arrays:
        raise ScenarioError(
            f"it is not clear which variable holds the gains: {', '.join(arrays) or 'none':.500}. "
            f'Name it after the file, as in "{file}:{next(iter(found), "H")}".'
        )
    if "values" not in (entry := arrays[found[0]]):
        raise ScenarioError(f"its shape {entry['shape']} is over the limit of {MAX_USERS} users.")
    return found[0], np.array(entry["values"], dtype=entry["type"])
