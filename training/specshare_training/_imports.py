"""`module:name` references, which users type on the command line. Files never hold them."""

import hashlib
import importlib
import inspect
import sys
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

from specshare_env import SpecShareError


def is_reference(text: str) -> bool:
    module, _, name = text.rpartition(":")
    dotted = all(part.isidentifier() for part in module.split("."))
    return name.isidentifier() and (dotted or module.endswith(".py"))


def import_reference(reference: str) -> Any:
    """`package.module:name`, sought in the current folder too, or `path/to/file.py:name`."""
    module, _, name = reference.rpartition(":")
    folder = Path.cwd()
    if module.endswith(".py"):
        folder, module = Path(module).resolve().parent, Path(module).stem
    if str(folder) not in sys.path:
        sys.path.insert(0, str(folder))
    try:
        return getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError) as error:
        raise SpecShareError(
            f"Cannot load {reference}: {error}. Write module:factory or path/to/file.py:factory."
        ) from None


def source_digest(factory: Any) -> str:
    """Changes when the file that defines the factory does, so that old results are not reused.

    A closure, a partial or an object has settings that no file shows, so it never matches.
    """
    if inspect.isfunction(factory) and factory.__closure__ is None:
        with suppress(OSError):
            return hashlib.sha256(Path(inspect.getfile(factory)).read_bytes()).hexdigest()
    return uuid.uuid4().hex
