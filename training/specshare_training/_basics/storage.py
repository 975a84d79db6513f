"""Writing and reading result files. Writes are atomic, and every format has a version."""

import csv
import dataclasses
import io
import json
import math
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from specshare_baselines import FinitePolicy
from specshare_baselines._basics.files import hidden_sibling, read_format, write_file
from specshare_baselines._policies.finite import automaton_tables

# The version that is written. Every earlier one is read.
FORMAT_VERSIONS = {
    "run": 4,
    "results": 5,
    "job": 3,
    "frontier": 2,
    "map": 2,
    "census": 3,
    "reproduction": 1,
}
PathLike: TypeAlias = str | os.PathLike[str]


def plain(value: Any) -> Any:
    """Strict JSON data: None for what is not finite, and a description for a Python object."""
    if isinstance(value, FinitePolicy):
        value = automaton_tables(value)
    ours = type(value).__module__.startswith("specshare_")
    if dataclasses.is_dataclass(value) and ours:
        names = [field.name for field in dataclasses.fields(value)]
        value = {name: getattr(value, name) for name in names}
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
    return b'"python_object":' in text


def json_text(data: Any, indent: int | None = 2) -> str:
    return json.dumps(plain(data), indent=indent, allow_nan=False) + "\n"


@contextmanager
def new_folder(
    path: Path, last: str = "", stale: Callable[[str], object] | None = None
) -> Iterator[Path]:
    """Yield a scratch folder, whose files move into `path` once all of them are written.

    `path` itself is never renamed, because it may be a mount point. The file named `last` marks a
    complete set: the old one is removed first, and the new one is moved in last. Old files for
    which `stale(name)` is true are removed too.
    """
    path.mkdir(parents=True, exist_ok=True)
    scratch = hidden_sibling(path / "files")
    scratch.mkdir()
    try:
        yield scratch

        new = sorted(scratch.iterdir(), key=lambda file: file.name == last)
        if last:
            (path / last).unlink(missing_ok=True)
        for old in path.iterdir():
            if stale and stale(old.name) and not (scratch / old.name).exists():
                old.unlink(missing_ok=True)
        for file in new:
            file.replace(path / file.name)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def write_versioned(path: Path, kind: str, data: Mapping[str, Any], indent: int | None = 2) -> None:
    head = {"format": f"specshare-{kind}", "format_version": FORMAT_VERSIONS[kind]}
    write_file(path, json_text({**head, **data}, indent))


def read_versioned(path: Path, kind: str) -> dict[str, Any]:
    return read_format(path, kind, FORMAT_VERSIONS[kind])


def _cell(value: object) -> object:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if risky else value


def _line(cells: Sequence[object]) -> str:
    """One line of CSV, with quotes round any cell that some spreadsheet would split."""
    # The csv module quotes a cell that holds any character of its line end. So it is
    # given all the separators as a line end, which is then swapped for a real one.
    separators = "\r\n;\t"
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator=separators).writerow(map(_cell, cells))
    return buffer.getvalue().removesuffix(separators) + "\n"


def csv_text(rows: Sequence[Mapping[str, Any]]) -> str:
    """The columns are the keys of all rows, in the order of their first use."""
    keys = list(dict.fromkeys(key for row in rows for key in row))
    lines = [_line(keys)]
    for row in rows:
        cells = [plain(row.get(key)) for key in keys]
        lines.append(_line(cells))
    return "".join(lines)


def safe_name(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "-", text).strip("-") or "unnamed"


def files_in(folder: Path) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@contextmanager
def unpacked(files: dict[str, bytes]) -> Iterator[Path]:
    """A scratch folder with these files, which travel as bytes so as to need no shared disk."""
    with tempfile.TemporaryDirectory() as scratch:
        for name, content in files.items():
            Path(scratch, name).write_bytes(content)
        yield Path(scratch)
