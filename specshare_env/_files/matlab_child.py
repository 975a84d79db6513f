"""A program that turns a MATLAB file on standard input into JSON on standard output.

SciPy's reader is compiled code that a damaged file can crash, so it gets a process of its own.
The answer maps each numeric variable or struct field to its shape and, if small enough, its values.
"""

import io
import json
import math
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

_KINDS = re.compile(r"double|single|sparse|struct|u?int\d+")
_DEEPEST = 8
_SPARE_BYTES = 2**30


def _limit_memory() -> None:
    """A small compressed file can unpack to gigabytes."""
    with suppress(ImportError, OSError, ValueError):
        import resource
        from pathlib import Path

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + _SPARE_BYTES,) * 2)


def _arrays(name: str, value: Any, most: int) -> Iterator[tuple[str, dict[str, Any]]]:
    fields = getattr(getattr(value, "dtype", None), "names", None)
    if fields and value.size == 1 and name.count(".") < _DEEPEST:
        for field in fields:
            yield from _arrays(f"{name}.{field}", value[field].item(), most)
    elif not fields and hasattr(value, "dtype") and value.dtype.kind in "fiuc":
        entry: dict[str, Any] = {"shape": value.shape, "complex": value.dtype.kind == "c"}
        if math.prod(value.shape) <= most:
            dense = value.toarray() if hasattr(value, "toarray") else value
            entry["values"] = dense.real.astype(float).tolist()
        yield name, entry


def main(most: int) -> None:
    from scipy.io import loadmat, whosmat

    data = sys.stdin.buffer.read()
    _limit_memory()
    found: dict[str, Any] = {}
    for name, shape, kind in whosmat(io.BytesIO(data)):
        if _KINDS.fullmatch(kind) and math.prod(shape) > most:
            found[name] = {"shape": shape}
        elif _KINDS.fullmatch(kind):
            value = loadmat(io.BytesIO(data), variable_names=[name])[name]
            found |= dict(_arrays(name, value, most))
    json.dump(found, sys.stdout)


if __name__ == "__main__":
    main(int(sys.argv[1]))
