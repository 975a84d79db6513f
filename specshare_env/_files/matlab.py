"""One numeric array from a MATLAB file: a variable, or a field of a struct."""

import json
import os
import subprocess
import sys
from functools import lru_cache
from typing import Any

import numpy as np

from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import ScenarioError
from specshare_env._basics.limits import MAX_USERS
from specshare_env._files import matlab_child

_SECONDS = 60


@lru_cache(maxsize=2)
def _contents(data: bytes) -> dict[str, Any]:
    if data.startswith(b"MATLAB 7.3"):
        raise ScenarioError(
            "MATLAB's v7.3 format is not read. Save it again with save(..., '-v7')."
        )
    command = [sys.executable, "-P", "-W", "ignore", matlab_child.__file__, str(MAX_USERS**2)]
    settings = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    try:
        done = subprocess.run(
            command, input=data, capture_output=True, timeout=_SECONDS, env=settings, check=False
        )
    except subprocess.TimeoutExpired:
        cause = f"reading it took over {_SECONDS} s"
    else:
        if not done.returncode:
            contents: dict[str, Any] = json.loads(done.stdout)
            return contents
        cause = (done.stderr.decode(errors="replace").splitlines() or ["its reader crashed"])[-1]
    raise ScenarioError(
        f"it is damaged, too large once unpacked, or no .mat file ({cause:.200}). Save it again, "
        "with only the table in it."
    )


def read_matlab(
    data: bytes, variable: str | None, file_name: str, is_square: bool
) -> tuple[str, Array]:
    """The array's name and values. Without a name, the only array that could be meant."""
    arrays = _contents(data)
    square = [n for n, a in arrays.items() if a["shape"] == a["shape"][:1] * 2 != [1, 1]]
    names = square * is_square or list(arrays)
    candidates = [variable] if variable else [n for n in names if "." not in n] or names
    if len(candidates) != 1 or candidates[0] not in arrays:
        raise ScenarioError(
            f"its numeric variables and struct fields are {', '.join(arrays) or 'none':.500}. Name "
            f'the one that holds the gains, as in "{file_name}:{next(iter(square), "H")}".'
        )
    entry = arrays[candidates[0]]
    if "values" not in entry:
        raise ScenarioError(
            f"the table has shape {tuple(entry['shape'])}, over the limit of {MAX_USERS} users."
        )
    return candidates[0], np.array(entry["values"], dtype=complex if entry["complex"] else float)
