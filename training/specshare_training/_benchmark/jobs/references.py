"""Importing `module:name` references from the command line. No stored file contains one."""

import importlib
import importlib.util
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from specshare_env import SpecShareError


def is_reference(text: str) -> bool:
    module, _, name = text.rpartition(":")
    dotted = all(part.isidentifier() for part in module.split("."))
    return name.isidentifier() and (dotted or module.endswith(".py"))


def _make_importable(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.insert(0, str(folder))
    importlib.invalidate_caches()


def _module(name: str) -> ModuleType:
    """Import a module under its real name, so that a spawned worker can import it too."""
    if not name.endswith(".py"):
        _make_importable(Path.cwd())
        return importlib.import_module(name)

    path = Path(name).resolve()
    _make_importable(path.parent)
    spec = importlib.util.spec_from_file_location(path.stem, path)
    if spec is None or not path.is_file():
        raise ModuleNotFoundError(name=name)

    loaded = sys.modules.get(path.stem)
    if getattr(loaded, "__file__", None) == str(path) and loaded:
        return loaded

    module = importlib.util.module_from_spec(spec)
    sys.modules.setdefault(path.stem, module)  # One that has the name already keeps it.
    assert spec.loader
    spec.loader.exec_module(module)
    return module


def file_of(reference: str) -> str | None:
    """The file of the module that a reference names, once it has been imported."""
    module, _, _ = reference.rpartition(":")
    if module.endswith(".py"):
        return str(Path(module).resolve())
    return getattr(sys.modules.get(module), "__file__", None)


def import_reference(reference: str) -> Any:
    """`package.module:name`, sought in the current folder too, or `path/to/file.py:name`."""
    module, _, name = reference.rpartition(":")
    loaded = None
    try:
        loaded = _module(module)
    except ModuleNotFoundError as error:
        # Any other module's absence is a bug in the user's file, and keeps its line.
        if not f"{module}.".startswith(f"{error.name}."):
            raise
    if loaded is None or not hasattr(loaded, name):
        raise SpecShareError(
            f"Cannot load {reference}: there is no {name if loaded else module}. Write "
            "module:factory or path/to/file.py:factory."
        )
    return getattr(loaded, name)
