"""Writing and reading results: atomic, versioned, and never over existing ones unasked."""

import csv
import dataclasses
import io
import json
import math
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from specshare_env import SpecShareError

FORMAT_VERSION = 1
PathLike: TypeAlias = str | os.PathLike[str]


def plain(value: Any) -> Any:
    """Strict JSON data: None for what is not finite, and a description for a Python object."""
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    return {"python_object": getattr(value, "__qualname__", type(value).__qualname__)}


def has_python_object(text: bytes) -> bool:
    """Whether this JSON holds something that `plain` could only name."""
    return b'"python_object"' in text


def json_text(data: Any, indent: int | None = 2) -> str:
    return json.dumps(plain(data), indent=indent, allow_nan=False) + "\n"


def _sibling(path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    return path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")


def write_file(path: Path, content: str | bytes) -> None:
    """Either the old file or the whole new one is there, whenever the process dies."""
    partial = _sibling(path)
    try:
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def new_folder(path: Path) -> Iterator[Path]:
    """A scratch folder that takes the place of `path` once it is complete."""
    path = path.resolve()
    partial, old = _sibling(path), _sibling(path)
    partial.mkdir()
    try:
        yield partial
        if path.exists():
            path.rename(old)
        partial.rename(path)
        shutil.rmtree(old, ignore_errors=True)
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def refuse_existing(paths: Sequence[Path], overwrite: bool) -> None:
    """Call before the work starts, so that none is wasted on a place that cannot take it."""
    for path in paths:
        parent = next(folder for folder in path.resolve().parents if folder.exists())
        if not parent.is_dir() or not os.access(parent, os.W_OK):
            raise SpecShareError(f"Cannot write {path}: {parent} is no writable folder.")
        empty = path.is_dir() and not any(path.iterdir())
        if path.exists() and not (overwrite or empty):
            raise SpecShareError(
                f"{path} already exists. Choose another place, or pass --overwrite "
                "(overwrite=True in Python)."
            )


def versioned(kind: str, data: Mapping[str, Any], indent: int | None = 2) -> str:
    return json_text(
        {"format": f"specshare-{kind}", "format_version": FORMAT_VERSION, **data}, indent
    )


def read_versioned(path: Path, kind: str) -> dict[str, Any]:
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
    if data.get("format_version") != FORMAT_VERSION:
        raise SpecShareError(
            f"{path} has format version {data.get('format_version')!r}, and this release reads "
            f"version {FORMAT_VERSION}. Upgrade specshare-env."
        )
    return data


def _cell(value: object) -> object:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if risky else value


def csv_text(rows: Sequence[Mapping[str, Any]]) -> str:
    buffer = io.StringIO()
    writer = csv.DictWriter(buffer, list({k: 0 for row in rows for k in row}), lineterminator="\n")
    writer.writeheader()
    writer.writerows({key: _cell(value) for key, value in plain(row).items()} for row in rows)
    return buffer.getvalue()
