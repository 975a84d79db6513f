"""`module:name` references, which users type on the command line. Files never hold them.

What a reference loads always comes from the files as they are now, and those files are listed with
their hashes: its own source, the user's modules that it imports, and the data that it opens.
"""

import hashlib
import importlib
import importlib.util
import os
import site
import sys
import sysconfig
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from types import ModuleType
from typing import Any

from specshare_env import SpecShareError
from specshare_training._jobs.provenance import SOURCES, file_digest, files_unchanged

_INSTALLED = tuple(
    f"{Path(folder).resolve()}{os.sep}"
    for folder in (
        *(sysconfig.get_path(name) for name in ("stdlib", "platstdlib")),
        *site.getsitepackages(),
        site.getusersitepackages(),
        *SOURCES,
        "/proc",
        "/sys",
        "/dev",
    )
)


@dataclass
class _Loaded:
    """The user's modules that one reference has imported, and every file that they have read."""

    modules: dict[str, ModuleType] = field(default_factory=dict)
    files: dict[str, str | None] = field(default_factory=dict)
    written: set[str] = field(default_factory=set)


_loaded: dict[tuple[str, Path], _Loaded] = {}
_active: list[_Loaded] = []
_hashing = threading.local()


def is_reference(text: str) -> bool:
    module, _, name = text.rpartition(":")
    dotted = all(part.isidentifier() for part in module.split("."))
    return name.isidentifier() and (dotted or module.endswith(".py"))


@cache
def _is_users(file: str) -> bool:
    return not os.path.realpath(file).startswith(_INSTALLED)


def _note_open(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "open" or not _active or getattr(_hashing, "now", False):
        return
    if isinstance(arguments[0], str | bytes | os.PathLike):
        loaded, file = _active[-1], str(Path(os.fsdecode(arguments[0])).absolute())
        if file in loaded.files or file.endswith(".pyc") or not _is_users(file):
            return
        if arguments[2] & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL):
            loaded.written.add(file)
        elif file not in loaded.written:
            _hashing.now = True
            try:
                loaded.files[file] = file_digest(file)
            finally:
                _hashing.now = False


@cache
def _listen() -> None:
    sys.addaudithook(_note_open)


def _take_users_modules() -> dict[str, ModuleType]:
    """Remove them from `sys.modules`. A package with compiled parts cannot be imported twice."""
    files = {
        name: file
        for name, module in sys.modules.copy().items()
        if isinstance(module, ModuleType)
        and isinstance(file := object.__getattribute__(module, "__dict__").get("__file__"), str)
        and Path(file).is_absolute()
        and _is_users(file)
    }
    compiled = (name for name, file in files.items() if file.endswith(tuple(EXTENSION_SUFFIXES)))
    fixed = {"__main__", "__mp_main__", *(name.split(".")[0] for name in compiled)}
    return {name: sys.modules.pop(name) for name in files if name.split(".")[0] not in fixed}


def _module(name: str) -> ModuleType:
    path = Path(name).resolve() if name.endswith(".py") else None
    folder = str(path.parent if path else Path.cwd())
    if folder not in sys.path:
        sys.path.insert(0, folder)
    if path is None:
        return importlib.import_module(name)
    # Two files may share a name, or take that of a module which is already loaded.
    name = f"{path.stem}_{hashlib.sha256(bytes(path)).hexdigest()[:8]}"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        if not (path.is_file() and spec and spec.loader):
            raise ImportError(f"there is no file {path}")
        sys.modules[name] = module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
    return sys.modules[name]


def import_reference(reference: str) -> Any:
    """`package.module:name`, sought in the current folder too, or `path/to/file.py:name`."""
    module, _, name = reference.rpartition(":")
    try:
        return getattr(_module(module), name)
    except (ImportError, AttributeError) as error:
        raise SpecShareError(
            f"Cannot load {reference}: {error}. Write module:factory or path/to/file.py:factory."
        ) from None


class _FromSource:
    """A finder that skips users' bytecode, which misses an edit of equal length within a second."""

    @staticmethod
    def find_spec(name: str, path: Any = None, target: Any = None) -> Any:
        for finder in sys.meta_path:
            if finder is not _FromSource and (spec := finder.find_spec(name, path, target)):
                _drop_bytecode(spec.origin)
                return spec
        return None


def _drop_bytecode(source: str | None) -> None:
    if source and source.endswith(".py") and _is_users(source):
        with suppress(OSError):
            Path(importlib.util.cache_from_source(source)).unlink()


@contextmanager
def current_code(reference: str) -> Iterator[tuple[Any, dict[str, str | None]]]:
    """What the reference names, and the hashes of the files read so far, which the block adds to.

    The user's modules are imported apart from any copies that this process already holds, and
    again whenever one of those files has changed.
    """
    _listen()
    key = reference, Path.cwd()
    if key not in _loaded or not files_unchanged(_loaded[key].files):
        _loaded[key] = _Loaded()
        importlib.invalidate_caches()
    loaded, outer = _loaded[key], _take_users_modules()
    _drop_bytecode(str(Path(reference.rpartition(":")[0]).resolve()))
    sys.modules.update(loaded.modules)
    sys.meta_path.insert(0, _FromSource)
    _active.append(loaded)
    try:
        try:
            named = import_reference(reference)
        except BaseException:
            del _loaded[key]
            raise
        yield named, loaded.files
    finally:
        _active.pop()
        sys.meta_path.remove(_FromSource)
        loaded.modules = _take_users_modules()
        sys.modules.update(outer)
