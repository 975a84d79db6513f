"""What a result came from, besides its settings: our code, the packages, and the user's files.

It is written down by the process that does the work. A saved result is reused only while all of
it still holds.
"""

import hashlib
import os
import platform
import site
import sys
import sysconfig
import threading
from collections.abc import Mapping
from contextlib import suppress
from importlib.machinery import SourceFileLoader
from pathlib import Path
from typing import Any

import specshare_baselines
import specshare_env

SOURCES = (*specshare_env.__path__, *specshare_baselines.__path__, str(Path(__file__).parents[1]))
_LIBRARIES = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
_NOT_USERS = tuple(
    os.path.realpath(f) + os.sep for f in (*_LIBRARIES, *SOURCES, "/proc", "/sys", "/dev")
)


def is_users(path: str) -> bool:
    return not (os.path.realpath(path) + os.sep).startswith(_NOT_USERS)


def _digest(path: str) -> str | None:
    """Of a file's bytes, or of a folder's listing. None where there is neither."""
    with suppress(OSError, ValueError):
        if Path(path).is_dir():
            entries = sorted(Path(path).iterdir())
            listing = [(one.name, one.is_file() and one.stat().st_mtime_ns) for one in entries]
            return hashlib.sha256(repr(listing).encode()).hexdigest()
        if Path(path).is_file():
            with Path(path).open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None


class Inputs:
    """Notes each file of the user's that this process imports, reads or looks for from now on, and
    each folder that it lists. That cannot be undone, so the process must end with its job."""

    def __init__(self) -> None:
        self._seen: dict[str, str | None] = {}
        self._written: set[str] = set()
        self._inside = threading.local()
        real_stat, cached_code = os.stat, SourceFileLoader.get_code

        def stat(path: Any, **options: Any) -> os.stat_result:
            self._note(path, "stat")
            return real_stat(path, **options)

        def get_code(loader: Any, name: str) -> Any:  # Bytecode misses an edit within a second.
            if is_users(loader.path):
                return loader.source_to_code(loader.get_data(loader.path), loader.path)
            return cached_code(loader, name)

        os.stat, SourceFileLoader.get_code = stat, get_code  # type: ignore[assignment]
        sys.addaudithook(self._hear)

    def _hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open":
            is_written = arguments[2] & (os.O_WRONLY | os.O_CREAT)
            self._note(arguments[0], "write" if is_written else "read")
        elif event in ("os.listdir", "os.scandir") and "importlib" not in repr(sys._getframe(1)):
            self._note(arguments[0] or ".", "list")  # An import lists all of sys.path.

    def _note(self, name: Any, use: str) -> None:
        if isinstance(name, int) or vars(self._inside):
            return
        self._inside.busy = True  # Hashing a file opens it too.
        try:
            path = str(Path(os.fsdecode(name)).absolute())
            is_new = path not in self._seen and path not in self._written and is_users(path)
            if use == "write":
                self._written.add(path)
            elif is_new and (use == "list" or not Path(path).is_dir()):
                self._seen[path] = _digest(path)
        finally:
            del self._inside.busy

    def files(self) -> dict[str, str | None]:
        """Their hashes, without those that the job itself made or removed."""
        return {p: old for p, old in self._seen.copy().items() if os.path.lexists(p) == bool(old)}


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
        and all(_digest(path) == digest for path, digest in one["files"].items())
        for one in saved
    ]
