"""Gain tables from NumPy, MATLAB and delimited text files."""

import io
import math
import re
import warnings
from pathlib import Path

import numpy as np

from specshare_env._arrays import Array
from specshare_env._errors import ScenarioError
from specshare_env._files.delimited import parse_table
from specshare_env._files.text import read_bytes, read_text
from specshare_env._limits import MAX_USERS

_TEXT = (".csv", ".tsv", ".txt", ".dat")
_MATLAB_NUMBERS = re.compile(r"double|single|sparse|u?int\d+")


def _split_variable(path: Path) -> tuple[Path, str | None]:
    """`channel.mat:H` names the variable H."""
    match = re.fullmatch(r"(.*\.mat):(\w+)", path.name, re.I)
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


def _read_mat(data: bytes, variable: str | None, path: Path) -> Array:
    from scipy import io as matlab
    from scipy import sparse

    if data.startswith(b"MATLAB 7.3"):
        raise ScenarioError(
            "MATLAB's v7.3 format is not read. Save it again with save(..., '-v7')."
        )
    shapes = {
        name: tuple(shape)
        for name, shape, kind in matlab.whosmat(io.BytesIO(data))
        if _MATLAB_NUMBERS.fullmatch(kind)
    }
    square = [name for name, shape in shapes.items() if shape == (shape[0],) * 2 and shape[0] > 1]
    candidates = [variable] if variable else square or list(shapes)
    if len(candidates) != 1 or candidates[0] not in shapes:
        raise ScenarioError(
            f"its numeric variables are {', '.join(shapes) or 'none'}. Name the one that holds the "
            f'gains, as in "{path.name}:{next(iter(square), "H")}".'
        )
    _check_shape(shapes[candidates[0]])
    table = matlab.loadmat(io.BytesIO(data), variable_names=candidates)[candidates[0]]
    return np.asarray(table.toarray() if sparse.issparse(table) else table)


def _read_binary(data: bytes, variable: str | None, path: Path) -> Array:
    try:
        with warnings.catch_warnings(action="ignore"):
            if path.suffix.lower() == ".npy":
                return _read_npy(data)
            return _read_mat(data, variable, path)
    except ScenarioError:
        raise
    except Exception as error:  # The two libraries report a damaged file in many ways.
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
            table = _read_binary(content, variable, path)
        _check_values(table, decibels)
    except ScenarioError as error:
        raise ScenarioError(f"{path}: {error}") from None
    return table
