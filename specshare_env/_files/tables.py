"""Gain tables from NumPy, MATLAB, Excel and delimited text files."""

import io
import math
import re
import warnings
from pathlib import Path

import numpy as np

from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import ScenarioError
from specshare_env._basics.limits import MAX_USERS
from specshare_env._files.delimited import parse_rows, parse_table
from specshare_env._files.headings import LINEAR, LOSS, check_headings, check_units
from specshare_env._files.links import parse_links
from specshare_env._files.matlab import read_matlab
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
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    if dtype.kind not in "fiuc":
        raise ScenarioError(
            f"it holds {dtype} values, and objects are never unpickled. Save an array of floats."
        )
    _check_shape(shape, for_servers)
    return np.asarray(np.load(io.BytesIO(data), allow_pickle=False))


def _read_binary(data: bytes, names: list[str], path: Path, form: str, for_servers: bool) -> Array:
    if path.suffix.lower() == ".mat":
        name, table = read_matlab(data, ".".join(names), path.name, not for_servers)
        _check_shape(table.shape, for_servers)
        check_units(f"the name {name}", name, table.real, form)
        return table
    try:
        with warnings.catch_warnings(action="ignore"):
            return _read_npy(data, for_servers)
    except ScenarioError:
        raise
    except Exception as error:  # NumPy reports a damaged file in many ways.
        raise ScenarioError(
            f"it is damaged, or no {path.suffix} file ({error}). Save it again."
        ) from None


def _read_text(
    text: str, names: list[str], form: str, for_servers: bool
) -> tuple[Array | None, Array | None]:
    if links := parse_links(text, form, ":".join(names), for_servers):
        return links
    if names:
        raise ScenarioError(f"it has no sheet or column of links called {names[0]!r:.60}.")
    if not for_servers:
        return parse_table(text, form), None
    rows = parse_rows(text)
    check_headings([line for line in text.split("\n") if not re.search(r"\d\s*$", line)], form)
    check_units("its text", re.sub(r"[\d.]", " ", text), rows, form, sure=False)
    return None, rows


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


def read_gains(source: Path, form: str, for_servers: bool) -> tuple[Array, Array | None]:
    """A file's table as written: N x N, or with `for_servers` M x N. Beside the first comes the
    second, if the file lists links to servers too."""
    path, names = _split_names(source)
    if not is_table(path):
        raise ScenarioError(
            f"{'server_' * for_servers}gains: cannot read {path.name!r:.80}. Give a list of "
            "numbers, or a .csv, .tsv, .txt, .xlsx, .npy or .mat file."
        )
    content = read_text(path) if path.suffix.lower() in _TEXT else read_bytes(path)
    try:
        if isinstance(content, bytes) and path.suffix.lower() == ".xlsx":
            content, names = read_sheet(content, names, path.name)
        if isinstance(content, str):
            users, servers = _read_text(content, names, form, for_servers)
        else:
            table = _read_binary(content, names, path, form, for_servers)
            users, servers = (None, np.atleast_2d(table)) if for_servers else (table, None)
        if servers is not None:
            _check_values(servers, form, "from user {1} to server {0}")
        if users is not None:
            _check_values(users, form, "from user {0} to user {1}")
            return users, servers
    except ScenarioError as error:
        raise ScenarioError(f"{path}: {error}") from None
    assert servers is not None
    return (servers[:, 0] if servers.shape[1] == 1 else servers), None  # A column is one server's.
