"""`module:name` references, which users type on the command line. Files never hold them."""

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


def _module(name: str) -> ModuleType:
    """Under its real name, by which a spawned worker finds it too."""
    path = Path(name).resolve() if name.endswith(".py") else None
    if (folder := str(path.parent if path else Path.cwd())) not in sys.path:
        sys.path.insert(0, folder)
    importlib.invalidate_caches()
    if path is None:
        return importlib.import_module(name)
    if not (path.is_file() and (spec := importlib.util.spec_from_file_location(path.stem, path))):
        raise ModuleNotFoundError(name=name)
    if getattr(loaded := sys.modules.get(path.stem), "__file__", None) == str(path) and loaded:
        return loaded
    module = importlib.util.module_from_spec(spec)
    sys.modules.setdefault(path.stem, module)  # A module that has the name already keeps it.
    assert spec.loader
    spec.loader.exec_module(module)
    return module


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
