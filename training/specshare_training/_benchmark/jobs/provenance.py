"""A result's provenance: SpecShare's code, the installed packages, and the entry's source file.

The process that runs a job records it. A saved result is reused only if none of these changed.
"""

import hashlib
import os
import platform
import site
import sys
import sysconfig
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import specshare_baselines
import specshare_env

SOURCES = (*specshare_env.__path__, *specshare_baselines.__path__, str(Path(__file__).parents[2]))
_LIBRARIES = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
_INSTALLED = tuple(sorted({os.path.realpath(f) + os.sep for f in _LIBRARIES}, reverse=True))
_OURS = tuple(os.path.realpath(folder) + os.sep for folder in SOURCES)


def is_users(path: str) -> bool:
    return not os.path.realpath(path).startswith((*_INSTALLED, *_OURS))


def stamp(path: str) -> str | None:
    """The hash of a file's bytes. None where there is no such file."""
    with suppress(OSError), Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
    return None


def _own_code() -> str:
    files = (file for folder in SOURCES for file in sorted(Path(folder).rglob("*.py")))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def _packages() -> list[str]:
    """The name and version of each installed package, from its metadata folder."""
    found = {path.stem for folder in sys.path for path in Path(folder).glob("*.dist-info")}
    return sorted({*found, f"python-{platform.python_version()}"})


# Both are taken on import: a later edit or upgrade is not what this process runs.
_CODE = _own_code()
_PACKAGES = _packages()


def provenance(files: Mapping[str, str | None] | None = None) -> dict[str, Any]:
    return {"code": _CODE, "packages": _PACKAGES, "files": dict(files or {})}


def still_true(saved: list[dict[str, Any]]) -> list[bool]:
    """Whether each saved provenance matches this process. Newly installed packages are ignored."""
    return [
        one["code"] == _CODE
        and set(one["packages"]) <= set(_PACKAGES)
        and all(stamp(path) == old for path, old in one["files"].items())
        for one in saved
    ]
