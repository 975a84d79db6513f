"""Models that are plain arrays. Reading them runs no code."""

import zipfile
import zlib
from pathlib import Path

import numpy as np

from specshare_env import SpecShareError
from specshare_env.internal import Array, check_memory


def read_arrays(path: Path, *names: str) -> list[Array]:
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        check_memory(size, f"Unpacking {path}", "Is it a model that SpecShare wrote?")
        with np.load(path, allow_pickle=False) as arrays:
            return [arrays[name] for name in names]
    except (KeyError, OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise SpecShareError(f"{path} is damaged ({error}). Restore it, or train again.") from None
