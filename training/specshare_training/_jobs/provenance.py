"""What a result came from, besides its settings: our code, the packages, and the files it used.

It is written down by the process that does the work. A saved result is reused only while all of
it still holds.
"""

import hashlib
import os
import platform
import re
import site
import sys
import sysconfig
import threading
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from importlib.machinery import SourceFileLoader
from pathlib import Path
from typing import Any

import specshare_baselines
import specshare_env
from specshare_env.internal import COUNT_SUFFIX

SOURCES = (*specshare_env.__path__, *specshare_baselines.__path__, str(Path(__file__).parents[1]))
_LIBRARIES = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
_INSTALLED = tuple(sorted({os.path.realpath(f) + os.sep for f in _LIBRARIES}, reverse=True))
_OURS = tuple(os.path.realpath(folder) + os.sep for folder in SOURCES)
_KERNEL = re.compile(r"/(proc|sys|dev(?!/shm/))/")  # These only look like files.
# A stamp is kept under a file's path, or under a folder's path with one of these endings.
_LISTING = os.sep + "*"
_MODULES = f"{os.sep}**{os.sep}*.py"


def is_users(path: str) -> bool:
    return not os.path.realpath(path).startswith((*_INSTALLED, *_OURS))


def _hash(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()


def _modules_stamp(package: Path) -> str | None:
    modules = sorted(map(str, package.rglob("*.py")))
    if not modules:
        return None
    return _hash([(module, _stamp(module)) for module in modules])


def _listing_stamp(folder: Path) -> str:
    """Of each name in the folder, and of when each file last changed."""
    listing = []
    for entry in sorted(folder.iterdir()):
        changed = entry.stat().st_mtime_ns if entry.is_file() else False
        listing.append((entry.name, changed))
    return _hash(listing)


def _stamp(key: str) -> str | None:
    """Of a package's modules, a folder's listing or a file's bytes. None where there is none."""
    with suppress(OSError, ValueError):
        if key.endswith(_MODULES):
            return _modules_stamp(Path(key.removesuffix(_MODULES)))
        path = Path(key)
        if key.endswith(_LISTING):
            return _listing_stamp(path.parent)
        if path.is_dir():
            return "folder"
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None


def _key(path: str) -> str | None:
    """What a path is stamped under, or None if another stamp stands for it.

    The modules of an installed package share one stamp, as torch alone imports a thousand.
    """
    real = os.path.realpath(path)
    folder = Path(real).parent
    if _KERNEL.match(path) or _KERNEL.match(real):
        return None
    if COUNT_SUFFIX in (Path(real).suffix, folder.suffix):
        return None  # We keep the count of slots there, and the job does not use it.
    if folder.name == "__pycache__" or folder.suffix == ".dist-info":
        return None  # The source and the version stand for these.
    if not real.endswith(".py"):
        return path
    if real.startswith(_OURS):
        return None
    for library in _INSTALLED:  # The inner ones come first.
        if real.startswith(library):
            package, is_inside, _ = real.removeprefix(library).partition(os.sep)
            return library + package + _MODULES if is_inside else path
    return path


class Inputs:
    """Notes each file that this process imports, reads or looks for from now on, and each folder
    that it lists. That cannot be undone, so the process must end with its job."""

    def __init__(self) -> None:
        self._used: set[str] = set()
        self._written: set[str] = set()
        self._scratch: set[str] = set()  # Written before any other use.
        self._as_read: dict[str, str | None] = {}
        self._inside = threading.local()
        real_stat = os.stat
        cached_code = SourceFileLoader.get_code

        def stat(path: Any, **options: Any) -> os.stat_result:
            self._note(path, "stat")
            return real_stat(path, **options)

        def get_code(loader: Any, name: str) -> Any:  # Bytecode misses an edit within a second.
            if is_users(loader.path):
                return loader.source_to_code(loader.get_data(loader.path), loader.path)
            self._note(loader.path, "read")
            return cached_code(loader, name)

        os.stat = stat
        SourceFileLoader.get_code = get_code  # type: ignore[assignment]
        sys.addaudithook(self._hear)

    def _hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open":
            name, _, flags = arguments
            if flags & (os.O_WRONLY | os.O_RDWR):
                self._note(name, "write")
            if not flags & os.O_WRONLY:
                self._note(name, "read")
        elif event == "os.rename":
            source, destination, *_ = arguments
            self._note(source, "stat")
            self._note(destination, "write")
        elif event == "import":  # Only a compiled module comes with its file.
            _, file, *_ = arguments
            self._note(file, "read")
        elif event == "ctypes.dlopen":
            self._note(arguments[0], "read")
        elif event in ("os.listdir", "os.scandir"):
            caller = sys._getframe(1)
            if "importlib" not in repr(caller):  # An import lists all of sys.path.
                self._note(arguments[0] or ".", "list")

    def _note(self, name: Any, use: str) -> None:
        if not isinstance(name, str | bytes | os.PathLike) or vars(self._inside):
            return
        self._inside.busy = True  # Stamping a file opens it too.
        try:
            with suppress(OSError, ValueError):  # No such path can be, as the job will hear.
                path = Path(os.fsdecode(name)).absolute()
                key = _key(str(path))
                if key:
                    self._record(key + _LISTING if use == "list" else key, use)
        finally:
            del self._inside.busy

    def _record(self, key: str, use: str) -> None:
        if use == "write":
            self._written.add(key)
            if key not in self._used:
                self._scratch.add(key)
            return
        self._used.add(key)
        if use == "read" and key not in self._as_read and key not in self._written:
            self._as_read[key] = _stamp(key)

    def _final_stamp(self, key: str) -> str | None:
        """A file that the job only read keeps the stamp that it had then. So if it was edited
        while the job ran, the result does not pass for that of the new file."""
        is_there = os.path.lexists(key.removesuffix(_MODULES))
        if is_there and key not in self._written and self._as_read.get(key):
            return self._as_read[key]
        return _stamp(key)

    def files(self) -> dict[str, str | None]:
        """The stamps at the job's end, without the scratch files that it has removed."""
        self._inside.busy = True
        try:
            stamps = {key: self._final_stamp(key) for key in sorted(self._used)}
        finally:
            del self._inside.busy
        return {key: stamp for key, stamp in stamps.items() if stamp or key not in self._scratch}


def _own_code() -> str:
    files = (file for folder in SOURCES for file in sorted(Path(folder).rglob("*.py")))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def _packages() -> list[str]:
    """The name and version of each one, as its metadata folder spells them."""
    found = {path.stem for folder in sys.path for path in Path(folder).glob("*.dist-info")}
    return sorted({*found, f"python-{platform.python_version()}"})


# Both are taken on import: a later edit or upgrade is not what this process runs.
_CODE = _own_code()
_PACKAGES = _packages()


def provenance(files: Mapping[str, str | None]) -> dict[str, Any]:
    return {"code": _CODE, "packages": _PACKAGES, "files": dict(files)}


def still_true(saved: list[dict[str, Any]]) -> list[bool]:
    """For each, whether it holds here. A package that was installed since changes nothing."""
    stamp = cache(_stamp)  # Jobs share most of their files.
    return [
        one["code"] == _CODE
        and set(one["packages"]) <= set(_PACKAGES)
        and all(stamp(key) == old for key, old in one["files"].items())
        for one in saved
    ]
