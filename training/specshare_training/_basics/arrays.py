"""Load models that are stored as plain arrays, without running any code."""

import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from specshare_env import SpecShareError
from specshare_env._basics.memory import check_memory

_DAMAGE = (
    LookupError,
    TypeError,
    OSError,
    ValueError,
    EOFError,
    zipfile.BadZipFile,
    zlib.error,
)


def read_model(path: Path, build: Callable[..., Any], *names: str) -> Any:
    """Load the named arrays and pass them to `build`, which must reject inconsistent ones."""
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        check_memory(size, f"Unpacking {path}", "Is it a model that SpecShare wrote?")
        with np.load(path, allow_pickle=False) as arrays:
            return build(*(arrays[name] for name in names))
    except _DAMAGE as error:
        raise SpecShareError(f"{path} is damaged. Restore it, or train again. ({error})") from None
