"""Gain tables from NumPy, MATLAB, Excel and delimited text files. All readers keep one rule.

Every filled cell is a value, a label, a title, a comment, or in a column that was not asked for.
A column, sheet or variable is taken because the user named it, its name says what the key asks
for, or nothing else could be meant. Anything else is refused, with its place and the mend.
"""

import io
import math
import re
import warnings
from pathlib import Path

import numpy as np

from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import ScenarioError
from specshare_env._basics.limits import MAX_USERS
from specshare_env._files.delimited import Reading
from specshare_env._files.headings import LINEAR, LOSS, check_units
from specshare_env._files.links import parse_links
from specshare_env._files.matlab import read_matlab
from specshare_env._files.matrix import parse_matrix
from specshare_env._files.text import read_bytes, read_text
from specshare_env._files.workbook import read_sheet

_TEXT = (".csv", ".tsv", ".txt", ".dat")


def _split_names(path: Path) -> tuple[Path, list[str]]:
    """`channel.mat:survey.H` names a struct's field, and `a.xlsx:Links:loss` a sheet's column."""
    match = re.fullmatch(r"(.*?\.(?:mat|xlsx|csv|tsv|txt|dat)):(.+)", path.name, re.I)
    return (path.with_name(match[1]), match[2].split(":")) if match else (path, [])


def is_table(path: Path) -> bool:
    return _split_names(path)[0].suffix.lower() in (*_TEXT, ".xlsx", ".npy", ".mat")


def _check_shape(shape: tuple[int, ...], for_servers: bool) -> None:
    if for_servers and not (len(shape) in (1, 2) and 1 <= min(shape) <= max(shape) <= MAX_USERS):
        raise ScenarioError(f"the table has shape {shape}. Save a row for each server.")
    if not for_servers and (len(shape) != 2 or not 1 <= shape[0] == shape[1] <= MAX_USERS):
        raise ScenarioError(
            f"the table has shape {shape}. Save one N x N matrix, for at most {MAX_USERS} users."
        )


def _read_npy(data: bytes, for_servers: bool) -> Array:
    file, npy = io.BytesIO(data), np.lib.format
    try:
        with warnings.catch_warnings(action="ignore"):
            read = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else None
            shape, _, dtype = (read or npy.read_array_header_2_0)(file)
    except Exception as error:  # NumPy reports a damaged file in many ways.
        raise ScenarioError(f"it is damaged, or no .npy file ({error}). Save it again.") from None
    if dtype.kind not in "fiuc":
        raise ScenarioError(
            f"it holds {dtype} values, and objects are never unpickled. Save an array of floats."
        )
    _check_shape(shape, for_servers)
    if len(data) - file.tell() < math.prod(shape) * dtype.itemsize:
        raise ScenarioError("it is damaged: its numbers are cut short. Save it again.")
    return np.asarray(np.load(io.BytesIO(data), allow_pickle=False))


def _read(
    content: str | bytes, names: list[str], path: Path, form: str, for_servers: bool
) -> Reading:
    suffix, part = path.suffix.lower(), ""
    if isinstance(content, bytes) and suffix == ".xlsx":
        title, content = read_sheet(content, "".join(names[:1]), path.name, form, for_servers)
        names, part = names[title.lower() == "".join(names[:1]).lower() :], f"sheet {title!r}"
    if isinstance(content, str):
        read = parse_links(content, form, ":".join(names), for_servers, path.name)
        if names and not read:
            raise ScenarioError(f"it has no sheet or column of links called {names[0]!r:.60}.")
        read = read or parse_matrix(content, form, for_servers)
        return read._replace(part=", ".join(filter(None, (part, read.part))))
    if suffix == ".mat":
        name, table = read_matlab(content, ".".join(names), path.name, form, for_servers)
        _check_shape(table.shape, for_servers)
        check_units(f"the name {name}", name, table.real, form)
        part = f"variable {name!r}"
    else:
        table = _read_npy(content, for_servers)
    if not for_servers:
        return Reading(table, None, (), part)
    return Reading(None, table.reshape(1, -1) if table.shape[1:] in ((), (1,)) else table, (), part)


def _check_values(table: Array, form: str, link: str) -> None:
    """`link` has a place for the row and one for the column."""
    if table.dtype.kind == "c":
        raise ScenarioError("it holds complex amplitudes. Save the power gains, abs(h) ** 2.")
    for (row, column), value in np.ndenumerate(table):
        place = f"the {'loss' if form == LOSS else 'gain'} {link.format(row, column)} is {value:g}"
        if math.isnan(value) or (value == math.inf and form != LOSS):
            raise ScenarioError(f"{place}. Put a finite number in its place.")
        if value < 0 and form == LINEAR:
            raise ScenarioError(
                f"{place}, but a power gain cannot be negative. If these are decibels, write "
                'gains_db = "<this file>" in a scenario file.'
            )


def read_gains(source: Path, form: str, for_servers: bool) -> Reading:
    """A file's table as written. Its `part` names the file too."""
    path, names = _split_names(source)
    if not is_table(path):
        raise ScenarioError(
            f"{'server_' * for_servers}gains: cannot read {path.name!r:.80}. Give a list of "
            "numbers, or a .csv, .tsv, .txt, .xlsx, .npy or .mat file."
        )
    content = read_text(path) if path.suffix.lower() in _TEXT else read_bytes(path)
    try:
        read = _read(content, names, path, form, for_servers)
        if read.servers is not None:
            _check_values(read.servers, form, "from user {1} to server {0}")
        if read.users is not None:
            _check_values(read.users, form, "from user {0} to user {1}")
    except ScenarioError as error:
        raise ScenarioError(f"{path}: {error}") from None
    return read._replace(part=", ".join(filter(None, (str(path), read.part))))
