"""Write files atomically, guard against overwriting them, and read versioned JSON files."""

import json
import os
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from specshare_env import SpecShareError


def hidden_sibling(path: Path) -> Path:
    """Return an unused hidden path next to `path`, for a file that is still being written."""
    path.parent.mkdir(parents=True, exist_ok=True)
    return path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")


def write_file(path: Path, content: str | bytes) -> None:
    """Write a file atomically: if the process dies, either the old or the new file remains."""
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
    """Whether a folder is empty, ignoring `lost+found` and the remains of interrupted writes."""
    if not folder.is_dir():
        return False
    return all(path.name == "lost+found" or path.suffix == ".partial" for path in folder.iterdir())


def _nearest_existing(path: Path) -> Path:
    """Return `path` if it is a folder, and otherwise its nearest existing parent."""
    above = (parent for parent in path.resolve().parents if parent.exists())
    return path if path.is_dir() else next(above)


def refuse_existing(paths: Sequence[Path], overwrite: bool) -> None:
    """Raise an error if a path exists or cannot be written. Call this before long computations."""
    for path in paths:
        parent = _nearest_existing(path)
        if not parent.is_dir() or not os.access(parent, os.W_OK):
            raise SpecShareError(f"Cannot write {path}: {parent} is not a writable folder.")
        if path.exists() and not (overwrite or is_empty(path)):
            raise SpecShareError(
                f"{path} already exists. Choose another path, or pass --overwrite (overwrite=True "
                "in Python)."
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
