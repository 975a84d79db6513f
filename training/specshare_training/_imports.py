"""`module:name` references, which users type on the command line. Files never hold them."""

import hashlib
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


def _module(reference: str) -> ModuleType:
    name = reference.rpartition(":")[0]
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
    try:
        return getattr(_module(reference), reference.rpartition(":")[2])
    except (ImportError, AttributeError) as error:
        raise SpecShareError(
            f"Cannot load {reference}: {error}. Write module:factory or path/to/file.py:factory."
        ) from None


def source_digest(reference: str) -> str | None:
    """Changes when the file that a reference names does. None for a module without a file."""
    file = getattr(_module(reference), "__file__", None)
    return hashlib.sha256(Path(file).read_bytes()).hexdigest() if file else None
