"""Gain tables from NumPy, MATLAB and delimited text files."""

import io
import math
import re
import warnings
from pathlib import Path

import numpy as np

from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import ScenarioError
from specshare_env._basics.limits import MAX_USERS
from specshare_env._files.delimited import parse_table
from specshare_env._files.headings import check_units
from specshare_env._files.matlab import read_matlab
from specshare_env._files.text import read_bytes, read_text

_TEXT = (".csv", ".tsv", ".txt", ".dat")


def _split_variable(path: Path) -> tuple[Path, str | None]:
    """`channel.mat:H` names the variable H, and `channel.mat:survey.H` a struct's field."""
    match = re.fullmatch(r"(.*\.mat):([\w.]+)", path.name, re.I)
    return (path.with_name(match[1]), match[2]) if match else (path, None)


def is_table(path: Path) -> bool:
    return _split_variable(path)[0].suffix.lower() in (*_TEXT, ".npy", ".mat")


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or shape[0] != shape[1] or not 1 <= shape[0] <= MAX_USERS:
        raise ScenarioError(
            f"the table has shape {shape}. Save one N x N matrix, for at most {MAX_USERS} users."
        )


def _read_npy(data: bytes) -> Array:
    file, npy = io.BytesIO(data), np.lib.format
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    if dtype.kind not in "fiuc":
        raise ScenarioError(
            f"it holds {dtype} values, and objects are never unpickled. Save an array of floats."
        )
    _check_shape(shape)
    return np.asarray(np.load(io.BytesIO(data), allow_pickle=False))


def _read_binary(data: bytes, variable: str | None, path: Path, decibels: bool) -> Array:
    if path.suffix.lower() == ".mat":
        name, table = read_matlab(data, variable, path.name)
        _check_shape(table.shape)
        check_units(f"the name {name}", name, table.real, decibels)
        return table
    try:
        with warnings.catch_warnings(action="ignore"):
            return _read_npy(data)
    except ScenarioError:
        raise
    except Exception as error:  # NumPy reports a damaged file in many ways.
        raise ScenarioError(
            f"it is damaged, or no {path.suffix} file ({error}). Save it again."
        ) from None


def _check_values(table: Array, decibels: bool) -> None:
    if table.dtype.kind == "c":
        raise ScenarioError("it holds complex amplitudes. Save the power gains, abs(h) ** 2.")
    for (row, column), value in np.ndenumerate(table):
        place = f"the gain from user {row} to user {column} is {value:g}"
        if math.isnan(value) or value == math.inf:
            raise ScenarioError(f"{place}. Put a finite number in its place.")
        if value < 0 and not decibels:
            raise ScenarioError(
                f"{place}, but a power gain cannot be negative. If these are decibels, write "
                'gains_db = "<this file>" in a scenario file.'
            )


def read_gains(source: Path, decibels: bool) -> Array:
    """The N x N table in a file, as written: converting decibels is left to the caller."""
    path, variable = _split_variable(source)
    if not is_table(path):
        raise ScenarioError(
            f"gains: cannot read {path.name!r:.80}. Give an N x N list of numbers, or a .csv, "
            ".tsv, .txt, .npy or .mat file; save a spreadsheet as CSV."
        )
    content = read_text(path) if path.suffix.lower() in _TEXT else read_bytes(path)
    try:
        if isinstance(content, str):
            table = parse_table(content, decibels)
        else:
            table = _read_binary(content, variable, path, decibels)
        _check_values(table, decibels)
    except ScenarioError as error:
        raise ScenarioError(f"{path}: {error}") from None
    return table
