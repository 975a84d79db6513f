"""What a result came from, besides its settings: our code, the packages, and the user's files.

It is written down by the process that does the work. A saved result is reused only while all of
it still holds.
"""

import hashlib
import platform
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import specshare_baselines
import specshare_env

SOURCES = (*specshare_env.__path__, *specshare_baselines.__path__, str(Path(__file__).parents[1]))


def file_digest(path: str | Path) -> str | None:
    """None where there is no file: its appearing is a change too."""
    try:
        if not Path(path).is_file():
            return None
        with Path(path).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


def files_unchanged(files: Mapping[str, str | None]) -> bool:
    return all(file_digest(path) == digest for path, digest in list(files.items()))


def _own_code() -> str:
    files = (file for folder in SOURCES for file in sorted(Path(folder).rglob("*.py")))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def _packages() -> list[str]:
    """The name and version of each one, as its metadata folder spells them."""
    found = {path.stem for folder in sys.path for path in Path(folder).glob("*.dist-info")}
    return sorted({*found, f"python-{platform.python_version()}"})


# Both are taken on import: a later edit or upgrade is not what this process runs.
_CODE, _PACKAGES = _own_code(), _packages()


def provenance(files: Mapping[str, str | None]) -> dict[str, Any]:
    return {"code": _CODE, "packages": _PACKAGES, "files": dict(files)}


def still_true(saved: list[dict[str, Any]]) -> list[bool]:
    """For each, whether it holds here. A package that was installed since changes nothing."""
    return [
        one["code"] == _CODE
        and set(one["packages"]) <= set(_PACKAGES)
        and files_unchanged(one["files"])
        for one in saved
    ]
