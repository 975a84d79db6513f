"""Writing files atomically and never over existing ones unasked, and reading versioned ones."""

import json
import os
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from specshare_env import SpecShareError


def hidden_sibling(path: Path) -> Path:
    """An unused, hidden name beside `path`, for what is still being written."""
    path.parent.mkdir(parents=True, exist_ok=True)
    return path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")


def write_file(path: Path, content: str | bytes) -> None:
    """Either the old file or the whole new one is there, whenever the process dies."""
    partial = hidden_sibling(path)
    try:
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def is_empty(folder: Path) -> bool:
    """A new volume, or a folder in which a write was cut short, counts as empty."""
    if not folder.is_dir():
        return False
    return all(path.name == "lost+found" or path.suffix == ".partial" for path in folder.iterdir())


def _nearest_existing(path: Path) -> Path:
    """The folder itself, or else the closest thing above `path` that exists."""
    above = (parent for parent in path.resolve().parents if parent.exists())
    return path if path.is_dir() else next(above)


def refuse_existing(paths: Sequence[Path], overwrite: bool) -> None:
    """Call before the work starts, so that none is wasted on a place that cannot take it."""
    for path in paths:
        parent = _nearest_existing(path)
        if not parent.is_dir() or not os.access(parent, os.W_OK):
            raise SpecShareError(f"Cannot write {path}: {parent} is no writable folder.")
        if path.exists() and not (overwrite or is_empty(path)):
            raise SpecShareError(
                f"{path} already exists. Choose another place, or pass --overwrite "
                "(overwrite=True in Python)."
            )


def read_format(path: Path, kind: str, newest: int) -> dict[str, Any]:
    try:
        data = json.loads(path.read_bytes())
    except OSError as error:
        raise SpecShareError(f"{path}: {error.strerror}. Is this a SpecShare {kind}?") from None
    except (ValueError, RecursionError) as error:
        raise SpecShareError(
            f"{path} is damaged ({error}). Restore it, or make it again."
        ) from None

    if not isinstance(data, dict) or data.get("format") != f"specshare-{kind}":
        raise SpecShareError(f"{path} is not a SpecShare {kind} file.")
    version = data.get("format_version")
    if not isinstance(version, int | float) or version < 1 or version % 1:
        raise SpecShareError(
            f"{path} is damaged: its format_version is {version!r:.60}, and must be a whole "
            "number from 1. Restore it, or make it again."
        )
    if version > newest:
        raise SpecShareError(
            f"{path} has format version {version!r}, and this release reads "
            f"up to version {newest}. Upgrade specshare-env."
        )
    return data
